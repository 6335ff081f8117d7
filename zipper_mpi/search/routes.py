"""Hidden routes: ways into the tail to which no local move leads from the population's own.

Scouts find them, importance sampling weighs them against the ladder, and the chains jump to those
that may matter. A route that is known to rule, and that no chain reaches, ends the side.
"""

from collections.abc import Iterator

import numpy as np

from ..numerics.bias import Bias
from ..numerics.streams import new_stream
from ..tempering.chain import Chain, Routes, Team, Worker
from ..tempering.parameters import ROUTES
from ..tempering.search_state import Population, Route, Rung, Side
from ..tempering.state import Purpose, Run
from .law import log_sum, log_weight, normalised


def _scout(worker: Worker, task: tuple[int, int, float, Rung, int]) -> tuple[Route | None, int]:
    worker.check()
    number, sign, depth, flat, entropy = task
    stream = new_stream(entropy, Purpose.SCOUT, sign + 1, number)
    assert worker.chain.routes
    return worker.chain.routes.scout(number, sign, depth, flat, flat.values, stream)


def _weigh(
    worker: Worker, task: tuple[Route, int, float, np.ndarray, tuple[int, ...]]
) -> tuple[Route, int]:
    worker.check()
    assert worker.chain.routes
    return worker.chain.routes.weigh(*task[:-1], new_stream(*task[-1]))


def _batch(team: Team) -> int:
    """Two tasks a rank even out their costs, but would overdraw a budget of calls."""
    return team.size * (2 if team.most_calls == np.inf else 1)


def send_scouts(run: Run, side: Side, team: Team, chain: Chain) -> Iterator[None]:
    """Find the side's routes, and weigh those that have no draws yet."""
    depth, flat = run.method.depth, side.rungs[0]
    while chain.routes and side.scouts < ROUTES.scouts:
        numbers = range(side.scouts, min(side.scouts + _batch(team), ROUTES.scouts))
        for result in team.map(_scout, [(n, side.sign, depth, flat, run.entropy) for n in numbers]):
            if result is None:
                break
            side.scouts += 1
            run.count_calls(side, result[1])
            _add(side.routes, result[0], chain)
        if side.scouts == ROUTES.scouts:
            side.routes = sorted(side.routes, key=lambda r: (-r.scouts, r.amplitude))[: ROUTES.most]
        yield
    while new := [n for n, route in enumerate(side.routes) if not len(route.values)]:
        key = run.entropy, Purpose.ROUTE, side.sign + 1, len(side.rungs)
        tasks = [(side.routes[n], side.sign, depth, flat.values, (*key, n)) for n in new]
        for number, weighed in zip(new, team.map(_weigh, tasks[: _batch(team)]), strict=False):
            if weighed:
                side.routes[number] = weighed[0]
                run.count_calls(side, weighed[1])
                if weighed[0].relearned:  # it may turn out to have mattered before
                    del side.rungs[_first_miss(side, number) :]
        yield


def _add(routes: list[Route], route: Route | None, chain: Chain) -> None:
    if route and chain.routes:
        chain.align([*routes, route])
        if known := next((one for one in routes if chain.routes.same(one, route)), None):
            known.scouts += 1
        else:
            routes.append(route)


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
