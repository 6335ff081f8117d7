"""The ways to call a user's model: memory over time, and the speed of each way to draw."""

import ctypes
import math
import os
import random
import shlex
import sys
import time
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.moves.state import states_at

SECONDS = 3  # of calls in each mode, after as many to settle
ECHO = "import sys\nfor line in sys.stdin: print(line.split()[0], flush=True)"


def _pareto(xi: np.ndarray) -> float:
    sizes = xi**-3.0
    return int(sizes[0]) + sizes.sum()


def _indefinite(rng: Generator) -> float:
    matrix = rng.normal(size=(8, 8))
    return np.linalg.cholesky(matrix + matrix.T + 7 * np.eye(8))[0, 0]


def _plain(rng: Generator) -> dict[str, float]:
    if (angle := rng.vonmises(0, 1)) > 1:
        raise ValueError(rng.normal(size=50))
    return {"work": math.fsum(rng.gamma(2, size=9)), "angle": angle}


# The flags, and a shift of the scores. The Pareto model is pushed to where int() needs Python.
MODES: dict[str, tuple[dict[str, object], float]] = {
    "work, compiled": ({"model": _pareto, "n_random": 100}, 0),
    "work, handed back to Python": ({"model": _pareto, "n_random": 100}, -8),
    "work, plain": ({"model": math.fsum, "n_random": 100}, 0),
    "work, vectorised": ({"model": lambda xi: xi.sum(1), "n_random": 100, "vectorized": True}, 0),
    "simulate, compiled, failing": ({"model": _indefinite, "on_failure": "reject"}, 0),
    "simulate, plain, failing": ({"model": _plain, "on_failure": "reject"}, 0),
    "command": ({"command": shlex.join([sys.executable, "-c", ECHO]), "n_random": 9}, 0),
}


def _ready(given: dict[str, object], shift: float = 0) -> tuple[Any, np.ndarray]:
    model: Any = model_from_flags(given)
    evaluator = model.evaluator(given)
    z = np.random.default_rng(0).normal(shift, size=(16, evaluator.size))
    return evaluator, states_at(z, evaluator.own)


@numba.njit
def _call_all(function: Any, states: np.ndarray, repeats: int) -> np.ndarray:
    values = np.empty(len(states))
    for _ in range(repeats):
        for row in range(len(states)):
            values[row] = function(states.ctypes.data + row * states.strides[0])
    return values


def _compiled(evaluator: Any, states: np.ndarray, repeats: int = 1) -> np.ndarray:
    function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(evaluator.address)
    return _call_all(function, states, repeats)


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory() -> None:
    for mode, (given, shift) in MODES.items():
        with until_the_job_ends:
            evaluator, states = _ready(given, shift)
            for _ in range(2):
                before, calls, until = _megabytes(), 0, time.monotonic() + SECONDS
                while time.monotonic() < until:
                    rows, calls = np.arange(len(states)), calls + len(states)
                    if evaluator.address:
                        rows = rows[~np.isfinite(_compiled(evaluator, states))]
                    evaluator.values(states, rows)
            print(f"{mode}: {_megabytes() - before:+.1f} MB in {calls:,} calls", flush=True)


def _trap_of_rng(rng: Generator) -> float:
    x = total = 0.0
    for _ in range(1000):
        x = 0.9 * x + rng.normal()
        total += x * x
    return total


def _trap_of_xi(xi: np.ndarray) -> float:
    x = total = 0.0
    for i in range(1000):
        x = 0.9 * x + ndtri(xi[i])
        total += x * x
    return total


def _queue_of_rng(rng: Generator) -> float:
    wait = 0.0
    for _ in range(500):
        wait = max(0.0, wait + rng.exponential(0.5) - rng.random())
    return wait


def _queue_of_xi(xi: np.ndarray) -> float:
    wait = 0.0
    for i in range(500):
        wait = max(0.0, wait - 0.5 * math.log(xi[2 * i]) - xi[2 * i + 1])
    return wait


def _edges_of_rng(rng: Generator) -> float:
    degrees = np.zeros(40)
    for i in range(40):
        for _ in range(25):
            if rng.random() < 0.02:
                degrees[i] += 1
    return degrees.max()


def _edges_of_xi(xi: np.ndarray) -> float:
    degrees = np.zeros(40)
    for i in range(40):
        for j in range(25):
            if xi[25 * i + j] < 0.02:
                degrees[i] += 1
    return degrees.max()


def _trap_of_globals() -> float:
    x = total = 0.0
    for _ in range(1000):
        x = 0.9 * x + np.random.normal()  # noqa: NPY002
        total += x * x
    return total


def _queue_of_globals() -> float:
    wait = 0.0
    for _ in range(500):
        wait = max(0.0, wait + random.expovariate(2.0) - random.random())
    return wait


def _edges_of_globals() -> float:
    degrees = np.zeros(40)
    for i in range(40):
        for _ in range(25):
            if np.random.rand() < 0.02:  # noqa: NPY002
                degrees[i] += 1
    return degrees.max()


def speed() -> None:
    for name in ("trap", "queue", "edges"):
        with until_the_job_ends:
            ways: list[tuple[Any, np.ndarray]] = [
                _ready({"model": globals()[f"_{name}_of_{way}"], **given})
                for way, given in (("rng", {}), ("xi", {"n_random": 1000}), ("globals", {}))
            ]
            best = [math.inf] * len(ways)
            for way in [*range(len(ways))] * 10:  # they take turns, as a machine's speed drifts
                began = time.process_time()
                _compiled(ways[way][0], ways[way][1], 500)
                best[way] = min(best[way], (time.process_time() - began) / 8000)
            print(
                f"{name}: simulate(rng) takes {best[0] * 1e6:.2f} us, {best[0] / best[1]:.2f} x "
                f"work(xi); global draws take {best[2] / best[0]:.2f} x simulate(rng)"
            )


def main() -> None:
    speed()
    memory()
