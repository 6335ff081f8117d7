"""Compare a branch's own distribution of W with the ladder's, on one side."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zipper_mpi.engine.histogram import LN10, histogram_of, log_sum, log_weight
from zipper_mpi.engine.types import Rung, Side

from .parameters import BRANCHES
from .subset import Ascent, End
from .visits import Visits


class Point(NamedTuple):
    """A place on the ladder. As all values here, its own is mirrored to rise outward."""

    rung: int
    value: float
    decades: float  # of the ladder's probability at and beyond it
    of_tail: float = 0.0  # a branch's part of that probability; above 1 if the ladder lacks it
    of_rung: float = 0.0  # its part of the rung's states, as it should be
    factor: float = 1.0  # by which one standard error changes these

    @property
    def true_decades(self) -> float:
        """With what the ladder lacks of the branch."""
        return self.decades - math.log10(max(self.of_tail, 1))

    @property
    def share(self) -> float:
        """The rung's can be large where the tail's is not, as when a branch fills a valley."""
        return max(self.of_tail, self.of_rung)


def points_of(side: Side) -> list[Point]:
    points: list[Point] = []
    for number, rung in enumerate(side.rungs):
        histogram = histogram_of(side.rungs[: number + 2], side.sign)
        levels = BRANCHES.points + BRANCHES.last_points * (rung is side.rungs[-1])
        for value in np.quantile(side.sign * rung.values, levels, method="lower"):
            decades = histogram.decades(min(value - 1e-12 * abs(value), histogram.values[-1]))
            points.append(Point(number, value, decades))
    return points


def anywhere(log_p: float) -> Ascent:
    """A branch of which only this bound is known. Its W may lie beyond all others."""
    return Ascent(End.FROZEN, np.array([math.inf]), np.array([log_p]), np.zeros(1))


def _log_share_of_rung(ascent: Ascent, rung: Rung, sign: int) -> float:
    values = sign * ascent.values
    near = (rung.values.min() <= values) & (values <= rung.values.max())
    logs = ascent.log_weights[near] + log_weight(rung.bias, values[near])
    return log_sum(logs) - rung.log_z


def with_shares(side: Side, ladder: list[Point], ascent: Ascent) -> list[Point]:
    order = np.argsort(ascent.values)
    values, variances = ascent.values[order], np.append(ascent.variances[order], 0)
    tails = np.append(np.logaddexp.accumulate(ascent.log_weights[order][::-1])[::-1], -math.inf)
    local, points = [_log_share_of_rung(ascent, rung, side.sign) for rung in side.rungs], []
    for point in ladder:
        place = np.searchsorted(values, point.value)
        logs = tails[place] + LN10 * point.decades, local[point.rung], math.sqrt(variances[place])
        points.append(Point(*point[:3], *np.exp(np.minimum(logs, 100))))
    return points


def ruled_stretches(points: list[Point]) -> Iterator[range]:
    """The stretches of points where the branch counts, if it could rule somewhere within them."""
    counts = np.array([False, *(point.share > BRANCHES.negligible for point in points), False])
    for first, end in np.flatnonzero(np.diff(counts)).reshape(-1, 2):
        if any(map(could_rule, points[first:end])):
            yield range(first, end)


def could_rule(point: Point) -> bool:
    return point.share * point.factor > BRANCHES.ruling


def unweighed(points: list[Point], stretch: range, visits: Visits) -> range:
    """The part of a stretch that cannot be trusted.

    The chains must be in the branch as often as they should be, and cross in and out. They may do
    so at the beginning alone, if they have kept the branch in sight on their way there.
    """
    if (missed := _first_miss(points, stretch, visits)) is not None:
        lost = points[missed]
        excess = lost.share * lost.factor / BRANCHES.negligible
        decades = lost.decades - math.log10(excess)  # up to here, all that it lacks is negligible
        end = next(i for i, point in enumerate(points) if point.decades > decades or i == missed)
    elif _cross(points[stretch.start : stretch.stop], visits):
        return range(0)
    else:
        end = next(i for i in stretch if could_rule(points[i]))
    unseen = [i for i in range(end) if points[i].share < 1 / BRANCHES.unbiased_records]
    begins_well = end > stretch.start and _cross(points[max(unseen, default=-1) + 1 : end], visits)
    return range(end, stretch.stop) if begins_well else stretch


def _first_miss(points: list[Point], stretch: range, visits: Visits) -> int | None:
    """Where the ladder surely lacks the branch, or where its chains have lost it before that."""
    for i in stretch:
        point = points[i]
        if _at_least(point.of_tail, point) > 1:
            return i
        least = _at_least(point.of_rung, point)
        if least > BRANCHES.negligible and not visits.are_frequent(point.rung, least):
            seen = [j for j in range(stretch.start, i) if visits.shares[points[j].rung]]
            return max(seen, default=stretch.start - 1) + 1
    return None


def _cross(points: list[Point], visits: Visits) -> bool:
    in_sight = {point.rung for point in points if point.of_rung * BRANCHES.unbiased_records > 1}
    return visits.cross(sorted(in_sight))


def is_lacking(ladder: list[Point], value: float, log_p: float, variance: float) -> bool:
    """Whether a branch surely has more probability beyond a value than the whole ladder has."""
    decades = max((point.decades for point in ladder if point.value <= value), default=0)
    log_share = log_p + LN10 * decades - BRANCHES.errors * math.sqrt(variance)
    return log_share > math.log(BRANCHES.missing)


def _at_least(share: float, point: Point) -> float:
    return share / point.factor**BRANCHES.errors / BRANCHES.missing
