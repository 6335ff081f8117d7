"""What happens to a side between the moves: a rung is begun, and then accepted or refused."""

import math

import numpy as np

from ..errors import Failure, require
from ..numerics.bias import Bias
from ..numerics.overlap import shared
from ..settings.options import MOST_RUNGS
from . import routes
from .axis import Axis, axis_for
from .histogram import Law, bridge, law_of, mirrored, quantiles
from .kernel import Kernel
from .limits import end_side
from .next_bias import Step, next_tilt, next_window
from .parameters import BIAS, POPULATION
from .population import after_burn_in, decorrelation, picked, resampled, restored, thin
from .types import Attempt, Population, Run, Rung, Side, Stop


def begin_rung(run: Run, side: Side, chain: Kernel) -> None:
    """Resample the population under the next bias, or end the side."""
    assert side.population
    law, attempt = law_of(side.rungs, side.sign), side.attempt
    last, before = side.rungs[-1], mirrored(Bias(*side.rungs[-1].bias), side.sign)
    step = (
        _own_step(run, side) if run.method.theta_file is not None else _step(run, side, law, chain)
    )
    if isinstance(step, Stop):
        end_side(run, side, step)
        return
    # On a lattice the next value may lie short of the next one that has been seen.
    nearest = (side.sign * last.values).max() + 1 if run.windowed and chain.lattice else math.inf
    attempt.aim, attempt.under_way = side.sign * min(step.aim, nearest), True
    attempt.looking = step.blind and run.windowed and not attempt.found
    bias = step.bias if run.method.theta_file is not None else step.scaled(before, attempt)
    if not np.array_equal(side.population.bias, last.bias):
        side.population = restored(last, side.population.streams)
    chain.align([side.population])
    moves = max(round(last.tau / POPULATION.records_per_tau), last.moves // 2, attempt.moves, 1)
    side.population = resampled(side.population, chain, mirrored(bias, side.sign), moves)
    if chain.routes:
        routes.offer_routes(side, side.population, chain.routes, law.log_z(bias))


def _own_step(run: Run, side: Side) -> Step | Stop:
    assert run.method.theta_file is not None
    tilts = np.unique(side.sign * run.unit / run.method.theta_file)
    tilts = tilts[tilts > 0][len(side.rungs) - 1 :]
    return Step(Bias(tilts[0]), 0, -math.inf) if len(tilts) else Stop.AS_ASKED


def _step(run: Run, side: Side, law: Law, chain: Kernel) -> Step | Stop:
    sign, last = side.sign, mirrored(Bias(*side.rungs[-1].bias), side.sign)
    p = law.peak(last) if run.windowed else law.under(last)
    median = float(quantiles(law.values, p, 0.5))
    side.rungs[-1].median, side.rungs[-1].decades = sign * median, law.decades(median)
    bound = sign * chain.bounds[sign > 0]
    reached = law.decades(float(quantiles(law.values, p, BIAS.last)) if run.windowed else median)
    if reached >= run.method.depth or median >= bound - 1e-12 * abs(median):
        return Stop.AS_ASKED
    if len(side.rungs) >= MOST_RUNGS // 2:
        return Stop.TOO_MANY_RUNGS
    if not run.windowed:
        return next_tilt(law, last, chain.lattice)
    medians, decades = np.array([(sign * rung.median, rung.decades) for rung in side.rungs]).T
    bulk = np.diff(quantiles(law.values, law.peak(Bias(0.0)), np.array([0.16, 0.5, 0.84]))).max()
    axis = Axis(last.origin, last.scale)
    if not axis.scale and math.isinf(bound):
        axis = axis_for(medians, decades, max(bulk, chain.lattice))
    widest = BIAS.widest_bent if axis.scale else max(bulk, BIAS.widest * (median - medians[0]))
    refused = side.attempt.slow + side.attempt.overshot
    return next_window(law, last, axis, widest, chain.lattice, run.method.depth, refused)


def end_pass(run: Run, side: Side, population: Population, chain: Kernel) -> None:
    """Tune the moves. Then accept the rung, refuse it, or leave the population to go on."""
    if not np.isfinite(population.values[:, -1]).all():  # some chains have had only failed calls
        require(population.moves < chain.max_thinning, "--model: nearly every call of it fails")
        population.values, population.moves = population.values[:, :0], 2 * population.moves
        return
    chain.adapt(population)
    chain.align([population])
    population.tally = population.tally[:0]
    if side.attempt.looking:
        _look(run, side, population)
    elif population.values.shape[1] > POPULATION.records:
        _judge(run, side, population, chain)


def _visitors(side: Side, values: np.ndarray) -> int:
    """How many chains have reached the attempt's aim."""
    aim = side.attempt.aim
    return int((side.sign * (values - aim) >= -1e-12 * abs(aim)).any(axis=1).sum())


def _look(run: Run, side: Side, population: Population) -> None:
    """Behind a wall, any value beyond the last one is taken, however improbable it is."""
    if visitors := _visitors(side, population.values):
        # The rung that follows must last some twenty times as long as such a value takes to find.
        moves = population.calls // (20 * visitors) if visitors < POPULATION.chains / 2 else 0
        side.attempt = Attempt(found=True, moves=moves)
    elif population.calls < POPULATION.least_look + POPULATION.look_share * side.calls:
        population.moves = math.ceil(1.5 * population.moves)
    else:
        beyond = [_visitors(side, r.values[np.isfinite(r.log_weights), None]) for r in side.routes]
        end_side(run, side, Stop.UNJOINED_ROUTE if any(beyond) else Stop.SUPPORT_ENDS)


def _judge(run: Run, side: Side, population: Population, chain: Kernel) -> None:
    values, attempt = after_burn_in(population), side.attempt
    tau, settled = decorrelation(values)
    if not side.rungs or run.method.theta_file is not None:  # there is no other bias to try
        if settled or population.moves > chain.max_thinning:
            if not (settled or side.rungs):
                raise Failure("the chain does not reach equilibrium even without a bias")
            _accept(run, side, population, chain, tau, settled)
        thin(population)
        return
    last = side.rungs[-1]
    overlap = shared(*(np.sort(side.sign * x.ravel()) for x in (last.values, values)))[0]
    moving = _visitors(side, values) >= POPULATION.least_visitors
    slowest = POPULATION.slowdown * max(last.moves, attempt.moves, 4) * 4**attempt.slow
    if overlap < POPULATION.least_overlap:
        attempt.too_far, attempt.overshot = attempt.step, attempt.overshot + 1
    elif not moving and values.shape[1] > POPULATION.records:
        attempt.too_short, attempt.moves = attempt.step, 2 * population.moves
    elif moving and settled:
        _accept(run, side, population, chain, tau, settled)
        return
    elif population.moves > min(slowest, chain.max_thinning):
        attempt.slow, attempt.moves = attempt.slow + 1, population.moves // 4
    else:
        thin(population)
        return
    _refuse(run, side, chain)


def _refuse(run: Run, side: Side, chain: Kernel) -> None:
    attempt = side.attempt
    attempt.refused, attempt.under_way = attempt.refused + 1, False
    attempt.moves = min(attempt.moves, chain.max_thinning // POPULATION.slowdown)
    most = POPULATION.window_attempts if run.windowed else POPULATION.tilt_attempts
    if attempt.slow >= POPULATION.slow_attempts:
        end_side(run, side, Stop.NO_MIXING)
    elif attempt.refused >= most:
        stuck = Stop.NO_MIXING if run.windowed else Stop.SUPPORT_ENDS
        end_side(run, side, Stop.JUMP if attempt.overshot else stuck)


def _accept(
    run: Run, side: Side, population: Population, chain: Kernel, tau: float, settled: bool
) -> None:
    values, bias = after_burn_in(population), Bias(*population.bias)
    log_z = length = 0.0
    fault = chain.fault(population.states)
    if side.rungs:
        last = side.rungs[-1]
        rise, distance = bridge(Bias(*last.bias), last.values, bias, values)
        log_z, length = last.log_z + rise, last.length + distance
        if not chain.lattice and _only_rounding(values, np.ptp(side.rungs[0].values)):
            fault = Stop.ROUNDING
        if fault and run.method.theta_file is None:
            end_side(run, side, fault)
            return
    moves, counts = population.moves, (population.calls, population.failures)
    rung = Rung(
        population.bias, values, moves, tau * moves, settled and not fault, log_z, length, *counts
    )
    rung.states = population.states[picked(max(chain.families, POPULATION.islands))]
    rung.tuning = population.tuning.copy()
    side.rungs.append(rung)
    side.attempt = Attempt()
    may_cut = run.method.theta_file is None
    if chain.routes and not routes.keep_up(side, population, chain.routes, may_cut):
        end_side(run, side, Stop.UNJOINED_ROUTE)


def _only_rounding(values: np.ndarray, bulk_width: float) -> bool:
    """Whether the values show a grid, and one so fine that it can only be that of the doubles."""
    gaps, scale = np.diff(np.unique(values)), max(abs(values.flat[0]), bulk_width)
    return len(gaps) > 0 and 1e-3 * gaps.sum() < gaps.min() < 1e-13 * scale
