"""Against OpenTURNS' subset simulation, as variance of log10 P times core-seconds."""

import runpy
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np

import analysis

from .jobs import ROOT, measure, sampler

# The model, the question P(W > w), our depth and our error
QUESTIONS = [("gallery/polymer.py", 110, 19.1, 0.04), ("dragged_particle.py", 20, 24.1, 0.015)]
SEEDS = range(1, 9)


def subset_simulation(path: Path, level: float) -> tuple[np.ndarray, float]:
    """log10 P for each seed, and the core-seconds of one run. Its start-up is not counted."""
    import numba
    import openturns as ot

    import_module("zipper_mpi.models.function.special")
    model = runpy.run_path(str(path))
    work, size = numba.njit(model["work"]), model["N_RANDOM"]
    batch = numba.njit(lambda rows: np.array([work(xi) for xi in rows]))
    batch(np.full((1, size), 0.5))
    special = import_module("scipy.special")
    function = ot.PythonFunction(
        size, 1, func_sample=lambda z: batch(special.ndtr(np.array(z)))[:, None]
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    results, began = [], time.process_time()
    for seed in SEEDS:
        ot.RandomGenerator.SetSeed(seed)
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), level), 2.0, 0.1)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setBlockSize(10_000)
        algorithm.run()
        results.append(algorithm.getResult().getProbabilityEstimate())
    return np.log10(results), (time.process_time() - began) / len(SEEDS)


def main(folder: Path) -> None:
    for name, level, depth, error in QUESTIONS:
        path, output = ROOT / "examples" / name, folder / "peer.h5"
        theirs, seconds = subset_simulation(path, level)
        output.unlink(missing_ok=True)
        cost = measure(
            sampler(1, output, model=path, depth=depth, error=error, side="high", seed=1)
        )
        ours = analysis.distribution(output, above=level).above
        assert ours and ours["log10_p_err"]
        products = theirs.var(ddof=1) * seconds, ours["log10_p_err"] ** 2 * cost.core_seconds
        print(
            f"{name}, log10 P(W > {level}): OpenTURNS {theirs.mean():.2f} with a spread of "
            f"{theirs.std(ddof=1):.2f} in {seconds:.1f} s; zipper_mpi {ours['log10_p']:.3f} +- "
            f"{ours['log10_p_err']:.3f} in {cost.core_seconds:.1f} s; "
            f"{products[0]:.2g} against {products[1]:.2g}: {products[0] / products[1]:.0f} x better"
        )
        sys.stdout.flush()
