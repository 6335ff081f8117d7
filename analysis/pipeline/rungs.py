"""From rungs to a glued, judged distribution."""

import numpy as np

from zipper_mpi.reweighting.estimates import Glued, glue_series
from zipper_mpi.reweighting.pooling import MOST_BLOCKS, pool_counts

from ..gluing.distribution import Distribution
from ..gluing.rungs import Rung, connected, in_order, overlaps
from ..gluing.table import tabulate, tail_beyond
from ..result import Analysis
from ..verdict.averages import blind_beyond, carries, tail_rules_mean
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
) -> Analysis:
    """Glue the rungs that overlap with the one nearest `at_tilt`, and reweight P to there.

    `rounded` says that the values may have been rounded or binned after they were sampled.
    """
    order = in_order(inputs)
    rungs = [inputs[i] for i in order]
    overlap, linked = overlaps(rungs)
    distances = [(rung.bias.curvature > 0, abs(rung.bias.tilt - at_tilt)) for rung in rungs]
    span = connected(linked, distances.index(min(distances)))
    joined = rungs[span]
    glued = _glue(joined)

    result = tabulate(glued, joined, unit, lattice, bin_width, at_tilt)
    result.problems = [
        *gap_problems(rungs, overlap, linked),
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


def _glue(rungs: list[Rung]) -> Glued:
    tau, biases = max(rung.tau for rung in rungs), np.array([rung.bias for rung in rungs], float)
    if rungs[0].counts is None:
        families = min(rung.families for rung in rungs)
        glued = glue_series([rung.values for rung in rungs], biases, tau, families)
        glued.pool.inflation = max(rung.lag for rung in rungs)
        return glued
    return Glued(pool_counts([rung.table for rung in rungs], 4 * MOST_BLOCKS, tau), biases)


def _add_mean(result: Distribution, glued: Glued, unit: float, at_tilt: float) -> None:
    if glued.covers(at_tilt):
        mean = glued.mean(at_tilt)
        value, error = mean.value.item(), mean.error.item()
        if tail_rules_mean(glued, value, error):
            result.notes.append("no mean: a heavy tail still adds to it where the ladder ends")
        else:
            result.mean_work, result.mean_work_err = unit * value, abs(unit) * error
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
    if glued and 0 < (span := abs(tilt) * np.ptp(glued.values)) < LEAST_SPAN:
        result.notes.append(
            f"no Delta F: all of W lies within {span:.2g} kT; give --temperature in the unit of W"
        )
    elif glued and glued.nearest_tilt(0) == 0 and carries(glued, tilt, closed):
        average = glued.log_sums(glued.tilted(tilt)) - glued.log_sums()
        result.delta_f = -temperature * (average.value.item() + tilt * glued.values[0])
        result.delta_f_err = temperature * average.error.item()
        analysis.blind = blind_beyond(glued, tilt, closed)
    elif glued:
        result.notes.append(
            "no Delta F: the rungs do not reach both theta = inf and theta = -T, so a distant "
            "peak that they never saw could rule it"
        )


def add_tails(analysis: Analysis, above: float | None, below: float | None) -> None:
    result = analysis.distribution
    for name, work, side in (("above", above, 1), ("below", below, -1)):
        if work is not None and analysis.glued:
            tail = tail_beyond(analysis.glued, result, work, side, analysis.unit, analysis.at_tilt)
            setattr(result, name, tail)
        elif work is not None:
            setattr(result, name, {"work": work, "log10_p": None, "log10_p_err": None})
