"""Population annealing: a population moves outward from the bulk, and leaves rungs behind.

until the side is deep enough, ends, or has spent the stage's budget:
    bias       = the schedule's next one
    population = resample(population, bias)
    population = move(population), until its values have decorrelated
    if it overlaps the last rung and has come further, it is the next rung

See Hukushima and Iba (2003), Machta (2010), and Del Moral, Doucet and Jasra (2006).
"""

import math
from collections.abc import Iterator

import numpy as np

from ..numerics.overlap import shared
from . import routes
from .equilibrate import equilibrate, settle
from .histogram import has_valley, join, locate, mirrored
from .kernel import Executor, Kernel, Pace, kernel_for
from .limits import end_side, last_sound_value
from .parameters import BIAS, POPULATION
from .population import (
    after_burn_in,
    end_pass,
    is_within_pass,
    move,
    moves_per_record,
    population_at,
    resampled,
    streams_for,
)
from .schedule import Schedule, schedule_for
from .types import Event, Outcome, Population, Purpose, Run, Rung, Side, Stop, Trial


def anneal(run: Run, executor: Executor) -> Iterator[Event]:
    """Extend the sides, and say how far each is sound if it has only paused."""
    yield from _extend(run, executor)
    # A kernel that takes only tilts is the faster, so one with windows is used only if needed.
    may_change = not run.windowed and run.method.theta_file is None
    if may_change and executor.kernel.with_windows() and any(map(_needs_windows, run.sides)):
        _change_to_windows(run)
        yield from _extend(run, executor)
    for side in run.sides:
        if side.needs_checks:
            is_paused = not side.stop and len(side.rungs) > 1
            side.checked = last_sound_value(side) if is_paused else math.inf


def _needs_windows(side: Side) -> bool:
    new = side.rungs[side.published :]
    return side.stop == Stop.JUMP or any(has_valley(rung.values) for rung in new)


def _change_to_windows(run: Run) -> None:
    """The rungs that have samples stay, but need states of the other kernel."""
    run.windowed = True
    for side in run.sides:
        if side.depth and side.needs_checks:
            side.cut(max(side.published, 1))
            side.stop, side.limit, side.note = Stop.NOT_YET, math.inf, ""
    for rung in run.ladder:
        rung.states = rung.tuning = np.zeros(0)
        rung.is_equilibrated, rung.tau = False, 1.0


def _extend(run: Run, executor: Executor) -> Iterator[Event]:
    kernel, pace = kernel_for(executor, run.windowed), Pace(run, executor)
    schedule = schedule_for(run, kernel)
    budget = run.budget if kernel.in_stages and not schedule.is_fixed else math.inf
    yield from equilibrate(run, executor, run.ladder, POPULATION.independent)
    while True:
        yield from routes.send_scouts(run, executor, [side for side in run.sides if not side.stop])
        for side in run.sides:
            if not side.stop and (not side.trials or side.trials[-1].outcome):
                _begin_trial(run, side, schedule)
        # A side pauses only between passes, as those do not depend on the clock.
        moving = [
            (side, population)
            for side in run.sides
            if (population := side.population)
            and (side.calls < budget or is_within_pass(population))
        ]
        if not moving:
            return
        calls = move(run, executor, [population for _, population in moving], pace)
        for (side, population), count in zip(moving, calls, strict=True):
            side.calls += count
            if end_pass(population, kernel):
                review = _review_probe if side.trials[-1].is_probe else _review
                review(run, side, population, schedule)
        yield Event.SEARCHING


