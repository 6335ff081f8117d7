"""Hidden routes: ways into the tail to which no local move leads from the population's own.

Scouts find them, importance sampling weighs them against the ladder, and the chains jump to those
that may matter. A route that is known to rule, and that no chain reaches, ends the side.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.bias import Bias
from ..numerics.streams import new_stream
from .histogram import log_sum, log_weight, normalised
from .kernel import Executor, Kernel, Routes, Worker
from .parameters import ROUTES
from .types import Population, Purpose, Route, Run, Rung, Side


class _Errand(NamedTuple):
    """A scout's task, or with a route, that of weighing it."""

    number: int
    sign: int
    depth: float
    flat: Rung
    key: tuple[int, ...]  # of its stream
    route: Route | None = None


def _run_errand(worker: Worker, errand: _Errand) -> tuple[Route | None, int]:
    worker.check()
    number, sign, depth, flat, key, route = errand
    routes, stream = worker.kernel.routes, new_stream(*key, number)
    assert routes
    if route:
        return routes.weigh(route, sign, depth, flat.values, stream)
    return routes.scout(number, sign, depth, flat, flat.values, stream)


def _errands(run: Run, side: Side, count: int) -> list[_Errand]:
    """The scouts that are still to go, and after them the routes that have no draws yet."""
    common = side.sign, run.method.depth, side.rungs[0]
    key = run.entropy, Purpose.SCOUT, side.sign + 1
    scouts = [_Errand(number, *common, key) for number in range(side.scouts, count)]
    new = [(number, route) for number, route in enumerate(side.routes) if not len(route.values)]
    later = run.entropy, Purpose.ROUTE, side.sign + 1, len(side.rungs)
    return scouts or [_Errand(number, *common, later, route) for number, route in new]


def send_scouts(run: Run, sides: list[Side], executor: Executor, chain: Kernel) -> Iterator[None]:
    """Find the routes of these sides, and weigh them."""
    # Two tasks a rank even out their costs, but would overdraw a budget of calls.
    most = executor.size * (2 if executor.most_calls == np.inf else 1)
    while chain.routes and (
        batch := [(s, one) for s in sides for one in _errands(run, s, chain.routes.scouts)][:most]
    ):
        results = executor.map(_run_errand, [errand for _, errand in batch])
        for (side, errand), result in zip(batch, results, strict=True):
            if result is None:
                break
            route, calls = result
            run.count_calls(side, calls)
            if errand.route and route:
                side.routes[errand.number] = route
                if route.relearned:  # it may turn out to have mattered before
                    del side.rungs[_first_miss(side, errand.number) :]
            else:
                _add(side, route, chain)
        yield


def _add(side: Side, route: Route | None, chain: Kernel) -> None:
    """Take in what the next scout has found. After the last, only the likeliest routes stay."""
    side.scouts += 1
    if route and chain.routes:
        if known := next((one for one in side.routes if chain.routes.same(one, route)), None):
            known.scouts += 1
        else:
            side.routes.append(route)
    if chain.routes and side.scouts == chain.routes.scouts:
        side.routes = sorted(side.routes, key=lambda r: (-r.scouts, r.amplitude))[: ROUTES.most]


def log_share(route: Route, bias: Bias, log_z: float) -> float:
    """ln of the route's weight under the bias, over the weight that the ladder knows of."""
    return log_sum(route.log_weights + log_weight(bias, route.values)) - log_z


def _rules(route: Route, bias: Bias, log_z: float) -> bool:
    """Whether it outweighs the ladder even without its weightiest draw, which may be a fluke."""
    logs = np.sort(route.log_weights + log_weight(bias, route.values))
    return log_sum(logs[:-1]) - log_z > ROUTES.log_rules


def _amplitude(route: Route, bias: Bias) -> float:
    """How far along the route its states under this bias lie."""
    logs = np.maximum(route.log_weights + log_weight(bias, route.values), -1e300)
    return float((normalised(logs) * route.amplitudes).sum())


def offer_routes(side: Side, population: Population, routes: Routes, log_z: float) -> None:
    """Let the population jump to the routes that may matter under its bias."""
    bias, offers = Bias(*population.bias), []
    if side.rungs[-1].decades > ROUTES.open_decades or side.attempt.looking:
        offers = [
            (share, route, _amplitude(route, bias))
            for route in side.routes
            if (share := log_share(route, bias, log_z)) > ROUTES.log_worth_a_jump
        ]
    routes.offer(population, [offer[1:] for offer in sorted(offers, key=lambda offer: -offer[0])])


def _first_miss(side: Side, number: int) -> int:
    """The first rung in which the route matters and was not visited, or else their number."""
    for place, (last, rung) in enumerate(zip(side.rungs, side.rungs[1:], strict=False), 1):
        weight = log_share(side.routes[number], Bias(*rung.bias), rung.log_z)
        hidden = last.decades > ROUTES.open_decades and rung.route_shares[number] == 0
        if hidden and weight > ROUTES.log_matters:
            return place
    return len(side.rungs)


def keep_up(side: Side, population: Population, routes: Routes, may_cut: bool) -> bool:
    """Compare a new rung with the routes. False if the side has been cut, as it missed one."""
    rung, bias = side.rungs[-1], Bias(*population.bias)
    offers = [(route, _amplitude(route, bias)) for route in side.routes]
    rung.route_shares = np.array([routes.share(population, *offer) for offer in offers])
    for number, (route, share) in enumerate(zip(side.routes, rung.route_shares, strict=True)):
        late = len(side.rungs) > 2 and side.rungs[-3].decades > ROUTES.open_decades
        if (
            share > 0.5
            and late
            and side.rungs[-3].route_shares[number] < 0.5
            and not route.relearned
        ):
            side.routes[number] = routes.relearned(population, *offers[number])
        elif share == 0 and _rules(route, bias, rung.log_z):
            rung.settled = False
            if may_cut:
                del side.rungs[min(_first_miss(side, number), len(side.rungs) - 1) :]
                return False
    return True
