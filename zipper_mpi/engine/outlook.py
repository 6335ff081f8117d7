"""What a run shows of itself: its result so far, its reach, and the work that seems to be left."""

import math
from dataclasses import fields, replace

import numpy as np

from .histogram import LN10, log_sum, log_weight
from .limits import decades_text, direction, ends_of, tightened
from .parameters import LADDER, POPULATION, STOPPING
from .samples import Provenance, Samples, Series
from .types import Run, Rung, Side


def samples_of(run: Run) -> Samples:
    """The result so far. It shares the run's arrays."""
    samples = Samples(**{field.name: getattr(run, field.name) for field in fields(Provenance)})
    samples.rungs = [_series_of(rung, run.samples_wanted) for rung in run.result]
    samples.reach = reach_text(run) if run.is_searching else ""
    if samples.rungs:
        samples.ends = tightened(run.ends, run.sides)
    else:
        samples.ends, samples.islands = ends_of(run.sides), POPULATION.islands
        samples.provisional = [
            Series(rung.bias, rung.values.ravel(), calls=rung.calls, failures=rung.failures)
            for rung in run.ladder
            if rung.is_equilibrated
        ]
    return samples


def _series_of(rung: Rung, count: int) -> Series:
    """Whole rounds are sampled, so a rung may have more samples than are wanted."""
    whole = Series(**{field.name: getattr(rung, field.name) for field in fields(Series)})
    kept = slice(np.searchsorted(rung.kept_at, count))
    states = {name: getattr(rung, name)[kept] for name in ("kept", "kept_at", "observed")}
    return replace(whole, samples=rung.samples[:count], **states)


def _decades(side: Side) -> float:
    return max(rung.decades for rung in side.rungs)


def _own_decades(rung: Rung) -> float:
    """-log10 of the probability, without a bias, of the middle half of the rung's values."""
    low, high = np.quantile(rung.values, [0.25, 0.75], method="nearest")
    middle = rung.values[(low <= rung.values) & (rung.values <= high)]
    log_p = log_sum(-log_weight(rung.bias, middle)) - math.log(rung.values.size)
    return -(rung.log_z + log_p) / LN10


def _in_valley(rung: Rung) -> bool:
    """Whether far more probability lies beyond it than in it. A new rung has no decades yet."""
    return 0 < rung.decades < _own_decades(rung) - math.log10(STOPPING.valley)


def _lowest_text(run: Run, side: Side) -> str:
    deepest = max(filter(_in_valley, side.rungs), key=_own_decades, default=None)
    if deepest and (decades := _own_decades(deepest)) > _decades(side) + 1:
        return f"{decades_text(decades)} in a valley at W = {deepest.median * run.unit + 0.0:.4g}"
    return f"{decades_text(_decades(side))} at {direction(run, side)} W"


def reach_text(run: Run) -> str:
    """The lowest P on each side, and the range of W."""
    sides = [side for side in run.sides if side.depth]
    if len(run.ladder) == 1:
        return "the bulk is being sampled"
    parts = [_lowest_text(run, side) for side in sides[:: 1 if run.unit > 0 else -1]]
    works = [run.unit * np.median(side.rungs[-1].values) + 0.0 for side in run.sides]
    return (
        f"the ladder reaches {' and '.join(parts)}, and covers W from {min(works):.4g} to "
        f"{max(works):.4g}"
    )


def calls_left(run: Run) -> float:
    """If each further decade costs what the last ones did; infinite while that is not known."""
    total = 0.0
    for side in (side for side in run.sides if len(side.rungs) > 1 or not side.stop):
        last = side.rungs[-4:-1]
        if len(last) < 3 or (gained := last[-1].decades - last[0].decades) <= 0:
            return math.inf
        if not side.stop and _in_valley(last[-1]):  # the tail gains no decades there
            return math.inf
        more = 0 if side.stop else max(side.depth - _decades(side), 0) / gained * 2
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
