"""SIGKILL runs at random moments, and compare what survives with unbroken runs.

    python -m benchmarks.kills [COUNT]

Most jobs are single ranks, forked from this process, which has already loaded the kernels: that
makes a kill cheap. A checkpoint follows every slice of work, so that kills can fall inside a write.
"""

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import zipper_mpi
from zipper_mpi.storage import runfile

from .jobs import sampler, workers

USERS_MODEL = "N_RANDOM = 6\n\n\ndef work(xi):\n    return (xi**2).sum() + xi[0] * xi[1]\n"
STAGES = SEARCH, SAMPLING, SAVING = "in the search", "while sampling", "inside a write"
MPIRUN_EVERY = 20  # one kill in so many hits a real job of 2 or 3 ranks
SEEDS = 10  # each has one unbroken run
PATIENCE = 600  # seconds; a job that takes longer hangs


class Job:
    """A sampler at work: a forked process if it has one rank, and otherwise mpirun."""

    def __init__(self, path: Path, options: dict[str, Any], ranks: int = 1) -> None:
        self._path, self._before, self._began = path, _version(path), time.monotonic()
        self.status: Callable[[], int | None]
        if ranks > 1:
            command = [*sampler(ranks, path, checkpoint_every=0, **options), "--all-ranks"]
            null = subprocess.DEVNULL
            launcher = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)
            self.pid, self.status = launcher.pid, launcher.poll
        else:
            keywords = options | {"output": path, "quiet": True, "checkpoint_every": 0}
            child = multiprocessing.get_context("fork").Process(
                target=zipper_mpi.run, kwargs=keywords, daemon=True
            )
            child.start()
            assert child.pid
            self.pid, self.status = child.pid, lambda: child.exitcode

    def wait(self, condition: Callable[[], object] = bool, pause: float = 0.002) -> None:
        """Until the condition holds, or the job has ended."""
        while self.status() is None and not condition():
            if time.monotonic() > self._began + PATIENCE:
                self.kill(workers(self.pid))
                raise TimeoutError(f"the job on {self._path} hangs")
            time.sleep(pause)

    def wait_for_checkpoint(self) -> None:
        self.wait(lambda: _version(self._path) != self._before)
        self._before = _version(self._path)

    def wait_for_sampling(self) -> None:
        while self.status() is None and _stage(self._path) == SEARCH:
            self.wait_for_checkpoint()

    def kill(self, ranks: list[int]) -> None:
        for pid in ranks:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def finish(self) -> None:
        self.wait()
        assert self.status() == 0, f"the job on {self._path} failed"


def _version(path: Path) -> tuple[int, ...]:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else ()


def _stage(path: Path) -> str:
    """That of the last checkpoint, which must open."""
    return SAMPLING if path.exists() and not runfile.load(path).reach else SEARCH


def _result(path: Path) -> list[np.ndarray]:
    run = runfile.load(path)
    assert run.complete
    return [run.biases, run.swap_rates, *(x for r in run.rungs for x in (r.samples, r.kept))]


class Unbroken(NamedTuple):
    result: list[np.ndarray]
    seconds: dict[str, float]  # of the search and of the sampling


def _unbroken(path: Path, options: dict[str, Any]) -> Unbroken:
    job = Job(path, options)
    job.wait_for_checkpoint()
    began = time.monotonic()
    job.wait_for_sampling()
    found = time.monotonic()
    job.finish()
    return Unbroken(_result(path), {SEARCH: found - began, SAMPLING: time.monotonic() - found})


def _strike(job: Job, path: Path, aim: str, unbroken: Unbroken, chance: random.Random) -> str:
    """Kill one rank or all, a while after a checkpoint. Returns where, or "" if too late."""
    stage = SAMPLING if aim == SAMPLING else _stage(path)
    job.wait_for_checkpoint()
    if aim == SAMPLING:
        job.wait_for_sampling()
    until = time.monotonic() + chance.uniform(0, unbroken.seconds[stage] / 2)
    job.wait(lambda: time.monotonic() > until)
    job.wait(lambda: bool(runfile.unfinished_writes(path)) == (aim == SAVING), pause=0.0005)
    if job.status() is None and (ranks := workers(job.pid)):
        job.kill(ranks if chance.random() < 0.5 else [chance.choice(ranks)])
    else:
        job.finish()
    job.wait()
    if runfile.load(path).complete:
        return ""
    return SAVING if runfile.unfinished_writes(path) else _stage(path)


def survive_kills(folder: Path, kills: int, seed: int, own_model: bool = False) -> dict[str, int]:
    """Kill the zipper or a user's model, always aiming at the stage that has had the fewest kills.

    A run is killed until the search is due again, and is then finished and compared.
    """
    options: dict[str, Any] = {"sites": 30, "steps": 100, "depth": 30, "samples": 10_000}
    if own_model:
        (folder / "model.py").write_text(USERS_MODEL)
        options = {"model": folder / "model.py", "depth": 6, "samples": 3000}
    options["rungs"] = 16
    zipper_mpi.run(output=folder / "first.h5", quiet=True, seed=seed, **options)
    chance, path = random.Random(seed), folder / "killed.h5"
    tally = Counter(dict.fromkeys([*STAGES, "under mpirun", "runs", "runs that differ"], 0))
    unbroken: dict[int, Unbroken] = {}

    def count() -> int:
        return sum(tally[stage] for stage in STAGES)

    while count() < kills:
        number = options["seed"] = seed + tally["runs"] % SEEDS
        if number not in unbroken:
            unbroken[number] = _unbroken(folder / f"unbroken{number}.h5", options)
        while count() < kills:
            aim = min(STAGES, key=lambda name: tally[name])
            if aim == SEARCH and _stage(path) == SAMPLING:
                break
            ranks = chance.randint(2, 3) if count() % MPIRUN_EVERY == 1 else 1
            if not (hit := _strike(Job(path, options, ranks), path, aim, unbroken[number], chance)):
                break
            tally[hit] += 1
            tally["under mpirun"] += ranks > 1
        Job(path, options).finish()
        tally["runs"] += 1
        pairs = zip(_result(path), unbroken[number].result, strict=True)
        tally["runs that differ"] += not all(np.array_equal(*pair) for pair in pairs)
        path.unlink()
    return {**tally, "identical": not tally["runs that differ"]}


def main(folder: Path, kills: int = 1000) -> None:
    """Half of the kills go to each model."""
    for name, share in (("the zipper", kills - kills // 2), ("a user's model", kills // 2)):
        began = time.monotonic()
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            tally = survive_kills(Path(scratch), share, 1, own_model=name != "the zipper")
        print(f"{share} kills of {name}, in {time.monotonic() - began:.0f} s: {tally}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Kill runs, and compare them with unbroken ones.")
    parser.add_argument("count", type=int, nargs="?", default=1000, help="kills in all (1000)")
    main(Path(tempfile.gettempdir()), parser.parse_args().count)
