"""The hidden routes of a user's model: send scouts, weigh what they find, and offer jumps to it."""

import math
from dataclasses import replace

import numpy as np

from zipper_mpi.engine.kernel import Holder
from zipper_mpi.engine.types import Population, Route, Rung

from .moves import adaptation as tuner
from .moves import tuning as t
from .moves.parameters import MOVES, SCOUTS
from .moves.proposals import log_density
from .moves.state import VALUE, normals
from .moves.tuning import amplitude_of
from .runner import Runner, align
from .scout import WILD_SCOUTS, Scout, effort, reach_for


def _law_at(route: Route, amplitude: float) -> np.ndarray:
    """Past a threshold its scores gain nothing more, and the route goes on by its second law."""
    law, *onward = t.parts(route.tuning[0]).laws
    if not onward or amplitude <= (own := amplitude_of(law)):
        return scaled(law, amplitude)
    centres, widths = t.centres_and_widths(law)
    further = t.centres_and_widths(scaled(onward[0], amplitude - own))[0]
    return t.new_law(centres + further, widths, MOVES.least_kind)


class Scouts:
    scouts = SCOUTS.scouts

    def __init__(self, runner: Runner) -> None:
        self._runner, draws = runner, WILD_SCOUTS * effort(SCOUTS.draws, runner.evaluator.size)
        self.description = (
            "A tail can also come from a second, rarer mechanism, which small changes of typical "
            f"runs of the model never reach. To look for one, the model was called {draws:,} times "
            "for each tail with some or all of its random numbers set to extreme values; a "
            "mechanism that showed in none of those calls would be missing from the result."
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
        scout, model = Scout(self._runner, sign, bulk, stream), self._runner.evaluator
        with model.limited_draws(model.wild_limit(flat.states[0])):
            route = scout.find(number, depth, flat.states[0])
        if route:
            route.amplitude = amplitude_of(t.parts(route.tuning[0]).laws[0])
        return route if route and route.amplitude > SCOUTS.least_amplitude else None, scout.calls

    def weigh(
        self, route: Route, sign: int, depth: float, bulk: np.ndarray, stream: np.ndarray
    ) -> tuple[Route, int]:
        route = replace(route, states=route.states.copy(), tuning=route.tuning.copy())
        scout, model = Scout(self._runner, sign, bulk, stream), self._runner.evaluator
        with model.limited_draws(model.wild_limit(route.states[0])):
            self._draw(route, scout, depth)
        return route, scout.calls

    def _draw(self, route: Route, scout: Scout, depth: float) -> None:
        """The draws come from a mixture of the route's laws at amplitudes that lie 1 apart."""
        n = len(normals(route.states[0]))
        if not route.relearned:
            scout.follow(route, effort(SCOUTS.refining_moves, n), SCOUTS.most_slopes)
            scout.look_onward(route)
        draws = SCOUTS.draws_per_amplitude[len(t.parts(route.tuning[0]).laws) - 1]
        amplitudes = np.arange(SCOUTS.least_amplitude, reach_for(depth) + 3)
        laws, rows = [_law_at(route, amplitude) for amplitude in amplitudes], []
        for amplitude, law in zip(amplitudes, laws, strict=True):
            centres, widths = t.centres_and_widths(law)
            for _ in range(draws):
                z = centres + widths * scout.generator.normal(size=n)
                densities = np.array([log_density(z, other) for other in laws]) + (z * z).sum() / 2
                weight = -np.logaddexp.reduce(densities) - math.log(draws)
                value = scout.at(z, route.states[0])[VALUE]
                # A draw that the standard law explains as well is not on the route.
                if not (math.isfinite(value) and densities.max() > SCOUTS.least_amplitude**2 / 2):
                    value, weight = route.level, -math.inf
                rows.append((amplitude, value, weight))
        route.amplitudes, route.values, route.log_weights = np.array(rows).T

    def same(self, one: Route, other: Route) -> bool:
        amplitude, one, other = min(one.amplitude, other.amplitude), replace(one), replace(other)
        align(self._runner.evaluator, [one, other])
        return not are_apart(*(_law_at(route, amplitude) for route in (one, other)))

    def offer(self, population: Population, routes: list[tuple[Route, float]]) -> None:
        """A law that few chains have used makes way for a fresh one, and an unused one goes.

        Only now do the population's states get places for the draws that a route adds.
        """
        routes = [(replace(route), amplitude) for route, amplitude in routes]
        align(self._runner.evaluator, [population, *(route for route, _ in routes)])
        most = SCOUTS.laws[len(normals(population.states[0])) <= SCOUTS.small]
        offered, halves = [_law_at(route, amplitude) for route, amplitude in routes], []
        for half in population.tuning:
            old = sorted(t.parts(half).laws, key=lambda law: -law[t.WEIGHT])
            used = [law for law in old if law[t.WEIGHT] > 1.001 * MOVES.least_kind]
            learned = min(sum(law[t.WEIGHT] > SCOUTS.well_used for law in used), most - 1)
            laws: list[np.ndarray] = []
            for law in used[:learned] + offered + used[learned:]:
                if len(laws) < most and all(are_apart(law, other) for other in laws):
                    laws.append(law)
            halves.append(t.with_laws(half, laws))
            tuner.share_time(t.parts(halves[-1]), self._runner.call_cost)
        population.tuning = t.stacked(halves)

    def _laws_on(self, rung: Rung, route: Route, amplitude: float) -> list[np.ndarray]:
        route, wide = replace(route), replace(rung, states=rung.states[:1])
        align(self._runner.evaluator, [route, wide])
        ours = _law_at(route, amplitude)
        laws, widened = ([w for h in p.tuning for w in t.parts(h).laws] for p in (rung, wide))
        return [law for law, same in zip(laws, widened, strict=True) if not are_apart(same, ours)]

    def share(self, rung: Rung, route: Route, amplitude: float) -> float:
        laws = self._laws_on(rung, route, amplitude)
        return round(sum(law[t.WEIGHT] - MOVES.least_kind for law in laws) / 2, 9)

    def relearned(self, rung: Rung, route: Route, amplitude: float) -> Route:
        law = max(self._laws_on(rung, route, amplitude), key=lambda law: law[t.WEIGHT])
        tuning = t.with_laws(rung.tuning[0], [law])[None]
        return Route(rung.states[:1].copy(), tuning, route.level, relearned=True)


def scaled(law: np.ndarray, amplitude: float) -> np.ndarray:
    (centres, widths), factor = t.centres_and_widths(law), amplitude / amplitude_of(law)
    widths = np.maximum(widths, SCOUTS.least_width)
    widths = 1 + (widths - 1) * np.where(widths > 1, factor, min(factor, 1))
    return t.new_law(factor * centres, widths, MOVES.least_kind)


def are_apart(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two laws lie further apart than local moves reach, and point in other directions."""
    (a, a_widths), (b, b_widths) = t.centres_and_widths(one), t.centres_and_widths(other)
    distance = ((a - b) ** 2 / np.maximum(np.maximum(a_widths, b_widths), 1) ** 2).sum()
    return distance > max(SCOUTS.apart, min((a**2).sum(), (b**2).sum()) / 2)
