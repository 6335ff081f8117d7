"""The cases in which users wait, each as a ratio to a simpler job of the same run."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from .jobs import ROOT, analyser, measure, sampler

Command = list[str]


def _seconds(commands: list[Command]) -> float:
    """The wall time of running the commands side by side."""
    began = time.perf_counter()
    jobs = [subprocess.Popen(c, cwd=ROOT, stdout=subprocess.DEVNULL) for c in commands]
    assert not any(job.wait() for job in jobs)
    return time.perf_counter() - began


def _in_turns(repeats: int, *cases: list[Command]) -> np.ndarray:
    """The median time of each case. They take turns, as a machine's speed drifts."""
    return np.median([[_seconds(case) for case in cases] for _ in range(repeats)], axis=0)


def _say(case: str, seconds: float, base: float, against: str) -> None:
    print(f"{case}: {seconds:.1f} s, {seconds / base:.2f} x {against} ({base:.1f} s)", flush=True)


def main(folder: Path) -> None:
    def job(ranks: int, name: str = "job", **options: object) -> Command:
        return [*sampler(ranks, folder / f"{name}.h5", seed=1, **options), "--overwrite"]

    def report(name: str) -> Command:
        return analyser("report", folder / f"{name}.h5", "-o", folder / "report")

    one, bare, usual = _in_turns(9, [job(1)], [job(1, "bare", keep_states=0)], [report("job")])
    _say("Keeping states", one, bare, "keeping none")
    sizes = [(folder / f"{name}.h5").stat().st_size for name in ("job", "bare")]
    print(f"  and {sizes[0] / sizes[1]:.2f} x the file; {max(measure(job(1)).megabytes):.0f} MB")
    _say("The report", usual, one, "the job on one rank")

    slow = job(2, "slow", moves_per_step=10, depth=100)
    finite, two, its, usual = _in_turns(3, [slow], [job(2)], [report("slow")], [report("job")])
    _say("Finite speed", finite, two, "the default")
    _say("Its report", its, usual, "the default report")

    joint, start, apart, starts = _in_turns(
        3,
        *([job(2, samples=samples)] for samples in (200_000, 1)),
        *([job(1, name, samples=samples) for name in "ab"] for samples in (200_000, 1)),
    )
    efficiency = (apart - starts) / 2 / (joint - start)
    print(f"Two ranks against two separate runs: {efficiency:.0%} efficient")

    idle = [job(90)[0], "-n", "90", sys.executable, "-c", "from mpi4py import MPI"]
    many, launch = _in_turns(1, [job(90)], [idle])
    _say("90 ranks", many, launch + two, "90 bare processes and the job on two")
