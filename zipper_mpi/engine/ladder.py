"""The steps of a stage that shape the ladder: open its sides, place its rungs, and publish it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import Failure
from ..numerics.bias import Bias
from .equilibrate import NO_EQUILIBRIUM, compare_starts, equilibrate
from .histogram import join, locate
from .kernel import Executor, Kernel, kernel_for
from .limits import end_side, ends_of
from .parameters import LADDER, POPULATION
from .population import picked
from .samples import MOST_RUNGS
from .schedule import Axis
from .stopping import first_samples
from .types import Event, Run, Rung, Side, Stop, centre_of, sides_of


def open_sides(run: Run, executor: Executor) -> Iterable[Event]:
    """Let each side go on to the depth that is now asked for, unless it has met an obstacle."""
    for side, depth in zip(run.sides, run.depths.tolist(), strict=True):
        if depth < side.depth and not side.stop:  # the user has given up on the rest
            side.depth, side.population, side.trials = depth, None, []
        if depth <= side.depth:
            continue
        side.depth = depth
        if side.stop and side.published:
            _survey(side)
        side.scouts, side.routes = 0, []  # scouts go as far as the depth needs
        if side.stop in (Stop.AS_ASKED, Stop.DEEP_VALLEY):
            side.stop, side.limit, side.note, side.needs_checks = Stop.NOT_YET, math.inf, "", True
        elif side.stop:  # what ended it may now lie within the depth
            end_side(run, side, side.stop)
    return ()


def _survey(side: Side) -> None:
    """Find out from their samples where the rungs lie, as placed ones do not know."""
    for number, rung in enumerate(side.rungs):
        if len(rung.samples) >= rung.values.size:
            rung.values = rung.samples[None, -POPULATION.chains * POPULATION.most_records :] * 1.0
        if number:
            join(side.rungs[number - 1], rung)
        locate(side.rungs[: number + 1], side.sign)


def place_rungs(run: Run, executor: Executor) -> Iterator[Event]:
    """Once annealing has ended, each placed rung starts from the nearest one that it has found."""
    # Placing takes long, so a run that has a result first publishes the last annealed rungs.
    has_unpublished = run.result and any(side.needs_checks for side in run.sides)
    if not run.wants_placing or not all(side.stop for side in run.sides) or has_unpublished:
        return
    run.placed = run.placed or [
        Rung(bias, tau=near.tau, met=near.met, states=near.states, tuning=near.tuning)
        for bias, near in _places(run)
    ]
    yield from equilibrate(run, executor, run.placed, POPULATION.measured)


def _places(run: Run) -> list[tuple[Bias, Rung]]:
    if run.method.theta_file is not None:
        found = {rung.bias.tilt: rung for rung in run.ladder}
        tilts = np.sort(run.unit / run.method.theta_file + 0.0).tolist()
        return [(Bias(tilt), found[tilt]) for tilt in tilts]
    needed = rungs_needed(run.sides)
    count = run.method.rungs or min(max(needed, run.least_rungs), MOST_RUNGS)
    if (needed - 1) * LADDER.widest_gap > 3 * (count - 1) > 0:
        run.notes.append(f"{count} rungs are too few to overlap well; use --rungs {needed}")
    return evenly_spaced(run.sides, count)


def rungs_needed(sides: list[Side]) -> int:
    return 1 + sum(math.ceil(side.rungs[-1].length / LADDER.widest_gap) for side in sides)


def evenly_spaced(sides: list[Side], count: int) -> list[tuple[Bias, Rung]]:
    """Biases at equal thermodynamic length, so that all swaps are equally likely. One is flat."""
    lower, upper = (side.rungs[-1].length for side in sides)
    count = count if lower + upper else 1
    below = round((count - 1) * lower / (lower + upper or 1))
    if count > 2 and lower and upper:
        below = min(max(below, 1), count - 2)
    low, high = (side.rungs for side in sides)
    return [*_along(low, below)[::-1], (Bias(0.0), low[0]), *_along(high, count - 1 - below)]


def _along(rungs: list[Rung], count: int) -> list[tuple[Bias, Rung]]:
    lengths = [rung.length for rung in rungs]
    places = np.interp(np.linspace(0, lengths[-1], count + 1)[1:], lengths, np.arange(len(rungs)))
    outer = np.ceil(places).astype(int).clip(1)
    return [
        (between(rungs[i - 1], rungs[i], place - i + 1), rungs[round(place)])
        for i, place in zip(outer, places, strict=True)
    ]


def between(inner: Rung, outer: Rung, share: float) -> Bias:
    """About (1 - share) times the one's bias plus `share` times the other's."""
    a, b = inner.bias, outer.bias
    if b.is_tilt:
        return Bias(a.tilt + share * (b.tilt - a.tilt))
    axis = Axis(b.origin, b.scale)
    first, last = axis.place(inner.median if a.is_flat else a.centre), axis.place(b.centre)
    centre, tilt, curvature = float(axis.value(first + share * (last - first))), 0.0, 0.0
    for bias, weight in ((a, 1 - share), (b, share)):
        if bias.low <= centre <= bias.high:  # or else it is flat there
            there, here = (math.hypot(bias.scale, x - bias.origin) for x in (bias.centre, centre))
            tilt += weight * bias.slope(centre)
            curvature += weight * bias.curvature * (there / here if bias.scale else 1) ** 2
    return b._replace(tilt=tilt, curvature=curvature, centre=centre)


def prepare_ladder(run: Run, executor: Executor) -> Iterator[Event]:
    """Leave out what lies beyond a rung that has failed, and make the rest ready for exchange."""
    kernel = kernel_for(executor, run.windowed)
    yield from compare_starts(run, executor, run.placed or run.ladder)
    if run.method.theta_file is None:  # the user's own rungs all stay
        _cut_at_failures(run)
    rungs = run.placed or run.ladder
    kernel.align(rungs)
    for rung in rungs:
        chains = picked(run.ladders, len(rung.states))
        rung.states, rung.streams = rung.states[chains], rung.streams[chains]
    _set_thinning(run, kernel, rungs)
    if not run.result:
        run.burns_in = run.windowed or not kernel.has_extremes


def _cut_at_failures(run: Run) -> None:
    parts = sides_of(run.placed) if run.placed else run.sides
    for side, part in zip(run.sides, parts, strict=True):
        first_failed = next((n for n, rung in enumerate(part.rungs) if not rung.met), None)
        if first_failed == 0:
            raise Failure(NO_EQUILIBRIUM)
        if first_failed:
            part.cut(first_failed)
            if part is not side:  # the limit is found from the annealed rungs that lie within
                reached = side.sign * np.median(part.rungs[-1].values)
                side.cut(1 + sum(side.sign * rung.median <= reached for rung in side.rungs[1:]))
            end_side(run, side, Stop.STARTS_APART)
    if run.placed:
        run.placed = parts[0].rungs[::-1] + parts[1].rungs[1:]


def _set_thinning(run: Run, kernel: Kernel, rungs: list[Rung]) -> None:
    """With --samples, each is to be nearly independent. Otherwise only the error counts."""
    taus, met = np.array([rung.tau for rung in rungs]), np.array([rung.met for rung in rungs])
    moves = np.where(taus < 1.6, 1, np.ceil(LADDER.spacing * taus))
    if run.minds_only_error and met.all():
        widest = np.quantile([rung.values.std() for rung in rungs], 0.9) * run.lattice
        density = int(np.clip(widest / LADDER.values_per_spread, 1, 8))
        moves = -(-share_effort(taus, centre_of(rungs)) // density)
        if run.goal.error:
            run.want(density * first_samples(run.ladders))
    moves = np.minimum(moves, kernel.max_thinning * np.where(met, 4, 1))
    for rung, thinning in zip(rungs, moves, strict=True):
        rung.thinning = int(thinning)


def share_effort(taus: np.ndarray, centre: int) -> np.ndarray:
    """The moves between samples that give both ends the same error for the least work.

    Rungs at equal length add tau / moves each to the variance of their side's end, so the moves
    are proportional to sqrt(tau), times the sum of that over the side.
    """
    roots, rungs = np.sqrt(taus), np.arange(len(taus))
    lower, upper = roots[: centre + 1].sum(), roots[centre:].sum()
    sums = np.where(rungs < centre, lower, np.where(rungs > centre, upper, max(lower, upper)))
    longest = centre + 1 if lower > upper else len(taus) - centre
    efforts = LADDER.close_spacing * roots * sums / longest
    return np.ceil(np.clip(efforts, taus / 10, taus)).astype(np.int64)


def publish(run: Run) -> None:
    """Make all rungs part of the result, with the limits that this stage has found."""
    if run.placed:
        for side, part in zip(run.sides, sides_of(run.placed), strict=True):
            side.rungs = part.rungs
        run.placed, run.was_placed = [], True
    for side in run.sides:
        side.published, side.needs_checks = len(side.rungs), False
    run.ends = ends_of(run.sides)
