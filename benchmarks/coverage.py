"""Do one-sigma bars cover the exact value 68 % of the time, and how often is an alarm false?"""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import analysis
import zipper_mpi
from analysis import Distribution
from analysis.gluing.rungs import Rung
from analysis.pipeline.rungs import analyse
from examples.gallery.compare import FOLDER, exact_rows
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.stored import Stored

SEEDS = range(1, 1 + int(os.environ.get("SEEDS", 100)))
RATES = 0.75 ** np.arange(12)
Judged = tuple[Distribution, np.ndarray]  # with the exact log10 P of its rows


def _run(folder: Path, seed: int, **options: Any) -> Distribution:
    run = zipper_mpi.run(
        output=folder / f"{seed}.h5", seed=seed, quiet=True, overwrite=True, **options
    )
    return analysis.distribution(run)


def zipper(folder: Path, seed: int, **options: object) -> Judged:
    result = _run(folder, seed, **options)
    assert result.log10_p_exact is not None
    return result, result.log10_p_exact


def model(folder: Path, seed: int, name: str, depth: int) -> Judged:
    result = _run(folder, seed, model=FOLDER / f"{name}.py", depth=depth, side="high", error=0.15)
    return result, exact_rows(name, result)


def series(folder: Path, seed: int, wrong: float = 1.0) -> Judged:
    """Twelve series of 20,000 Gamma(20) numbers, with a tau of 4."""
    noise = lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=(12, 20_050)))[:, 50:]
    grid, law = np.linspace(-7, 7, 3001), stats.gamma(20)
    draws = np.interp(noise, grid, law.isf(stats.norm.sf(grid))) / RATES[:, None]
    rungs = [Rung(Bias((1 - r) / wrong), "", x) for r, x in zip(RATES, draws, strict=True)]
    result = analyse(rungs, 1.0, lattice=False).distribution
    # P(W > w) is that of fewer than 20 Poisson events, whose logarithm does not underflow.
    low, high = (
        logsumexp(stats.poisson.logpmf(np.arange(20)[:, None], np.maximum(edges, 0)), axis=0)
        for edges in np.array([result.work_low, result.work_high])
    )
    return result, (low + np.log(-np.expm1(high - low))) / np.log(10)


def counts(folder: Path, seed: int) -> Judged:
    """Eleven histograms of 20,000 binomial numbers, each seen three times over, with --tau 3."""
    generator, k, rungs = np.random.default_rng(seed), np.arange(201.0), []
    for tilt in np.arange(-5, 6) * 0.2:
        seen = generator.multinomial(20_000, stats.binom(200, 1 / (1 + np.exp(-tilt))).pmf(k))
        rungs.append(Rung(Bias(tilt), "", k, 3 * seen, 3.0))
    result = analyse(rungs, 1.0, lattice=True).distribution
    return result, stats.binom(200, 0.5).logpmf(result.work) / np.log(10)


RUGGED: Stored = {
    "sequence": "G" * 6 + "A" * 300,
    "binding_gc": 8,
    "binding_at": 0.2,
    "steps": 2,
    "f_end": 1,
}
KINDS: dict[str, Callable[[Path, int], Judged]] = {
    "the paper's zipper": partial(zipper, samples=2000),
    "a rugged sequence": partial(zipper, depth=10, rungs=30, samples=2000, **RUGGED),
    "finite speed": partial(zipper, sites=20, steps=60, moves_per_step=3, depth=30, error=0.05),
    "two routes": partial(model, name="two_routes", depth=30),
    "condensation": partial(model, name="condensation", depth=20),
    "a graph": partial(model, name="graph", depth=12),
    "a polymer": partial(model, name="polymer", depth=19),
    "glued series": series,
    "glued counts": counts,
}


def judge(kind: str, folder: Path, seed: int) -> tuple[float, bool, bool]:
    """The share of rows covered; whether there is an alarm; whether a trusted row is far off."""
    result, exact = KINDS[kind](folder, seed)
    rows, errors = result.count >= 30, np.abs(result.log10_p - exact)
    wrong = result.trusted & rows & (errors > np.maximum(5 * result.log10_p_err, 0.1))
    return np.mean((errors <= result.log10_p_err)[rows]), bool(result.problems), wrong.any()


def caught(wrong: float, seed: int) -> bool:
    return bool(series(Path(), seed, wrong)[0].problems)


def main(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            covered, alarms, wrong = np.array(list(pool.map(partial(judge, kind, folder), SEEDS))).T
            print(
                f"{kind}: {covered.mean():.1%} +- {covered.std() / len(SEEDS) ** 0.5:.1%} covered; "
                f"of {len(SEEDS)} runs, {alarms.sum():.0f} draw an alarm and {wrong.sum():.0f} "
                "have a trusted row off by both 0.1 and five errors",
                flush=True,
            )
        for factor in (1.03, 1.04, 1.05):
            found = sum(pool.map(partial(caught, factor), SEEDS[:20]))
            print(
                f"glued series with every theta times {factor}: {found} of {len(SEEDS[:20])} caught"
            )
