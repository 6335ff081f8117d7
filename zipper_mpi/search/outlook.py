"""How far the search has come, and how much work seems to be left. It steers nothing."""

import math

import numpy as np

from ..tempering.parameters import LADDER
from ..tempering.search_state import Side
from ..tempering.state import Run
from .ends import decades_text


def _decades(side: Side) -> float:
    return max(rung.decades for rung in side.rungs)


def reach_text(run: Run) -> str:
    sides = [side for side in run.sides if side.sign and run.follows(side.sign)]
    parts = [
        f"{decades_text(_decades(side))} at {'high' if side.sign * run.unit > 0 else 'low'} W"
        for side in sides[:: 1 if run.unit > 0 else -1]
    ]
    return f"the ladder reaches {' and '.join(parts)}" if parts else "the bulk is being sampled"


def calls_left(run: Run) -> float:
    """If each further decade costs what the last ones did; infinite while that is not known."""
    total = 0.0
    for side in (side for side in run.sides if len(side.rungs) > 1 or not side.stop):
        last = side.rungs[-4:-1]
        if len(last) < 3 or (gained := last[-1].decades - last[0].decades) <= 0:
            return math.inf
        more = 0 if side.stop else max(run.method.depth - _decades(side), 0) / gained * 2
        taus = np.array([rung.tau for rung in side.rungs])
        total += more * last[-1].calls
        if run.goal.error:  # each rung adds about its tau over its calls to the variance of ln P
            roots = np.sqrt(taus).sum() + more * math.sqrt(taus[-1])
            total += (roots / (0.8 * math.log(10) * run.goal.error)) ** 2
        else:
            mean = (taus.sum() + more * taus[-1]) / (len(taus) + more)
            rungs = (run.method.rungs or run.least_rungs) / (1 + (run.method.side == "both"))
            total += LADDER.spacing * mean * max(rungs, len(taus) + more) * run.samples_wanted
    return total
