"""The mean of W and Delta F. Each is given only if the samples cover what dominates it."""

import math

import numpy as np
from scipy.special import softmax

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar import Mbar

from ..result import Analysis
from ..reweighting.distribution import Distribution
from ..reweighting.free_energy import Law, pulls_needed

LIMIT = 5.5  # standard errors
NEGLIGIBLE = 0.3  # an unknown part of an average is ignored below this share of its error
OUTER = 0.1  # the probability of the outer values, which show the shape of a tail
# Gini's coefficient of how far those values exceed the least of them measures a tail's weight.
# It is 1 / (2 - k) in a tail that falls as x^(-1 / k), and 1/2 in an exponential one. From k = 1/3
# on there is no third moment, and a sample mean is far from normally distributed.
HEAVY = 0.6

LEAST_SPAN = 1e-9  # of W / T; below it, rounding dominates <e^(-W / T)>


def _reaches_tilt(mbar: Mbar, tilt: float, closed: tuple[bool, bool]) -> bool:
    """Whether the samples cover the values that dominate <e^(tilt x)>.

    They do if they reach that end of the support, which `closed` says. Otherwise the last rung must
    be biased at least as steeply as the tilt, or the average's terms still grow there.
    """
    end = -1 if tilt > 0 else 0
    slope = Bias(*mbar.biases[end]).slope(mbar.mixture.centres[end])
    return closed[tilt > 0] or (slope - tilt) * tilt >= 0


def _could_miss_a_peak(mbar: Mbar, tilt: float, closed: tuple[bool, bool]) -> bool:
    """Whether an unseen peak could dominate <e^(tilt x)>. A tilt would find it, a window not."""
    return not (closed[tilt > 0] or Bias(*mbar.biases[-1 if tilt > 0 else 0]).is_tilt)


def _tail_dominates_mean(mbar: Mbar, mean: float, error: float) -> bool:
    """Whether a heavy tail still adds to the mean where the ladder ends.

    One outlier can make the error huge, so the tail must also be small against the bulk's width.
    """
    bent = [(end, side) for end, side in ((0, -1), (-1, 1)) if Bias(*mbar.biases[end]).scale]
    if not bent:
        return False
    terms = softmax(mbar.log_weights()) * np.abs(mbar.values - mean)
    return any(
        terms[(mbar.values - mbar.mixture.centres[end]) * side > 0].sum()
        > NEGLIGIBLE * min(error, Bias(*mbar.biases[end]).scale)
        for end, side in bent
    )


def _looks_heavy(mbar: Mbar, side: int) -> bool:
    """Whether the outer values on this side fall off so slowly that unseen ones could add much."""
    x, p = side * mbar.values[::side], softmax(mbar.log_weights())[::side]
    first = np.searchsorted(np.cumsum(p), 1 - OUTER)
    excess, p = x[first + 1 :] - x[first], p[first + 1 :]
    if not p @ excess > 0:
        return False
    rank = (np.cumsum(p) - p / 2) / p.sum()
    return bool((p * excess) @ (2 * rank - 1) / (p @ excess) > HEAVY)


def exact_value_problems(
    name: str, value: float | None, error: float | None, exact: float
) -> list[str]:
    if value is None or error is None or abs(value - exact) <= LIMIT * error + 1e-6 * abs(exact):
        return []
    return [
        f"{name} is {value:.6g} +- {error:.2g}, but the exact value is {exact:.6g}: values that "
        "the rungs rarely or never saw dominate it; let --depth find the ladder, or run longer"
    ]


def _beyond_limits(mbar: Mbar, result: Distribution, unit: float, tilt: float) -> np.ndarray:
    """P under the tilt at each value beyond the run's range of validity, and 0 at the others."""
    work = unit * mbar.values
    outside = (work < result.valid[0]) | (work > result.valid[1])
    return softmax(mbar.log_weights(mbar.tilted(tilt))) * outside


