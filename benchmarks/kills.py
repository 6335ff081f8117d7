"""SIGKILL a run again and again, and compare what survives with an unbroken run."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from zipper_mpi.storage import runfile

from .jobs import sampler, workers


def survive_kills(folder: Path, kills: int, seed: int) -> dict[str, object]:
    """Kill one rank or all, on 1 to 3 ranks, at random moments. The file must open every time.

    A checkpoint follows every slice of work, so that many kills fall inside a write.
    """
    chance, path = random.Random(seed), folder / "killed.h5"
    options = {"sites": 30, "steps": 100, "depth": 60, "seed": seed}
    tally = dict.fromkeys(["in the warm-up", "while sampling", "inside a write"], 0)

    def version() -> int:
        return path.stat().st_mtime_ns if path.exists() else 0

    for kill in range(kills):
        before = version()
        command = sampler(chance.randint(1, 3), path, samples=10**7, checkpoint_every=0, **options)
        job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            while version() == before:
                assert job.poll() is None, "the job did not resume"
                time.sleep(0.002)
            early = kill < kills // 10  # the warm-up is short, and must get its share
            until = time.monotonic() + chance.uniform(0, 0.01 if early else 0.7)
            # Every third kill waits for a write, if one starts in time.
            while time.monotonic() < until and not (
                kill % 3 == 2 and runfile.unfinished_writes(path)
            ):
                time.sleep(0.001)
            ranks = workers(job.pid)
            for pid in ranks if chance.random() < 0.5 else [chance.choice(ranks)]:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            job.wait(60)
        finally:
            job.kill()
        tally["while sampling" if runfile.load(path).warm else "in the warm-up"] += 1
        tally["inside a write"] += bool(runfile.unfinished_writes(path))

    samples = len(runfile.load(path).samples) + 500
    for ranks_left, output in ((2, path), (1, folder / "unbroken.h5")):
        subprocess.run(sampler(ranks_left, output, samples=samples, **options), check=True)
    killed, unbroken = runfile.load(path), runfile.load(folder / "unbroken.h5")
    return {
        **tally,
        "samples": samples,
        "identical": np.array_equal(killed.samples, unbroken.samples),
    }


def main(folder: Path) -> None:
    print("100 kills:", survive_kills(folder, 100, seed=1))
