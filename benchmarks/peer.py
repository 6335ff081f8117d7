"""Against OpenTURNS' subset simulation: core time, and calls, for the same error of log10 P."""

import os
import runpy
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy import special

import zipper_mpi
from zipper_mpi import analysis
from zipper_mpi.storage import runfile

from .jobs import ROOT, measure, sampler

# The model, a level w, and the exact log10 P(W > w)
DEEP = [("gallery/polymer.py", 110, -19.013)]
SHALLOW = [("gallery/polymer.py", 78.5, -8.991), ("dragged_particle.py", 12.4, -8.962)]
SEEDS = range(1, 1 + int(os.environ.get("SEEDS", 50)))


def subset_simulation(path: Path, level: float, samples: int) -> np.ndarray:
    """For each seed: log10 P, core-seconds and calls. Its start-up is not counted."""
    import numba
    import openturns as ot

    import_module("zipper_mpi.models.function.jit.ndtri").overload_ndtri()
    model = runpy.run_path(str(path))
    work, size = numba.njit(model["work"]), model["N_RANDOM"]
    batch = numba.njit(lambda rows: np.array([work(xi) for xi in rows]))
    batch(np.full((1, size), 0.5))
    function = ot.PythonFunction(
        size, 1, func_sample=lambda z: batch(special.ndtr(np.array(z)))[:, None]
    )
    output, rows = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size))), []
    for seed in SEEDS:
        ot.RandomGenerator.SetSeed(seed)
        began = time.process_time()
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), level), 2.0, 0.1)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setBlockSize(samples)
        algorithm.run()
        found = np.log10(algorithm.getResult().getProbabilityEstimate())
        rows.append((found, time.process_time() - began, samples * algorithm.getStepsNumber()))
    return np.array(rows).T


def _answer(output: Path, level: float) -> float:
    tail = analysis.distribution(output, above=level).above
    assert tail and tail["log10_p"]
    return tail["log10_p"]


def main(folder: Path) -> None:
    """The measure is the variance over seeds, times core-seconds. Our start-up is counted."""
    for name, level, exact in DEEP:
        path, output, rows = ROOT / "examples" / name, folder / "peer.h5", []
        theirs, seconds, _ = subset_simulation(path, level, 10_000)
        for seed in SEEDS[: len(SEEDS) // 2]:
            output.unlink(missing_ok=True)
            job = sampler(1, output, model=path, depth=-exact, error=0.1, side="high", seed=seed)
            rows.append((measure(job).core_seconds, _answer(output, level)))
        costs, ours = np.array(rows).T
        draw = np.random.default_rng(1).choice
        variances = [draw(x, (4000, len(x))).var(axis=1, ddof=1) for x in (theirs, ours)]
        gains = variances[0] * seconds.mean() / (variances[1] * costs.mean())
        print(
            f"{name}, exact {exact}: OpenTURNS {theirs.mean():.2f}, spread {theirs.std(ddof=1):.3f}"
            f" in {seconds.mean():.1f} s; zipper_mpi {ours.mean():.2f}, spread "
            f"{ours.std(ddof=1):.3f} in {costs.mean():.1f} s; the gain's 5, 50 and 95 % points by "
            f"bootstrap: {np.quantile(gains, [0.05, 0.5, 0.95]).round(1)}",
            flush=True,
        )


def calls(folder: Path) -> None:
    """Each tool's calls, and how many would give an rms error of 0.15 if it fell as their root."""
    for name, level, exact in SHALLOW:
        path, output, rows = ROOT / "examples" / name, folder / "peer.h5", []
        for seed in SEEDS:
            output.unlink(missing_ok=True)
            zipper_mpi.run(
                path, output=output, depth=-exact, error=0.15, side="high", seed=seed, quiet=True
            )
            rows.append((_answer(output, level), runfile.load(output).calls))
        both = {"zipper_mpi": np.array(rows).T, "OpenTURNS": subset_simulation(path, level, 4000)}
        for who, (found, *_, counts) in both.items():
            error = np.sqrt(((found - exact) ** 2).mean())
            print(
                f"{name}, {who}: rms error {error:.3f} with {counts.mean():,.0f} calls; "
                f"{counts.mean() * (error / 0.15) ** 2:,.0f} for 0.15",
                flush=True,
            )
