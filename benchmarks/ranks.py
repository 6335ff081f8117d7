"""Many ranks on few cores: a model that sleeps in place of computing, and rank 0's own costs.

Under mpirun, `python -m benchmarks.ranks FILE` is the part that measures rank 0.
"""

import compileall
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import zipper_mpi
from zipper_mpi.parallel.ranks import Ranks, launched
from zipper_mpi.storage import runfile
from zipper_mpi.tempering import sampling

from .jobs import ROOT, sampler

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
LARGE = {"model": ROOT / "examples/gallery/graph.py", "set": ["NODES=200"], "side": "high"}
JOBS: dict[str, dict[str, Any]] = {
    "zipper": {"samples": 4000},
    "graph": LARGE | {"depth": 12, "error": 0.1},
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
    assert other.complete and np.array_equal(run.samples, other.samples)
    print(
        f"{options}, {len(run.tilts)} rungs: {run.calls:,} calls of {CALL} s take {seconds:.0f} s "
        f"on {RANKS} ranks, {run.calls * CALL / seconds:.1f} times as fast as on one; "
        f"{run.calls * CALL / (seconds - start_up):.1f} without the start-up of {start_up:.0f} s",
        flush=True,
    )


def rank_zero(output: Path) -> None:
    """Count the bytes and the core time that rank 0 needs to deal out rounds and store them."""
    patched: Any = sampling
    post: Any = Ranks
    totals, send, reply = [0.0, 0.0, 0], Ranks.send, Ranks.reply_of  # seconds, bytes and rounds
    collect, size = sampling._collect, lambda message: len(pickle.dumps(message, 5))

    def timed(function: Any, counted: Any) -> Any:
        def wrapper(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            if totals[2]:  # the first deal has ended
                totals[0] += time.process_time() - began
                totals[1] += counted(arguments, result)
            return result

        return wrapper

    def collected(*arguments: Any) -> None:
        timed(collect, lambda *_: 0)(*arguments)
        totals[2] += arguments[2].values.shape[1]

    if launched()[1] == 0:
        patched._collect = collected
        post.send = timed(send, lambda arguments, _: size(arguments[1]))
        post.reply_of = timed(reply, lambda _, result: size(result))
    zipper_mpi.run(output=output, seed=1, quiet=True, all_ranks=True, **JOBS[output.stem])
    if launched()[1] == 0:
        run = runfile.load(output)
        print(
            f"{output.stem} on {launched()[0]} ranks, {len(run.replicas.states)} replicas of "
            f"{run.replicas.states[0].nbytes:,} bytes: a round costs rank 0 "
            f"{totals[0] / totals[2] * 1e6:,.0f} us and {totals[1] / totals[2]:,.0f} bytes"
        )


def main(folder: Path) -> None:
    compileall.compile_dir(ROOT / "zipper_mpi", quiet=1)  # as an installation does
    for options in SLEEPING_JOBS:
        speed_up(folder, **options)
    for name in JOBS:
        for ranks in (8, 32, 90):
            (output := folder / f"{name}.h5").unlink(missing_ok=True)
            command = [*sampler(ranks, output)[:4], "-m", "benchmarks.ranks", str(output)]
            subprocess.run(command, cwd=ROOT, check=True)


if __name__ == "__main__":
    rank_zero(Path(sys.argv[1]))
