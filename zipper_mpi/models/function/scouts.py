"""The hidden routes of a user's model: send scouts, weigh what they find, and offer jumps to it."""

import math
from dataclasses import replace

import numpy as np

from zipper_mpi.moves import tuner
from zipper_mpi.moves import tuning as t
from zipper_mpi.moves.jump import log_density
from zipper_mpi.moves.routes import amplitude_of, are_apart, scaled
from zipper_mpi.moves.state import VALUE, scores
from zipper_mpi.moves.wild_draws import WILD_SCOUTS, effort, reach_for
from zipper_mpi.tempering.chain import Holder
from zipper_mpi.tempering.parameters import MOVES, ROUTES
from zipper_mpi.tempering.search_state import Population, Route

from .runner import Runner
from .scout import Scout


def _law_of(route: Route) -> np.ndarray:
    return t.parts(route.tuning[0]).laws[0]


class Scouts:
    def __init__(self, runner: Runner) -> None:
        self._runner, draws = runner, WILD_SCOUTS * effort(ROUTES.draws, runner.evaluator.size)
        self.description = (
            f"Hidden routes were looked for in {draws:,} wild draws on each side, which pushed all "
            "entries, groups that cover every entry, and stretches, and with the known route "
            "turned down; a route that shows in none of these would be missed."
        )

    def scout(
        self,
        number: int,
        sign: int,
        depth: float,
        flat: Holder,
        bulk: np.ndarray,
        stream: np.ndarray,
    ) -> tuple[Route | None, int]:
        scout = Scout(self._runner, sign, bulk, stream)
        route = scout.find(number, depth, flat.states[0])
        if route:
            route.amplitude = amplitude_of(_law_of(route))
        return route if route and route.amplitude > ROUTES.least_amplitude else None, scout.calls

    def weigh(
        self, route: Route, sign: int, depth: float, bulk: np.ndarray, stream: np.ndarray
    ) -> tuple[Route, int]:
        """The draws come from a mixture of the route's laws at amplitudes that lie 1 apart."""
        route = replace(route, states=route.states.copy(), tuning=route.tuning.copy())
        n, scout = len(scores(route.states[0])), Scout(self._runner, sign, bulk, stream)
        if not route.relearned:
            scout.follow(route, effort(ROUTES.refining_moves, n), ROUTES.most_slopes)
        amplitudes = np.arange(ROUTES.least_amplitude, reach_for(depth) + 3)
        laws, rows = [scaled(_law_of(route), amplitude) for amplitude in amplitudes], []
        for amplitude, law in zip(amplitudes, laws, strict=True):
            centres, widths = t.centres_and_widths(law)
            for _ in range(ROUTES.draws_per_amplitude):
                z = centres + widths * scout.generator.normal(size=n)
                densities = np.array([log_density(z, other) for other in laws]) + (z * z).sum() / 2
                weight = -np.logaddexp.reduce(densities) - math.log(ROUTES.draws_per_amplitude)
                value = scout.at(z, route.states[0])[VALUE]
                # A draw that the standard law explains as well is not on the route.
                if not (math.isfinite(value) and densities.max() > ROUTES.least_amplitude**2 / 2):
                    value, weight = route.level, -math.inf
                rows.append((amplitude, value, weight))
        route.amplitudes, route.values, route.log_weights = np.array(rows).T
        return route, scout.calls

    def same(self, one: Route, other: Route) -> bool:
        amplitude = min(one.amplitude, other.amplitude)
        return not are_apart(*(scaled(_law_of(route), amplitude) for route in (one, other)))

    def offer(self, population: Population, routes: list[tuple[Route, float]]) -> None:
        """Laws that no chain has used are dropped. The others stay as they were learned."""
        both = np.array([t.parts(half).laws for half in population.tuning])
        weights, small = (
            both[:, :, t.WEIGHT].mean(axis=0),
            len(scores(population.states[0])) <= ROUTES.small,
        )
        pairs: list[np.ndarray] = []
        offered = [np.array([scaled(_law_of(route), amplitude)] * 2) for route, amplitude in routes]
        order = np.argsort(-weights, kind="stable")
        used = [both[:, row] for row in order if weights[row] > 1.001 * MOVES.least_kind]
        for pair in used[:2] + offered[:1] + used[2:] + offered[1:]:
            if len(pairs) < ROUTES.laws[small] and all(are_apart(pair[0], old[0]) for old in pairs):
                pairs.append(pair)
        halves = zip(population.tuning, zip(*pairs, strict=True), strict=True)
        population.tuning = np.array([t.with_laws(half, list(laws)) for half, laws in halves])
        for half in population.tuning:
            tuner.share_time(t.parts(half), self._runner.call_cost)

    def _laws_on(self, population: Population, route: Route, amplitude: float) -> list[np.ndarray]:
        ours = scaled(_law_of(route), amplitude)
        laws = (law for half in population.tuning for law in t.parts(half).laws)
        return [law for law in laws if not are_apart(law, ours)]

    def share(self, population: Population, route: Route, amplitude: float) -> float:
        laws = self._laws_on(population, route, amplitude)
        return round(sum(law[t.WEIGHT] - MOVES.least_kind for law in laws) / 2, 9)

    def relearned(self, population: Population, route: Route, amplitude: float) -> Route:
        law = max(self._laws_on(population, route, amplitude), key=lambda law: law[t.WEIGHT])
        tuning = t.with_laws(population.tuning[0], [law])[None]
        return Route(population.states[:1].copy(), tuning, route.level, relearned=True)