def _begin_trial(run: Run, side: Side, schedule: Schedule) -> None:
    """Resample the population under the next bias, or end the side."""
    kernel, sign, last = schedule.kernel, side.sign, side.rungs[-1]
    histogram = locate(side.rungs, sign)
    if isinstance(step := schedule.next_step(side, histogram), Stop):
        end_side(run, side, step)
        return
    has_found = any(trial.outcome == Outcome.FOUND for trial in side.trials)
    is_probe = step.blind and schedule.can_probe and not has_found
    moves = max(moves_per_record(last), side.trials[-1].moves if side.trials else 0)
    trial = Trial(sign * min(step.aim, step.least), _step_factor(side.trials), is_probe, moves)
    side.trials.append(trial)
    if schedule.is_fixed:
        bias = step.bias
    elif is_probe:
        bias = step.raised(BIAS.wall)
    else:
        bias = step.scaled(mirrored(last.bias, sign), trial.factor)

    if population := side.population:  # it is the last rung's
        trial.moves = max(moves, population.moves // 2)
    else:
        key = run.entropy, Purpose.ANNEALING, sign + 1, side.calls
        population = population_at(last, kernel, streams_for(POPULATION.chains, *key))
    kernel.align([population])
    side.population = resampled(population, kernel, mirrored(bias, sign), trial.moves)
    if kernel.routes:
        routes.offer_routes(side, side.population, kernel.routes, histogram.log_z(bias))


def _step_factor(trials: list[Trial]) -> float:
    """It doubles until a trial has gone too far, and then bisects."""
    short = max((one.factor for one in trials if one.outcome == Outcome.TOO_SHORT), default=0)
    far = min((one.factor for one in trials if one.outcome == Outcome.TOO_FAR), default=math.inf)
    return float(min(max(1, 2 * short), (short + far) / 2))


def _visitors(side: Side, values: np.ndarray) -> int:
    """How many chains have reached the trial's aim."""
    aim = side.trials[-1].aim
    return int((side.sign * (values - aim) >= -1e-12 * abs(aim)).any(axis=1).sum())


def _review_probe(run: Run, side: Side, population: Population, schedule: Schedule) -> None:
    """Behind its wall, any value beyond the last one is taken, however improbable it is."""
    if visitors := _visitors(side, population.values):
        # The rung that follows must last some twenty times as long as such a value takes to find.
        moves = population.calls // (20 * visitors) if visitors < POPULATION.chains / 2 else 0
        side.trials = [Trial(side.trials[-1].aim, 1.0, True, moves, Outcome.FOUND)]
        side.population = None
    elif population.calls < POPULATION.least_probe + POPULATION.probe_share * side.calls:
        population.moves = math.ceil(1.5 * population.moves)
    else:
        beyond = [_visitors(side, r.values[np.isfinite(r.log_weights), None]) for r in side.routes]
        end_side(run, side, Stop.UNJOINED_ROUTE if any(beyond) else Stop.SUPPORT_ENDS)


def _review(run: Run, side: Side, population: Population, schedule: Schedule) -> None:
    """After a pass: refuse the trial, accept it, or leave the population to go on."""
    kernel, last, trial = schedule.kernel, side.rungs[-1], side.trials[-1]
    values, rung = after_burn_in(population), Rung(population.bias)
    if not values.size:
        return
    if schedule.is_fixed:
        if settle(population, kernel, POPULATION.independent, rung):
            _accept(run, side, population, rung, schedule)
        return
    overlap = shared(*(np.sort(side.sign * x.ravel()) for x in (last.values, values)))[0]
    has_advanced = _visitors(side, values) >= POPULATION.least_visitors
    slow_trials = sum(one.outcome == Outcome.TOO_SLOW for one in side.trials)
    slowest = POPULATION.slowdown * max(trial.moves, 4) * 4**slow_trials
    is_slow = population.moves > min(slowest, kernel.max_thinning)
    if overlap < POPULATION.least_overlap:
        _refuse(run, side, Outcome.TOO_FAR, trial.moves, schedule)
    elif not has_advanced:
        if values.shape[1] > POPULATION.records:  # it has had a second pass to get there
            _refuse(run, side, Outcome.TOO_SHORT, 2 * population.moves, schedule)
    elif settle(population, kernel, POPULATION.independent, rung) and rung.met:
        _accept(run, side, population, rung, schedule)
    elif is_slow:
        _refuse(run, side, Outcome.TOO_SLOW, population.moves // 4, schedule)


def _refuse(run: Run, side: Side, outcome: Outcome, moves: int, schedule: Schedule) -> None:
    trial, side.population = side.trials[-1], None
    trial.outcome = outcome
    trial.moves = min(moves, schedule.kernel.max_thinning // POPULATION.slowdown)
    outcomes = [one.outcome for one in side.trials if not one.is_probe]
    if outcomes.count(Outcome.TOO_SLOW) >= POPULATION.slow_trials:
        end_side(run, side, Stop.NO_MIXING)
    elif len(outcomes) >= schedule.most_trials:
        end_side(run, side, Stop.JUMP if Outcome.TOO_FAR in outcomes else schedule.stuck)


def _accept(run: Run, side: Side, population: Population, rung: Rung, schedule: Schedule) -> None:
    """A rung of the user's own stays even if it has a fault, and the verdict then names it."""
    kernel = schedule.kernel
    if fault := _fault(side, population, kernel):
        rung.met = False
        if not schedule.is_fixed:
            end_side(run, side, fault)
            return
    join(side.rungs[-1], rung)
    side.rungs.append(rung)
    side.trials, side.needs_checks = [], True
    if kernel.routes and (sound_rungs := routes.keep_up(side, kernel.routes)):
        rung.met = False
        if not schedule.is_fixed:
            side.cut(sound_rungs)
            end_side(run, side, Stop.UNJOINED_ROUTE)


def _fault(side: Side, population: Population, kernel: Kernel) -> Stop:
    """The kernel's own, unless the values lie on a grid so fine that it is that of the doubles."""
    fault, values = kernel.fault(population.states), after_burn_in(population)
    gaps, scale = np.diff(np.unique(values)), max(abs(values.flat[0]), np.ptp(side.rungs[0].values))
    is_rounding = len(gaps) > 0 and 1e-3 * gaps.sum() < gaps.min() < 1e-13 * scale
    return Stop.ROUNDING if is_rounding and not kernel.lattice else fault
