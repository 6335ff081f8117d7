"""Hidden routes: ways into the tail to which no local move leads from the population's own.

Scouts find them, importance sampling weighs them against the ladder, and the chains jump to those
that may matter. A route that is known to rule, and that no chain reaches, ends the side.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.bias import Bias
from ..numerics.streams import new_stream
from .histogram import log_sum, log_weight, normalised
from .kernel import Executor, Routes, Worker
from .parameters import ROUTES
from .types import Event, Population, Purpose, Route, Run, Rung, Side


class _Task(NamedTuple):
    """That of a scout, or with a route, that of weighing it."""

    number: int
    sign: int
    depth: float
    unbiased: Rung
    key: tuple[int, ...]  # of its stream
    route: Route | None = None


def _perform(worker: Worker, task: _Task) -> tuple[Route | None, int]:
    worker.check()
    number, sign, depth, unbiased, key, route = task
    routes, stream = worker.kernel.routes, new_stream(*key, number)
    assert routes
    if route:
        return routes.weigh(route, sign, depth, unbiased.values, stream)
    return routes.scout(number, sign, depth, unbiased, unbiased.values, stream)


def _tasks(run: Run, side: Side, routes: Routes) -> list[_Task]:
    """The scouts that are still to go, and after them the routes that have no draws yet."""
    first = side.rungs[0]
    unbiased = Rung(first.bias, states=first.states[:1], tuning=first.tuning, values=first.values)
    common = side.sign, side.depth, unbiased
    key = run.entropy, Purpose.SCOUT, side.sign + 1
    scouts = [_Task(number, *common, key) for number in range(side.scouts, routes.scouts)]
    new = [(number, route) for number, route in enumerate(side.routes) if not len(route.values)]
    later = run.entropy, Purpose.ROUTE, side.sign + 1, len(side.rungs)
    return scouts or [_Task(number, *common, later, route) for number, route in new]


def send_scouts(run: Run, executor: Executor, sides: list[Side]) -> Iterator[Event]:
    """Find the routes of these sides, and weigh them."""
    # Two tasks a rank even out their costs, but would overdraw a budget of calls.
    routes, most = executor.kernel.routes, executor.size * (1 + math.isinf(executor.most_calls))
    while routes and (
        batch := [(s, task) for s in sides for task in _tasks(run, s, routes)][:most]
    ):
        results = executor.map(_perform, [task for _, task in batch])
        for (side, task), result in zip(batch, results, strict=True):
            if result is None:
                break
            route, calls = result
            run.calls += calls
            if task.route and route:
                side.routes[task.number] = route
                if route.relearned:  # it may turn out to have mattered before
                    side.cut(_first_miss(side, route, routes))
            else:
                _add(side, route, routes)
        yield Event.SEARCHING


def _add(side: Side, route: Route | None, routes: Routes) -> None:
    """Take in what the next scout has found. After the last, only the likeliest routes stay."""
    side.scouts += 1
    if route:
        if known := next((one for one in side.routes if routes.same(one, route)), None):
            known.scouts += 1
        else:
            side.routes.append(route)
    if side.scouts == routes.scouts:
        side.routes = sorted(side.routes, key=lambda r: (-r.scouts, r.amplitude))[: ROUTES.most]


def log_share(route: Route, bias: Bias, log_z: float) -> float:
    """ln of the route's weight under the bias, over the weight that the ladder knows of."""
    return log_sum(route.log_weights + log_weight(bias, route.values)) - log_z


def _rules(route: Route, rung: Rung) -> bool:
    """Whether it outweighs the ladder even without its weightiest draw, which may be a fluke."""
    logs = np.sort(route.log_weights + log_weight(rung.bias, route.values))
    return log_sum(logs[:-1]) - rung.log_z > ROUTES.log_rules


def _amplitude(route: Route, bias: Bias) -> float:
    """How far along the route its states under this bias lie."""
    logs = np.maximum(route.log_weights + log_weight(bias, route.values), -1e300)
    return float((normalised(logs) * route.amplitudes).sum())


def _visits(rung: Rung, route: Route, routes: Routes) -> float:
    """The share of the rung's population that was on the route."""
    return routes.share(rung, route, _amplitude(route, rung.bias))


def offer_routes(side: Side, population: Population, routes: Routes, log_z: float) -> None:
    """Let the population jump to the routes that may matter under its bias."""
    offers = [
        (share, route, _amplitude(route, population.bias))
        for route in side.routes
        if (share := log_share(route, population.bias, log_z)) > ROUTES.log_worth_a_jump
    ]
    routes.offer(population, [offer[1:] for offer in sorted(offers, key=lambda offer: -offer[0])])


def _first_miss(side: Side, route: Route, routes: Routes) -> int:
    """The first rung in which the route matters and was not visited, or else their number."""
    for place, (last, rung) in enumerate(zip(side.rungs, side.rungs[1:], strict=False), 1):
        matters = log_share(route, rung.bias, rung.log_z) > ROUTES.log_matters
        if matters and last.decades > ROUTES.open_decades and not _visits(rung, route, routes):
            return place
    return len(side.rungs)


def keep_up(side: Side, routes: Routes) -> int:
    """Compare a new rung with the routes. If it has missed one, how many rungs are sound; or 0.

    A route to which most of the population has just moved is learned anew from it.
    """
    rung, earlier = side.rungs[-1], side.rungs[-3:][0]
    for number, route in enumerate(side.routes):
        visits = _visits(rung, route, routes)
        if not visits and _rules(route, rung):
            return min(_first_miss(side, route, routes), len(side.rungs) - 1)
        is_hidden = earlier.decades > ROUTES.open_decades and not route.relearned
        if is_hidden and visits > 0.5 > _visits(earlier, route, routes):
            side.routes[number] = routes.relearned(rung, route, _amplitude(route, rung.bias))
    return 0
