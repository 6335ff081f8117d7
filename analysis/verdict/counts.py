"""Checks of histograms."""

import numpy as np
from scipy.special import softmax

from zipper_mpi.numerics.mbar.estimates import Glued

from ..gluing.rungs import Rung
from .common import listed


def grid_problems(rungs: list[Rung], glued: Glued) -> list[str]:
    """Tables of counts that lack values of which the others predict many: their bins differ."""
    odd = []
    for rung in rungs:
        if rung.counts is not None:
            expected = rung.size * softmax(
                glued.log_weights(rung.bias.change(rung.mean, glued.values))
            )
            missing = (expected >= 20) & ~np.isin(glued.values, rung.values[rung.counts > 0])
            if expected[missing].sum() > 0.05 * rung.size:
                odd.append(rung.name)
    text = "lack values that their neighbours have; all histograms must use the same bins"
    return [f"the counts at theta = {listed(odd)} {text}"] if odd else []
