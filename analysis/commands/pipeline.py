"""From rungs to a glued, judged distribution."""

import numpy as np

from ..gluing.estimates import Glued
from ..gluing.pooling import MOST_BLOCKS, block_count, pool_counts, pool_series
from ..gluing.rungs import Rung, connected, overlaps
from ..gluing.table import tabulate
from ..result import Analysis
from ..verdict.counts import grid_problems
from ..verdict.overlap import gap_problems
from ..verdict.series import series_problems


def analyse(
    inputs: list[Rung],
    unit: float,
    *,
    lattice: bool,
    temperature: float | None = None,
    bin_width: float | None = None,
    at_tilt: float = 0.0,
) -> Analysis:
    """Glue the rungs that overlap with the one nearest `at_tilt`, and reweight P to there."""
    order = np.argsort([rung.tilt for rung in inputs], kind="stable")
    rungs = [inputs[i] for i in order]
    overlap, linked = overlaps(rungs)
    span = connected(linked, int(np.argmin([abs(rung.tilt - at_tilt) for rung in rungs])))
    joined = rungs[span]
    tables = [(rung.values, rung.counts) for rung in joined if rung.counts is not None]
    if tables:
        pool = pool_counts(tables, 4 * MOST_BLOCKS)
    else:
        blocks = block_count(np.median([r.size for r in joined]), max(r.tau for r in joined))
        pool = pool_series([rung.values for rung in joined], blocks)
    glued = Glued(pool, np.array([rung.tilt for rung in joined]))

    result = tabulate(glued, joined, unit, lattice, bin_width, at_tilt)
    result.problems = gap_problems(rungs, overlap, linked) + series_problems(joined, glued)
    result.problems += grid_problems(joined, glued)
    total = glued.log_sums()
    log_z = dict(zip(order[span], glued.log_z(total.value[0]).tolist(), strict=True))
    result.log_z = [log_z.get(i) for i in range(len(inputs))]
    if glued.covers(at_tilt):
        mean = glued.mean(at_tilt)
        result.mean_work = unit * mean.value.item()
        result.mean_work_err = abs(unit) * mean.error.item()
    else:
        result.notes.append(
            "the bulk lies beyond the samples, so there is no mean, and the error bars are those "
            "of the curve's shape: its height is not known"
        )
        if at_tilt:
            result.problems.append("--at-theta lies beyond the inputs' reach; add an input near it")
    if not glued.tilts[0] <= 0 <= glued.tilts[-1]:
        result.caveats.append(
            "no glued input is unbiased, so probabilities are normalised to 1 over the values "
            "that were seen, and log_z refers to that: ratios are right, but probability that "
            "lies elsewhere is missing from the total"
        )
    if temperature and glued.covers(0) and glued.covers(-unit / temperature):
        average = glued.log_sums(-unit / temperature * glued.values) - total
        result.delta_f = -temperature * average.value.item()
        result.delta_f_err = temperature * average.error.item()
    elif temperature:
        result.notes.append("no Delta F: the rungs do not reach both theta = inf and theta = -T")
    return Analysis(result, glued, rungs, overlap)
