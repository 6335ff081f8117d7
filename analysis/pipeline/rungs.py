"""From rungs to a reweighted, judged distribution."""

import math
from contextlib import suppress

import numpy as np

from zipper_mpi.errors import NotConverged
from zipper_mpi.numerics.mbar import MOST_BLOCKS, Mbar, mbar_of, pool_counts

from ..result import Analysis
from ..reweighting.rungs import RungSamples, connected, in_order, overlaps
from ..reweighting.table import tabulate, tail_beyond
from ..verdict.averages import (
    add_mean,
)
from ..verdict.rungs import (
    gap_problems,
    grid_problems,
    listed,
    missed_peak_problems,
    series_problems,
    slope_problems,
)


def analyse(
    inputs: list[RungSamples],
    unit: float,
    *,
    lattice: bool,
    bin_width: float | None = None,
    at_tilt: float = 0.0,
    rounded: bool = True,
    valid: tuple[float, float] = (-math.inf, math.inf),
    complete: bool = True,
) -> Analysis:
    """Combine the rungs that overlap with the one nearest `at_tilt`, and reweight P to that tilt.

    `rounded` says that the values may have been rounded or binned after they were sampled.
    `valid` is the range of W in which the sampler reached equilibrium, and `complete` says
    whether it has finished.
    """
    order = in_order(inputs)
    rungs = [inputs[i] for i in order]
    overlap, linked = overlaps(rungs)
    distances = [(rung.bias.curvature > 0, abs(rung.bias.tilt - at_tilt)) for rung in rungs]
    anchor = distances.index(min(distances))
    overlapping = connected(linked, anchor)
    span, mbar = _combine_outward(rungs, overlapping, anchor)
    joined = rungs[span]

    result = tabulate(mbar, joined, unit, lattice, bin_width, at_tilt, complete)
    result.valid = valid
    left_out = rungs[overlapping.start : span.start] + rungs[span.stop : overlapping.stop]
    result.problems = [
        *gap_problems(rungs, overlap, linked),
        *_contradictions(left_out),
        *series_problems(joined),
        *slope_problems(joined, rounded),
        *grid_problems(joined, mbar),
    ]
    if not (result.problems or rounded):
        result.problems += missed_peak_problems(joined, mbar)
    log_z = mbar.log_z()
    for name, values in (("log_z", log_z.value), ("log_z_err", log_z.error)):
        found = dict(zip(order[span], values.tolist(), strict=True))
        setattr(result, name, [found.get(i) for i in range(len(inputs))])
    add_mean(result, mbar, unit, at_tilt)
    return Analysis(result, mbar, rungs, overlap, unit=unit, at_tilt=at_tilt)


def _combine_outward(rungs: list[RungSamples], span: slice, anchor: int) -> tuple[slice, Mbar]:
    """Solve MBAR for the span. If that fails, solve it for the widest span around the anchor."""
    with suppress(NotConverged):
        return span, _combine(rungs[span])
    ends, mbar = [anchor, anchor], _combine([rungs[anchor]])
    for side, failing in ((0, span.start - 1), (1, span.stop)):
        while abs(failing - ends[side]) > 1:  # bisection
            trial = ends.copy()
            trial[side] = (failing + ends[side]) // 2
            try:
                mbar, ends = _combine(rungs[trial[0] : trial[1] + 1]), trial
            except NotConverged:
                failing = trial[side]
    return slice(ends[0], ends[1] + 1), mbar


def _contradictions(left_out: list[RungSamples]) -> list[str]:
    names = listed([rung.name for rung in left_out])
    text = "do not fit the others, and are left out; check their theta, or go less deep"
    return [f"the rungs at theta = {names} {text}"] if left_out else []


def _combine(rungs: list[RungSamples]) -> Mbar:
    tau, biases = max(rung.tau for rung in rungs), np.array([rung.bias for rung in rungs], float)
    if rungs[0].counts is None:
        groups = min(rung.groups for rung in rungs)
        return mbar_of([rung.values for rung in rungs], biases, tau, groups)
    return Mbar(pool_counts([rung.table for rung in rungs], 4 * MOST_BLOCKS, tau), biases)


def add_tails(analysis: Analysis, above: float | None, below: float | None) -> None:
    result = analysis.distribution
    for name, work, side in (("above", above, 1), ("below", below, -1)):
        if work is not None and analysis.mbar:
            tail = tail_beyond(analysis.mbar, result, work, side, analysis.unit, analysis.at_tilt)
            setattr(result, name, tail)
        elif work is not None:
            setattr(result, name, {"work": work, "log10_p": None, "log10_p_err": None})
