"""From rungs to a glued, judged distribution."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import softmax

from zipper_mpi.errors import NotConverged
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar.estimates import Glued, glue_series
from zipper_mpi.numerics.mbar.pooling import MOST_BLOCKS, pool_counts

from ..gluing.distribution import Distribution
from ..gluing.rungs import Rung, connected, in_order, overlaps
from ..gluing.table import tabulate, tail_beyond
from ..result import Analysis
from ..verdict.averages import NEGLIGIBLE, blind_beyond, carries, looks_heavy, tail_rules_mean
from ..verdict.common import listed
from ..verdict.counts import grid_problems
from ..verdict.overlap import gap_problems
from ..verdict.series import series_problems
from ..verdict.slopes import slope_problems

LEAST_SPAN = 1e-9  # of W / T; below it, rounding rules <e^(-W / T)>


def analyse(
    inputs: list[Rung],
    unit: float,
    *,
    lattice: bool,
    bin_width: float | None = None,
    at_tilt: float = 0.0,
    rounded: bool = True,
    valid: tuple[float, float] = (-math.inf, math.inf),
) -> Analysis:
    """Glue the rungs that overlap with the one nearest `at_tilt`, and reweight P to there.

    `rounded` says that the values may have been rounded or binned after they were sampled.
    `valid` is the range of W that the sampler vouches for.
    """
    order = in_order(inputs)
    rungs = [inputs[i] for i in order]
    overlap, linked = overlaps(rungs)
    distances = [(rung.bias.curvature > 0, abs(rung.bias.tilt - at_tilt)) for rung in rungs]
    anchor = distances.index(min(distances))
    overlapping = connected(linked, anchor)
    span, glued = _glue_outward(rungs, overlapping, anchor)
    joined = rungs[span]

    result = tabulate(glued, joined, unit, lattice, bin_width, at_tilt)
    result.valid = valid
    left_out = rungs[overlapping.start : span.start] + rungs[span.stop : overlapping.stop]
    result.problems = [
        *gap_problems(rungs, overlap, linked),
        *_contradictions(left_out),
        *series_problems(joined),
        *slope_problems(joined, rounded),
        *grid_problems(joined, glued),
    ]
    log_z = glued.log_z()
    for name, values in (("log_z", log_z.value), ("log_z_err", log_z.error)):
        found = dict(zip(order[span], values.tolist(), strict=True))
        setattr(result, name, [found.get(i) for i in range(len(inputs))])
    _add_mean(result, glued, unit, at_tilt)
    return Analysis(result, glued, rungs, overlap, unit=unit, at_tilt=at_tilt)


def _glue_outward(rungs: list[Rung], span: slice, anchor: int) -> tuple[slice, Glued]:
    """Glue the span. If its equations have no solution, glue as much as can be, from the anchor."""
    with suppress(NotConverged):
        return span, _glue(rungs[span])
    ends, glued = [anchor, anchor], _glue([rungs[anchor]])
    for side, failing in ((0, span.start - 1), (1, span.stop)):
        while abs(failing - ends[side]) > 1:  # bisection
            trial = ends.copy()
            trial[side] = (failing + ends[side]) // 2
            try:
                glued, ends = _glue(rungs[trial[0] : trial[1] + 1]), trial
            except NotConverged:
                failing = trial[side]
    return slice(ends[0], ends[1] + 1), glued


def _contradictions(left_out: list[Rung]) -> list[str]:
    names = listed([rung.name for rung in left_out])
    text = "cannot be glued to the others, and are left out; check their theta, or go less deep"
    return [f"the rungs at theta = {names} {text}"] if left_out else []


def _glue(rungs: list[Rung]) -> Glued:
    tau, biases = max(rung.tau for rung in rungs), np.array([rung.bias for rung in rungs], float)
    if rungs[0].counts is None:
        families = min(rung.families for rung in rungs)
        return glue_series([rung.values for rung in rungs], biases, tau, families)
    return Glued(pool_counts([rung.table for rung in rungs], 4 * MOST_BLOCKS, tau), biases)


def _beyond_limits(glued: Glued, result: Distribution, unit: float, tilt: float) -> np.ndarray:
    """P under the tilt at each value that the sampler does not vouch for, and 0 at the others."""
    work = unit * glued.values
    outside = (work < result.valid[0]) | (work > result.valid[1])
    return softmax(glued.log_weights(glued.tilted(tilt))) * outside


def _unfollowed_tails(glued: Glued, result: Distribution, unit: float) -> list[str]:
    """A note for each tail that could rule the mean unseen."""
    notes = []
    for name, sign, limit in zip(("low", "high"), (-1, 1), result.valid, strict=True):
        side = sign if unit > 0 else -sign
        if math.isfinite(limit):
            notes.append(
                f"the mean assumes that the {name} tail adds nothing to it beyond W = "
                f"{limit + 0.0:.6g}, where the run's validity ends"
            )
        elif Bias(*glued.biases[0 if side < 0 else -1]).is_flat and looks_heavy(glued, side):
            notes.append(
                f"the mean may be off by far more than its error: the {name} tail looks heavy and "
                "was not followed, so it could rule the mean; follow it too (in the sampler, "
                "--side both)"
            )
    return notes


def _add_mean(result: Distribution, glued: Glued, unit: float, at_tilt: float) -> None:
    if glued.covers(at_tilt):
        mean = glued.mean(at_tilt)
        value, error = mean.value.item(), mean.error.item()
        if tail_rules_mean(glued, value, error):
            result.notes.append("no mean: a heavy tail still adds to it where the ladder ends")
        elif (
            _beyond_limits(glued, result, unit, 0.0) @ abs(glued.values - value)
            > NEGLIGIBLE * error
        ):
            result.notes.append("no mean: values beyond the limit in the warning add to it")
        else:
            result.mean_work, result.mean_work_err = unit * value, abs(unit) * error
            result.notes += _unfollowed_tails(glued, result, unit) if not at_tilt else []
    else:
        result.notes.append(
            "the bulk lies beyond the samples, so there is no mean, and the error bars are those "
            "of the curve's shape: its height is not known"
        )
        if at_tilt:
            result.problems.append("--at-theta lies beyond the inputs' reach; add an input near it")
    if glued.nearest_tilt(0) != 0:
        result.caveats.append(
            "no glued input is unbiased, so probabilities are normalised to 1 over the values "
            "that were seen, and log_z refers to that: ratios are right, but probability that "
            "lies elsewhere is missing from the total"
        )


def add_free_energy(analysis: Analysis, temperature: float, closed: tuple[bool, bool]) -> None:
    """Delta F = -T ln <e^(-W / T)>, if the samples carry it."""
    glued, result, tilt = analysis.glued, analysis.distribution, -analysis.unit / temperature
    assert glued
    average = glued.log_sums(glued.tilted(tilt)) - glued.log_sums()
    if 0 < (span := abs(tilt) * np.ptp(glued.values)) < LEAST_SPAN:
        why = f"all of W lies within {span:.2g} kT; give --temperature in the unit of W"
    elif glued.nearest_tilt(0) != 0 or not carries(glued, tilt, closed):
        why = (
            "the rungs do not reach both theta = inf and theta = -T, so a distant peak that they "
            "never saw could rule it"
        )
    elif _beyond_limits(glued, result, analysis.unit, tilt).sum() > NEGLIGIBLE * average.error[0]:
        why = "values beyond the limit in the warning add to it"
    else:
        result.delta_f = -temperature * (average.value.item() + tilt * glued.values[0])
        result.delta_f_err = temperature * average.error.item()
        analysis.blind = blind_beyond(glued, tilt, closed) or math.isfinite(result.valid[0])
        return
    if analysis.is_work:
        result.notes.append(f"no Delta F: {why}")


def add_tails(analysis: Analysis, above: float | None, below: float | None) -> None:
    result = analysis.distribution
    for name, work, side in (("above", above, 1), ("below", below, -1)):
        if work is not None and analysis.glued:
            tail = tail_beyond(analysis.glued, result, work, side, analysis.unit, analysis.at_tilt)
            setattr(result, name, tail)
        elif work is not None:
            setattr(result, name, {"work": work, "log10_p": None, "log10_p_err": None})
