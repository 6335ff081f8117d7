"""Lay a trail of windows outward from the bulk, by samples alone, until the depth or an end.

Rank 0 plans each probe on the law that the earlier ones give, and judges its result.
"""

import math
from collections.abc import Iterator

import numpy as np

from zipper_mpi.errors import NotConverged
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.overlap import shared

from ..chain import Chain, Team
from ..state import Purpose, Run, Trail
from .axis import Axis
from .law import Law, axis_for, mirrored, next_centre, window_at
from .pilot import NO_MIXING
from .probes import PROBE_SAMPLES, Probe, Probed, run_probes
from .walk import JUMP, ROUNDING, only_rounding, support_ends

STRIDES = (0.87, 0.8, 0.7, 0.7, 0.6, 0.6)  # the last probe's quantile, after 0, 1, ... refusals
MOST_ATTEMPTS = 1500
MOST_WORK = 25  # times that of the slowest probe that is worth waiting for
RETREAT, MOST_RETREATS = 3, 12


def law_of(trails: list[Trail], side: int, rough: bool = False) -> Law:
    """What the probes know of side * x. A `rough` law thins all but the latest probes."""
    # Only now, as they load scipy, which a ladder of tilts does without.
    from zipper_mpi.reweighting.estimates import Glued
    from zipper_mpi.reweighting.pooling import pool_series

    probes = [pair for trail in trails for pair in zip(trail.values, trail.biases, strict=True)]
    if rough and len(probes) > 20:
        probes[1:-6] = [(values[::4], bias) for values, bias in probes[1:-6]]
    series, biases = zip(*sorted(probes, key=lambda pair: np.median(pair[0])), strict=True)
    glued = Glued(pool_series(series, 1), np.array(biases))
    # Sums in another order give the same value in different last digits.
    x = glued.values
    starts = np.flatnonzero(np.append(True, np.diff(x) > 1e-13 * np.abs(x[1:])))
    logs = np.logaddexp.reduceat(glued.log_weights(), starts)
    return Law(x[starts], logs - np.logaddexp.reduce(logs)).mirrored(side)


def lay_trails(run: Run, team: Team, chain: Chain) -> Iterator[None]:
    while going := [trail for trail in run.trails if not trail.finished]:
        plans = [(trail, _plan(trail, run, chain)) for trail in going]
        pending = [(trail, probe) for trail, probe in plans if probe]
        results = run_probes(team, chain, [probe for _, probe in pending])
        for (trail, probe), result in zip(pending, results, strict=True):
            if result:
                _judge(trail, probe, result, chain)
        yield


def _end(trail: Trail, obstacle: str = "") -> None:
    trail.finished, trail.obstacle = True, obstacle


def _plan(trail: Trail, run: Run, chain: Chain) -> Probe | None:
    side, key = trail.side, (run.entropy, Purpose.TRAIL, trail.side + 1, trail.attempts)
    if not trail.biases:
        return Probe(key, side, Bias(0.0))
    try:
        law, last = law_of([trail], side, rough=True), mirrored(Bias(*trail.biases[-1]), side)
    except NotConverged:
        for history in _histories(trail):
            history.pop()
        _end(trail, JUMP)
        return None
    peak, stride = law.peak(last), STRIDES[trail.refusals]
    trail.decades = law.decades(peak.median)
    if trail.decades >= run.method.depth or side * peak.median == chain.bounds[side > 0]:
        _end(trail)
        return None
    if trail.attempts >= MOST_ATTEMPTS or trail.spent > MOST_WORK * PROBE_SAMPLES * chain.patience:
        _end(trail, "the warm-up has used up its budget")
        return None
    if not trail.scale and math.isinf(chain.bounds[side > 0]):
        trail.origin, trail.scale = axis_for(law, peak.median)
    if trail.scale and peak.median < law.x[-1]:  # an edge is looked at on the plain axis
        law = Law(law.values, law.logs, Axis(trail.origin, trail.scale))
        peak = law.peak(last)
    centre = next_centre(law, peak, stride, run.method.depth)
    if centre is None:
        bias = _push(trail, last, peak.median) if trail.gap else _wall(peak.median, chain.lattice)
    elif (width := max(peak.width, centre - peak.median)) < 1e-140 or law.axis.value(
        centre
    ) > 1e140:
        _end(trail, "W leaves the range of floating point")
        return None
    elif width < 1e-11 * abs(centre) and not chain.lattice:
        _end(trail, ROUNDING)
        return None
    else:
        bias = window_at(law, centre, width, max(centre + 5 * width, law.x[-1]), trail.stiffness)
    level = bias.high if centre is None else bias.centre
    if bias.centre > side * trail.seed_level:
        trail.seeds = []
    return Probe(
        key,
        side,
        mirrored(bias, side),
        trail.states[-1],
        trail.tunings[-1],
        trail.moves[-1],
        seeds=trail.seeds,
        scout_level=side * level if centre is None or len(trail.biases) % 3 == 2 else None,
        at_edge=centre is None,
        looking=centre is None and not trail.gap,
        hopping=centre is not None and centre > peak.median + 10 * peak.width,
    )


