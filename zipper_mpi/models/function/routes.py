"""Routes: families of states that give the same W, and between which no local move leads.

Scouts look for them, each is followed from rung to rung, and jumps join them.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zipper_mpi.errors import InputError
from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import generator_from

from .layout import ACCEPTED, JUMP, LEAP, ROUTES, SHIFT, Z_HIGH, Z_LOW, Tuning, parts
from .tuner import Shape

if TYPE_CHECKING:
    from .chain import VectorChain

INFLATED, ORTHOGONAL, SPARSE = range(3)  # the kinds of scout
APART = 9.0  # the least squared distance between two routes' centres


@dataclass
class Route:
    state: np.ndarray
    shape: Shape

    def is_apart_from(self, other: "Route") -> bool:
        distance = np.sum((self.shape.centres - other.shape.centres) ** 2)
        return distance > APART + 4 * (self.shape.noise + other.shape.noise)

    def lead_over(self, other: "Route") -> float:
        """The excess of its mean value, in standard errors. It gains weight where that points."""
        both = self.shape.values, other.shape.values
        scale = max(np.ptp(np.concatenate(both)), 1e-300)
        a, b = ((values - both[0][0]) / scale for values in both)
        variance = sum(x.var() * integrated_time(x) / len(x) for x in (a, b))
        return float(a.mean() - b.mean()) / math.sqrt(variance + 1e-6)


class RouteFinder:
    scouts = 3

    def __init__(self, chain: "VectorChain") -> None:
        self._chain, self._n = chain, chain.size

    def starts(self, tuning: np.ndarray) -> list[np.ndarray]:
        named = parts(tuning, self._n)
        return [self._chain.state_at(z) for z in named.places[1 : 1 + int(named.facts[ROUTES])]]

    def scout(
        self, kind: int, side: int, level: float, tuning: np.ndarray, stream: np.ndarray
    ) -> np.ndarray | None:
        """Of many wild draws that pass the level, one that the known routes explain least."""
        n, generator, named = self._n, generator_from(stream), parts(tuning, self._n)
        count = int(np.clip(300_000 // n, 200, 3000))
        z = generator.normal(size=(count, n))
        known = named.centres[: 1 + int(named.facts[ROUTES])]
        known = known / np.maximum(np.linalg.norm(known, axis=1, keepdims=True), 1e-9)
        if kind == SPARSE:  # a few entries, or a stretch of them, far out
            sizes = generator.choice([-1, 1], count) * generator.uniform(3, 8, count)
            sizes *= np.where(generator.random(count) < 0.2, 3, 1)
            lengths = np.where(generator.random(count) < 0.6, 1, n ** generator.random(count))
            offsets = (np.arange(n) - generator.integers(n, size=(count, 1))) % n
            z += (offsets < lengths[:, None]) * (sizes / lengths**0.25)[:, None]
        else:
            z *= generator.choice([2, 3, 5, 8], (count, 1))
            for direction in known if kind == ORTHOGONAL else ():
                z -= np.outer(np.maximum(z @ direction, 0), direction)
        z = np.clip(z, Z_LOW + 1, Z_HIGH - 0.3)
        excess = side * (self._chain.evaluate(z)[0] - level)
        passing = np.flatnonzero(np.isfinite(excess) & (excess >= 0))
        if not len(passing):
            return None
        if kind == INFLATED:  # the furthest: the route that rules beyond may be here already
            return self._chain.state_at(z[passing[excess[passing].argmax()]])
        explained = (z[passing] @ known.T).max(axis=1)
        least = passing[np.argsort(explained, kind="stable")[: 1 + len(passing) // 10]]
        return self._chain.state_at(z[generator.choice(least)])

    def follow(
        self, bias: Bias, state: np.ndarray, tuning: np.ndarray, stream: np.ndarray
    ) -> Route | None:
        """Let a state settle under the bias, by local moves alone."""
        tuner, state, tuning = self._chain.tuner, state.copy(), tuning.copy()
        named = parts(tuning, self._n)
        named.bias[:], named.facts[ROUTES], named.scales[SHIFT] = bias, 0, 0.3
        named.weights[:], named.centres[0], named.widths[0] = named.weights * 0, 0, 1
        try:
            for _ in range(2):
                tuner.fit_moves(state, stream, tuning, LEAP)
                shape = tuner.learn(state, stream, tuning)
        except InputError:  # the model fails where this scout stands, and no chain has been
            return None
        return Route(state, shape)

    def join(
        self,
        bias: Bias,
        side: int,
        state: np.ndarray,
        tuning: np.ndarray,
        stream: np.ndarray,
        found: list[Route | None],
        known: int,
    ) -> bool:
        """Put the routes that matter in the tuning. `found[0]` is that of the state.

        True if one that is not among the first `known` takes over, so that it was missed before.
        Side 0 keeps all routes.
        """
        chain, named = self._chain, parts(tuning, self._n)
        named.bias[:] = bias
        routes: list[tuple[Route, bool]] = []
        for number, route in enumerate(found):
            if route and all(route.is_apart_from(other) for other, _ in routes):
                routes.append((route, number >= known))
        routes = routes[: len(named.weights) - 1]
        _install(named, [route for route, _ in routes], np.ones(len(routes)), chain)
        if len(routes) < 2:
            return False
        chain.tuner.fit_moves(state, stream, tuning)
        chain.visits[:] = 0
        chain.run(state, stream, tuning, 2 * chain.tuner.budget(tuning))
        shares = chain.visits[1 : len(routes) + 1] / max(chain.visits.sum(), 1)
        leads = np.array(
            [side * route.lead_over(routes[shares.argmax()][0]) for route, _ in routes]
        )
        # A route is dropped once it is unvisited and losing, or unvisited, alike and out of reach.
        matters = [
            share > 0
            or lead > 3
            or not side
            or (lead > -3 and self._can_leave(route, tuning, stream))
            for (route, _), share, lead in zip(routes, shares, leads, strict=True)
        ]
        order = [i for i in np.lexsort((-leads, -shares, leads <= 3)) if matters[i]]
        order = order[: len(named.weights) - 1 - self.scouts * abs(side)]
        _install(named, [routes[i][0] for i in order], shares[order], chain)
        return any(
            new and (share > 0.9 or (share > 0.2 and side * route.lead_over(routes[0][0]) > 3))
            for (route, new), share in zip(routes, shares, strict=True)
        )

    def _can_leave(self, route: Route, tuning: np.ndarray, stream: np.ndarray) -> bool:
        self._chain.tally[:] = 0
        self._chain.run(route.state.copy(), stream, tuning, 1500)
        return bool(self._chain.tally[JUMP, ACCEPTED])


def _install(named: Tuning, routes: list[Route], shares: np.ndarray, chain: "VectorChain") -> None:
    routes = routes if len(routes) > 1 else []
    named.facts[ROUTES], named.weights[:], named.shares[JUMP] = len(routes), 0, 0
    for row, route in enumerate(routes, 1):
        named.centres[row], named.widths[row] = route.shape.centres, route.shape.widths
        named.places[row], named.weights[row] = chain.scores(route.state), shares[row - 1] + 0.02
    named.weights[0] = 0.2
    named.weights[:] /= named.weights.sum()
