"""The cases in which users wait, each as a ratio to a simpler job of the same run."""

import subprocess
import sys
import time
from pathlib import Path

from .jobs import ROOT, analyser, measure, sampler


def _seconds(*commands: list[str], repeats: int = 1) -> float:
    """The least wall time of running the commands side by side."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        jobs = [subprocess.Popen(c, cwd=ROOT, stdout=subprocess.DEVNULL) for c in commands]
        assert not any(job.wait() for job in jobs)
        times.append(time.perf_counter() - began)
    return min(times)


def main(folder: Path) -> None:
    def job(ranks: int, name: str = "job", **options: object) -> list[str]:
        return [*sampler(ranks, folder / f"{name}.h5", seed=1, **options), "--overwrite"]

    def say(case: str, seconds: float, base: float, against: str) -> None:
        print(
            f"{case}: {seconds:.1f} s, {seconds / base:.2f} x {against} ({base:.1f} s)", flush=True
        )

    two, one = (_seconds(job(ranks), repeats=3) for ranks in (2, 1))
    say("Keeping states", one, _seconds(job(1, "bare", keep_states=0), repeats=3), "keeping none")
    sizes = [(folder / f"{name}.h5").stat().st_size for name in ("job", "bare")]
    print(f"  and {sizes[0] / sizes[1]:.2f} x the file; {max(measure(job(1)).megabytes):.0f} MB")
    report = _seconds(analyser("report", folder / "job.h5", "-o", folder / "report"), repeats=3)
    say("The report", report, one, "the job on one rank")
    _seconds(job(1, "slow", moves_per_step=10, depth=0.1, rungs=2, samples=1))  # compiles
    say("Finite speed", _seconds(job(2, "slow", moves_per_step=10, depth=100)), two, "the default")
    slow = _seconds(analyser("report", folder / "slow.h5", "-o", folder / "report"), repeats=2)
    say("Its report", slow, report, "the default report")

    joint = _seconds(job(2, samples=200_000), repeats=2) - _seconds(job(2, samples=1), repeats=2)
    apart = [
        _seconds(*(job(1, n, samples=s) for n in "ab"), repeats=r)
        for s, r in ((200_000, 1), (1, 2))
    ]
    print(f"Two ranks against two separate runs: {(apart[0] - apart[1]) / 2 / joint:.0%} efficient")

    bare = _seconds([job(90)[0], "-n", "90", sys.executable, "-c", "from mpi4py import MPI"])
    say("90 ranks", _seconds(job(90)), bare + two, "90 bare processes and the job on two")