def _wall(edge: float, lattice: bool) -> Bias:
    """A bias that never steps back from the edge, and takes any value beyond."""
    margin = 0.5 if lattice else 1e-9 * abs(edge) or 1e-100
    return Bias(1e4 / margin, 0.0, edge, high=edge + margin)


def _next_push(trail: Trail) -> float:
    return min(3 + 1.5 * trail.too_weak, (trail.too_weak + trail.too_strong) / 2)


def _push(trail: Trail, last: Bias, edge: float) -> Bias:
    """The last bias, made steeper by a push across the gap."""
    tilt = last.slope(edge) + last.curvature * trail.gap / 2 + _next_push(trail) / trail.gap
    return Bias(tilt, last.curvature, edge, high=edge + trail.gap)


def _judge(trail: Trail, probe: Probe, result: Probed, chain: Chain) -> None:
    trail.attempts, trail.spent = trail.attempts + 1, trail.spent + result.moves * PROBE_SAMPLES
    side, values = trail.side, np.sort(trail.side * result.values)
    if not trail.biases:
        _accept(trail, probe, result)
        if result.trouble:
            _end(trail, result.trouble)
        return
    if probe.at_edge:
        beyond = values[values >= side * probe.bias.centre + _margin(probe)]
        _judge_edge(trail, probe, result, beyond, chain)
        return
    if result.takeover and _retreat(trail, probe, result, chain):
        return
    overlap = shared(np.sort(side * trail.values[-1]), values)[0]
    if not chain.lattice and only_rounding(
        values, np.ptp(np.quantile(trail.values[0], [0.2, 0.8]))
    ):
        _end(trail, ROUNDING)
        return
    if not result.trouble and (overlap >= 0.15 or probe.hopping):
        _accept(trail, probe, result)
        return
    patience = len(STRIDES) if not result.trouble else 3 if result.trouble == NO_MIXING else 2
    if trail.refusals + 1 >= patience:
        _end(trail, result.trouble or JUMP)
        return
    trail.refusals, trail.stiffness = trail.refusals + 1, max(1, 4 * trail.stiffness)


def _margin(probe: Probe) -> float:
    return 1e-10 * abs(probe.bias.centre) or 1e-101


def _judge_edge(
    trail: Trail, probe: Probe, result: Probed, beyond: np.ndarray, chain: Chain
) -> None:
    """Look whether anything lies beyond the last value, then find the push that reaches it."""
    edge, share = trail.side * probe.bias.centre, len(beyond) / len(result.values)
    if probe.looking and not len(beyond):
        _end(trail, support_ends(probe.bias.centre * chain.unit))
    elif probe.looking:
        trail.gap = beyond[0] - edge
        trail.seeds = chain.routes.starts(result.tuning) if chain.routes else []
        trail.seed_level = trail.side * beyond[-1]
    elif result.trouble and result.trouble != NO_MIXING:
        _end(trail, result.trouble)
    elif not result.trouble and 0.03 < share < 0.9:
        _accept(trail, probe, result)
    else:
        push = _next_push(trail)
        if push > 2000 or trail.too_strong - trail.too_weak < 0.5:
            _end(trail, JUMP)
        trail.too_weak, trail.too_strong = (
            (push, trail.too_strong) if share < 0.5 else (trail.too_weak, push)
        )


def _histories(trail: Trail) -> list[list]:
    return [trail.biases, trail.values, trail.states, trail.tunings, trail.moves]


def _accept(trail: Trail, probe: Probe, result: Probed) -> None:
    entries = (
        np.array(probe.bias, float),
        result.values,
        result.state,
        result.tuning,
        result.next_moves,
    )
    for history, entry in zip(_histories(trail), entries, strict=True):
        history.append(entry)
    trail.refusals, trail.stiffness = 0, trail.stiffness / 3 * (trail.stiffness > 0.3)
    trail.gap, trail.too_weak, trail.too_strong = 0.0, 0.0, math.inf


def _retreat(trail: Trail, probe: Probe, result: Probed, chain: Chain) -> bool:
    """A route that rules where it is found was missed before. Go back, and take it along."""
    count = len(trail.biases)
    followed = trail.seeds and count > trail.retreated_to  # it was looked for at the last probe
    if count == 1 or followed or trail.retreats >= MOST_RETREATS or not chain.routes:
        return False
    if not trail.seeds:
        trail.seeds, trail.seed_level = chain.routes.starts(result.tuning), probe.bias.centre
    trail.retreated_to, trail.retreats = max(1, count - RETREAT), trail.retreats + 1
    for history in _histories(trail):
        del history[trail.retreated_to :]
    trail.refusals = 0
    return True