def _unsampled_tail_notes(mbar: Mbar, result: Distribution, unit: float) -> list[str]:
    """A note for each tail that could dominate the mean without having been sampled."""
    notes = []
    for name, sign, limit in zip(("low", "high"), (-1, 1), result.valid, strict=True):
        side = sign if unit > 0 else -sign
        if math.isfinite(limit):
            notes.append(
                f"the mean assumes that the {name} tail adds nothing to it beyond W = "
                f"{limit + 0.0:.6g}, where the run's validity ends"
            )
        elif Bias(*mbar.biases[0 if side < 0 else -1]).is_flat and _looks_heavy(mbar, side):
            notes.append(
                f"the mean may be off by far more than its error: the {name} tail looks heavy and "
                "was not followed, so it could dominate the mean; follow it too (in the sampler, "
                "--side both)"
            )
    return notes


def add_mean(result: Distribution, mbar: Mbar, unit: float, at_tilt: float) -> None:
    if mbar.covers(at_tilt):
        mean = mbar.mean(at_tilt)
        value, error = mean.value.item(), mean.error.item()
        if _tail_dominates_mean(mbar, value, error):
            result.notes.append("no mean: a heavy tail still adds to it where the ladder ends")
        elif (
            _beyond_limits(mbar, result, unit, 0.0) @ abs(mbar.values - value) > NEGLIGIBLE * error
        ):
            result.notes.append("no mean: values beyond the trusted rows add to it")
        else:
            result.mean_work, result.mean_work_err = unit * value, abs(unit) * error
            result.notes += _unsampled_tail_notes(mbar, result, unit) if not at_tilt else []
    else:
        result.notes.append(
            "the bulk lies beyond the samples, so there is no mean, and the error bars are those "
            "of the curve's shape: its height is not known"
        )
        if at_tilt:
            result.problems.append("--at-theta lies beyond the inputs' reach; add an input near it")
    if mbar.nearest_tilt(0) != 0:
        result.caveats.append(
            "no unbiased input is used, so probabilities are normalised to 1 over the values "
            "that were seen, and log_z refers to that: ratios are right, but probability that "
            "lies elsewhere is missing from the total"
        )


def add_free_energy(analysis: Analysis, temperature: float, closed: tuple[bool, bool]) -> None:
    """Delta F = -T ln <e^(-W / T)>, if the samples cover the W that dominates it."""
    mbar, result, tilt = analysis.mbar, analysis.distribution, -analysis.unit / temperature
    assert mbar
    average = mbar.log_sums(mbar.tilted(tilt)) - mbar.log_sums()
    if 0 < (span := abs(tilt) * np.ptp(mbar.values)) < LEAST_SPAN:
        why = f"all of W lies within {span:.2g} kT; give --temperature in the unit of W"
    elif mbar.nearest_tilt(0) != 0 or not _reaches_tilt(mbar, tilt, closed):
        why = (
            "the rungs do not reach both theta = inf and theta = -T, so a distant peak that they "
            "never saw could dominate it"
        )
    elif _beyond_limits(mbar, result, analysis.unit, tilt).sum() > NEGLIGIBLE * average.error[0]:
        why = "values beyond the trusted rows add to it"
    else:
        result.delta_f = -temperature * (average.value.item() + tilt * mbar.values[0])
        result.delta_f_err = temperature * average.error.item()
        analysis.blind = _could_miss_a_peak(mbar, tilt, closed) or math.isfinite(result.valid[0])
        return
    if analysis.is_work:
        result.notes.append(f"no Delta F: {why}")


def add_pulls(analysis: Analysis) -> None:
    """How many pulls give Delta F. The curves and notes are added only if W is a physical work."""
    if law := work_table(analysis):
        pulls = pulls_needed(law)
        analysis.details.update(pulls.summary)
        if analysis.is_work:
            analysis.pulls = pulls
            analysis.distribution.notes += pulls.notes


def work_table(analysis: Analysis) -> Law | None:
    """P(W / kT) in narrow cells, if the samples give Delta F and pass their checks."""
    mbar, result = analysis.mbar, analysis.distribution
    if not mbar or not analysis.model or result.delta_f is None:
        return None
    if result.problems or result.from_search:
        return None
    work, logs = analysis.unit * mbar.values / analysis.model.temperature, mbar.log_weights()
    starts = np.arange(0, len(work), len(work) // 20_000 + 1)
    cells = np.logaddexp.reduceat(logs, starts)
    middles = np.logaddexp.reduceat(logs - work, starts)  # each cell keeps its e^(-W)
    order = np.argsort(cells - middles)
    whole = analysis.closed[analysis.unit < 0]
    return Law((cells - middles)[order], (cells - np.logaddexp.reduce(cells))[order], whole)
