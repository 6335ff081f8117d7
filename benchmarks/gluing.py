"""Gluing against pymbar on the same samples, and `glue` on large text files."""

import json
import logging
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from zipper_mpi.numerics.bias import bias_rows
from zipper_mpi.numerics.mbar import Mbar, pool_series
from zipper_mpi.storage import runfile

from .jobs import analyser, measure


def pymbar_log_z(series: list[np.ndarray], tilts: np.ndarray, **settings: object) -> np.ndarray:
    """ln Z of each rung, less that of the first."""
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    import pymbar

    energies = -np.outer(tilts, np.concatenate(series))
    return -pymbar.MBAR(energies, [len(one) for one in series], **settings).f_k


def our_log_z(series: list[np.ndarray], tilts: np.ndarray) -> np.ndarray:
    log_z = Mbar(pool_series(series, 64), bias_rows(tilts)).log_z().value
    return log_z - log_z[0]


def _cost(function: Callable[[], np.ndarray], repeats: int) -> tuple[np.ndarray, float, float]:
    """The result, median seconds, and peak megabytes allocated."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, float(np.median(seconds)), peak / 1e6


def main(run_file: Path) -> None:
    run = runfile.load(run_file)
    series = [rung.samples[:2000] for rung in run.rungs]
    pymbar_log_z([np.arange(9.0)] * 2, np.arange(2.0) / 9)  # its import is not timed
    ours = _cost(lambda: our_log_z(series, run.biases[:, 0]), 11)
    theirs = _cost(lambda: pymbar_log_z(series, run.biases[:, 0]), 1)
    print(
        f"Gluing 90 x 2,000: {ours[1] * 1e3:.0f} ms and {ours[2]:.0f} MB; pymbar {theirs[1]:.1f} s "
        f"and {theirs[2]:.0f} MB; {theirs[1] / ours[1]:,.0f} x faster; "
        f"ln Z differs by {np.abs(ours[0] - theirs[0]).max():.0e} at most"
    )


def text_files(folder: Path) -> None:
    tilts, generator = np.arange(40) * 0.8, np.random.default_rng(1)
    series = [tilt + generator.normal(size=100_000) for tilt in tilts]
    for i, one in enumerate(series):
        np.savetxt(folder / f"{i}.txt", one)
    lines = [f"{i}.txt {1 / tilt if tilt else 'inf'}\n" for i, tilt in enumerate(tilts)]
    (folder / "manifest.txt").write_text("".join(lines))
    cost = measure(analyser("glue", folder / "manifest.txt", "-o", folder / "glued"))
    print(f"glue, 40 files of 100,000: {cost.seconds:.1f} s, {max(cost.megabytes):.0f} MB")
    summary = json.loads((folder / "glued/summary.json").read_text())
    kept = [one[start:] for one, start in zip(series, summary["burn_in"], strict=True)]
    # pymbar starts from the exact answer, as it would otherwise take many minutes.
    theirs = pymbar_log_z(kept, tilts, initial_f_k=-(tilts**2) / 2)
    difference = np.abs(np.array(summary["log_z"]) - theirs).max()
    print(f"  ln Z differs from pymbar's by {difference:.0e} at most")
