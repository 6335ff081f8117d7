"""Lay a model's exact results over its samples, and judge the samples by them."""

import numpy as np

from zipper_mpi.errors import InputError, require

from ..gluing.distribution import LN10
from ..reporting.forking import computed_beside
from ..result import Analysis
from ..theory.catalogue import Exact
from ..verdict.averages import exact_value_problems
from ..verdict.exact import compare_cells, compare_with_exact


def overlay_exact(analysis: Analysis, exact: Exact) -> None:
    result, glued = analysis.distribution, analysis.glued
    assert glued and result.delta_f_exact is not None
    slack = 1e-6 * np.abs(glued.values).max() * (result.k is None)
    require(
        exact.support[0] - slack <= glued.values[0]
        and glued.values[-1] <= exact.support[1] + slack,
        f"{analysis.details['files'][0]} is damaged: it has samples outside the support",
    )
    _judge_free_energy(analysis, result.delta_f_exact)
    if (k := result.k) is None:
        _compare(analysis, exact)
        return
    try:
        curve = computed_beside(lambda: _compare(analysis, exact), lambda: exact.log_p_infinite(k))
        result.log10_p_residue = None if curve is None else curve / LN10
    except InputError as error:
        result.notes.append(f"the residue sum is left out: {error}")


def _compare(analysis: Analysis, exact: Exact) -> None:
    result = analysis.distribution
    try:
        agrees, deviation, limit = (_bins if result.k is None else _lattice)(analysis, exact)
    except InputError as error:
        result.notes.append(f"the exact curve is left out: {error}")
        return
    result.agrees_with_exact = agrees
    analysis.details.update(largest_deviation=deviation, deviation_limit=limit)
    if not agrees:
        how = f"by up to {deviation:.2f} standard errors (chance allows {limit:.2f})"
        how = how if deviation > limit else "at single values of k"
        result.problems.append(
            f"the result differs from the exact curve {how}; repeat the run with another --seed, "
            "and if it differs again, suspect the file or the program"
        )


def _judge_free_energy(analysis: Analysis, exact: float) -> None:
    """Weight that is missing beyond the last window takes away Delta F, but spoils no row."""
    result = analysis.distribution
    problems = exact_value_problems("Delta F", result.delta_f, result.delta_f_err, exact)
    if problems and analysis.blind and result.delta_f is not None and result.delta_f > exact:
        result.delta_f = result.delta_f_err = None
        result.notes.append(
            "no Delta F: by its exact value, a peak beyond the ladder rules it; raise --depth"
        )
    else:
        result.problems += problems


def _lattice(analysis: Analysis, exact: Exact) -> tuple[bool, float, float]:
    result = analysis.distribution
    assert result.k is not None and analysis.glued
    log_exact = exact.log_p(int(result.k[-1]))
    result.log10_p_exact = log_exact[result.k] / LN10
    tau = max(rung.tau for rung in analysis.rungs)
    return compare_with_exact(analysis.glued, log_exact, tau)


def _bins(analysis: Analysis, exact: Exact) -> tuple[bool, float, float]:
    result = analysis.distribution
    require(
        result.work_low is not None and result.work_high is not None,
        "W has too few values for bins",
    )
    assert analysis.glued and result.work_low is not None and result.work_high is not None
    low, high = np.sort(np.array([result.work_low, result.work_high]) / analysis.unit, axis=0)
    edges = np.union1d(low, high)
    log_exact = exact.log_between(edges)[np.searchsorted(edges, low)]
    require(np.isfinite(log_exact).any(), "its inversion is not accurate for these conditions")
    result.log10_p_exact = np.where(np.isfinite(log_exact), log_exact / LN10, np.nan)
    return compare_cells(analysis.glued, result.count, log_exact)
