"""Many ranks on few cores: a model that sleeps in place of computing, and rank 0's own costs.

Under mpirun, `python -m benchmarks.ranks FILE` is the part that measures rank 0.
"""

import compileall
import os
import pickle
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import zipper_mpi
from zipper_mpi.engine import exchange
from zipper_mpi.runtime.mpi import ranks as post
from zipper_mpi.runtime.mpi.team import Member
from zipper_mpi.storage import runfile

from .jobs import ROOT, launcher, sampler

SLEEPER = """import os, time
from scipy.special import ndtri
N_RANDOM, SECONDS = 100, float(os.environ["SLEEP"])
def work(xi):
    time.sleep(SECONDS)
    return ndtri(xi).sum() / 10
"""
CALL, RANKS = 0.01, 32  # seconds
SLEEPING_JOBS: list[dict[str, Any]] = [
    {"error": 0.1},
    {"error": 0.03},
    {"rungs": 20, "samples": 8000},
]
LARGE = {"model": ROOT / "examples/gallery/graph.py", "set": ["NODES=360"], "side": "high"}
# The options of a job, and the samples of the part that is measured.
JOBS: dict[str, tuple[dict[str, Any], int]] = {
    "zipper": ({}, 12_000),
    "graph": (LARGE | {"depth": 12, "rungs": 24}, 600),
}


def speed_up(folder: Path, **options: object) -> None:
    """One rank would take hours. It runs without sleeping, and is charged the sleep alone."""
    (model := folder / "sleeper.py").write_text(SLEEPER)
    one, many = folder / "one.h5", folder / "many.h5"
    flags = options | {"model": model, "depth": 30, "seed": 1}
    for path in (one, many):
        path.unlink(missing_ok=True)
    subprocess.run(sampler(1, one, **flags), env=os.environ | {"SLEEP": "0"}, check=True)
    began, command = time.monotonic(), [*sampler(RANKS, many, **flags), "--all-ranks"]
    with subprocess.Popen(command, env=os.environ | {"SLEEP": str(CALL)}) as job:
        while job.poll() is None and not many.exists():  # it is first saved as the search begins
            time.sleep(0.1)
        start_up = time.monotonic() - began
    seconds, run, other = time.monotonic() - began, runfile.load(one), runfile.load(many)
    assert other.complete and np.array_equal(run.rungs[-1].samples, other.rungs[-1].samples)
    print(
        f"{options}, {len(run.rungs)} rungs: {run.calls:,} calls of {CALL} s take {seconds:.0f} s "
        f"on {RANKS} ranks, {run.calls * CALL / seconds:.1f} times as fast as on one; "
        f"{run.calls * CALL / (seconds - start_up):.1f} without the start-up of {start_up:.0f} s",
        flush=True,
    )


class Meter:
    """Rank 0's core time while it samples, by kind, and the bytes of its orders and replies."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.bytes = self.deals = 0
        self._kind, self._since, self._sample = "", 0.0, exchange._slices
        patch.object(exchange, "_slices", self._dealing).start()
        self._apart(Member, "_attempt", "own rungs")
        self._apart(post, "_wait_until", "waiting")
        self._weighing("send", lambda arguments, _: arguments[1])
        self._weighing("reply_of", lambda _, reply: reply)

    @contextmanager
    def _timing(self, kind: str) -> Iterator[None]:
        outer = self._switch(kind)
        yield
        self._switch(outer)

    def _switch(self, kind: str) -> str:
        old, now = self._kind, time.process_time()
        self.seconds[old] += now - self._since
        self._kind, self._since = kind, now
        return old

    def _dealing(self, *arguments: Any) -> Iterator[None]:
        deals = self._sample(*arguments)
        while True:
            with self._timing("dealing"):
                ended = next(deals, True)
            if ended:
                return
            self.deals += 1
            yield

    def _apart(self, owner: object, name: str, kind: str) -> None:
        function = getattr(owner, name)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            with self._timing(self._kind and kind):
                return function(*arguments, **keywords)

        patch.object(owner, name, timed).start()

    def _weighing(self, name: str, message: Callable[[Any, Any], object]) -> None:
        function = getattr(post.Ranks, name)

        def weighed(*arguments: Any) -> Any:
            result = function(*arguments)
            if self._kind == "dealing":
                with self._timing("weighing"):
                    self.bytes += len(pickle.dumps(message(arguments, result), 5))
            return result

        patch.object(post.Ranks, name, weighed).start()


def _go_on(output: Path, samples: int) -> None:
    options: Any = JOBS[output.stem][0] | {"seed": 1, "quiet": True, "all_ranks": True}
    zipper_mpi.run(output=output, samples=samples, **options)


def rank_zero(output: Path) -> None:
    """Continue a run whose search is done."""
    size, rank = post.launched()
    meter = None if rank else Meter()
    _go_on(output, JOBS[output.stem][1])
    if meter:
        run = runfile.load_run(output)
        states = [state for rung in run.ladder for state in rung.states]
        rounds = run.samples_wanted // run.ladders
        dealing, own = (meter.seconds[kind] / rounds * 1e6 for kind in ("dealing", "own rungs"))
        print(
            f"{output.stem}, {len(states)} states of {states[0].nbytes:,} bytes, {size} ranks, "
            f"{rounds / meter.deals:,.0f} rounds a deal: a round costs rank 0 {dealing:,.1f} us "
            f"and {meter.bytes / rounds:,.0f} bytes, and its own rungs {own:,.0f} us",
            flush=True,
        )


def costs_of_rank_zero(folder: Path, name: str) -> None:
    (output := folder / f"{name}.h5").unlink(missing_ok=True)
    _go_on(output, 1)
    searched = output.read_bytes()
    for ranks in (1, 8, 32, 90):
        output.write_bytes(searched)
        command = [*launcher(ranks), sys.executable, "-m", "benchmarks.ranks", str(output)]
        subprocess.run(command, cwd=ROOT, check=True)


def main(folder: Path) -> None:
    compileall.compile_dir(ROOT / "zipper_mpi", quiet=1)  # as an installation does
    for options in SLEEPING_JOBS:
        speed_up(folder, **options)
    for name in JOBS:
        costs_of_rank_zero(folder, name)


if __name__ == "__main__":
    rank_zero(Path(sys.argv[1]))
