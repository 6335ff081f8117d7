"""Do one-sigma bars cover the exact value 68 % of the time, and how often is an alarm false?

In the environment, ROWS may name some of the inputs, separated by commas. SEEDS is the number of
seeds, FIRST_SEED the first, and WORKERS the number of processes.
"""

import math
import os
import time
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
from analysis.pipeline.rungs import analyse
from analysis.reweighting.rungs import RungSamples
from examples.gallery.compare import FOLDER, exact_rows
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.stored import Stored

FIRST_SEED = int(os.environ.get("FIRST_SEED", 1))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("SEEDS", 100)))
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


def stopped(folder: Path, seed: int) -> Judged:
    """A polymer of 8 x 8 sites, whose budget of calls ends after a few stages."""
    options = {"set": {"SIDE": 8}, "depth": 30, "side": "high", "max_calls": 60_000}
    result = _run(folder, seed, model=FOLDER / "polymer.py", **options)
    assert not result.complete and not result.from_search
    return result, exact_rows("polymer", result, SIDE=8)


def series(folder: Path, seed: int, wrong: float = 1.0) -> Judged:
    """Twelve series of 20,000 Gamma(20) numbers, with a tau of 4."""
    noise = lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=(12, 20_050)))[:, 50:]
    grid, law = np.linspace(-7, 7, 3001), stats.gamma(20)
    draws = np.interp(noise, grid, law.isf(stats.norm.sf(grid))) / RATES[:, None]
    rungs = [RungSamples(Bias((1 - r) / wrong), "", x) for r, x in zip(RATES, draws, strict=True)]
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
        rungs.append(RungSamples(Bias(tilt), "", k, 3 * seen, 3.0))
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
    "zipper": partial(zipper, samples=2000),
    "rugged": partial(zipper, depth=10, rungs=30, samples=2000, **RUGGED),
    "speed": partial(zipper, sites=20, steps=60, moves_per_step=3, depth=30, error=0.05),
    "two_routes": partial(model, name="two_routes", depth=30),
    "condensation": partial(model, name="condensation", depth=20),
    "graph": partial(model, name="graph", depth=12),
    "polymer": partial(model, name="polymer", depth=19),
    "series": series,
    "counts": counts,
    "stopped": stopped,
}


def judge(kind: str, folder: Path, seed: int) -> tuple[float, bool, bool, float, float]:
    """The share of rows covered; whether there is an alarm; whether a trusted row is far off; the
    residual of the deepest row; and the CPU seconds.
    """
    began = time.process_time()
    result, exact = KINDS[kind](folder, seed)
    rows = (result.count >= 30) & (result.complete | result.trusted)
    if not rows.any():
        return math.nan, True, False, math.nan, time.process_time() - began
    residuals = result.log10_p - exact
    errors = np.abs(residuals)
    wrong = result.trusted & rows & (errors > np.maximum(5 * result.log10_p_err, 0.1))
    covered, deepest = np.mean((errors <= result.log10_p_err)[rows]), exact[rows].argmin()
    seconds = time.process_time() - began
    return covered, bool(result.problems), wrong.any(), residuals[rows][deepest], seconds


def _mean(values: np.ndarray, form: str) -> str:
    values = values[np.isfinite(values)]
    return f"{values.mean():{form}} +- {values.std() / len(values) ** 0.5:{form}}"


def caught(wrong: float, seed: int) -> bool:
    return bool(series(Path(), seed, wrong)[0].problems)


def main(folder: Path) -> None:
    kinds = os.environ.get("ROWS", ",".join(KINDS)).split(",")
    if unknown := set(kinds) - set(KINDS):
        raise SystemExit(f"ROWS: there is no {unknown.pop()}; choose from {','.join(KINDS)}")
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 0)) or None) as pool:
        for kind in kinds:
            results = np.array(list(pool.map(partial(judge, kind, folder), SEEDS)))
            covered, alarms, wrong, deepest, seconds = results.T
            print(
                f"{kind}: {_mean(covered, '.1%')} covered; of {len(SEEDS)} runs, "
                f"{alarms.sum():.0f} draw an alarm and {wrong.sum():.0f} have a trusted row off by "
                f"both 0.1 and five errors; the deepest row is off by {_mean(deepest, '.2f')}; "
                f"{np.median(seconds):.1f} CPU seconds a run",
                flush=True,
            )
        for factor in (1.03, 1.04, 1.05) if "series" in kinds else ():
            found = sum(pool.map(partial(caught, factor), SEEDS[:20]))
            print(
                f"glued series with every theta times {factor}: {found} of {len(SEEDS[:20])} caught"
            )
