"""Find, follow and weigh the hidden routes of a user's model."""

import heapq
import math
from dataclasses import replace

import numpy as np

from zipper_mpi.moves import tuner
from zipper_mpi.moves import tuning as t
from zipper_mpi.moves.denoising import denoised
from zipper_mpi.moves.jump import log_density
from zipper_mpi.moves.routes import amplitude_of, are_apart, scaled
from zipper_mpi.moves.state import VALUE, scores, with_scores
from zipper_mpi.moves.wild_draws import effort, reach_for, wild_draws
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import generator_from
from zipper_mpi.tempering.chain import CALLS, Holder
from zipper_mpi.tempering.parameters import BIAS, MOVES, ROUTES
from zipper_mpi.tempering.search_state import Population, Route

from .runner import Runner, Tunings

_LOCAL_KINDS = t.PULL, t.SHIFT, t.NUDGE
_SNAPSHOTS = 24  # of a scout's scores, from which its law is learned


def _law_of(route: Route) -> np.ndarray:
    return t.parts(route.tuning[0]).laws[0]


class Scouts:
    """A scout's tuning has one law, and a focus on the entries that its W depends on."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._calls = runner, 0
        draws = ROUTES.scouts * effort(ROUTES.draws, runner.evaluator.size)
        self.description = (
            f"Hidden routes were looked for in {draws:,} wild draws on each side, which pushed all "
            "entries, groups that cover every entry, and stretches; a route that shows in none of "
            "these would be missed."
        )

    def _at(self, z: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The state with these scores, and with its value."""
        state = with_scores(like, z)
        state[VALUE], self._calls = self._runner.value(state), self._calls + 1
        return state

    def scout(
        self,
        number: int,
        sign: int,
        depth: float,
        flat: Holder,
        bulk: np.ndarray,
        stream: np.ndarray,
    ) -> tuple[Route | None, int]:
        generator, best, self._calls = generator_from(stream), flat.states[0], 0
        n, median, edge = len(scores(best)), float(np.median(bulk)), (sign * bulk).max()
        typical = with_scores(best, generator.normal(size=n))
        for z in wild_draws(number, scores(typical), reach_for(depth), generator):
            state = self._at(z, typical)
            best = state if sign * (state[VALUE] - best[VALUE]) > 0 else best
        if sign * best[VALUE] <= edge:
            return None, self._calls
        # It mixes faster near the bulk, but must stay where typical states do not get by chance.
        near = ROUTES.near * (edge - sign * median) or math.inf
        level = median + sign * min(ROUTES.level * abs(best[VALUE] - median), near)
        matter = self._entries_that_matter(best, generator)
        calm = self._at(np.where(matter, scores(best), generator.normal(size=n)), best)
        if sign * (calm[VALUE] - level) >= 0:
            best = calm
        else:
            matter[:] = True
        route = Route(best[None], tuner.unbiased_tuning(n)[None], level)
        t.parts(route.tuning[0]).focus[:] = matter.cumsum()
        self._follow(route, sign, median, effort(ROUTES.relaxing_moves, n), stream)
        return route if amplitude_of(_law_of(route)) > ROUTES.least_amplitude else None, self._calls

    def _entries_that_matter(self, state: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Redraw groups of entries, and halve the group that changes W most, again and again."""
        n, last = len(scores(state)), self._calls + effort(ROUTES.testing_calls, len(scores(state)))
        groups, largest = [(-math.inf, 0, n)], 0.0
        singles: list[tuple[float, int, int]] = []
        while groups and self._calls < last and (singles or len(groups) < ROUTES.most_groups):
            _, first, end = heapq.heappop(groups)
            middle = (first + end) // 2
            for part in ((first, middle), (middle, end)) if end - first > 1 else ((first, end),):
                z = scores(state).copy()
                z[slice(*part)] = generator.normal(size=part[1] - part[0])
                effect = np.nan_to_num(abs(self._at(z, state)[VALUE] - state[VALUE]), nan=largest)
                largest = max(largest, effect)
                if effect > ROUTES.idle * largest and part[1] - part[0] > 1:
                    heapq.heappush(groups, (-effect, *part))
                elif effect > ROUTES.idle * largest:
                    singles.append((-effect, *part))
        matter = np.full(n, not (groups or singles))
        for _, first, end in groups + singles:
            matter[first:end] = True
        return matter

    def _follow(
        self, route: Route, sign: int, median: float, moves: int, stream: np.ndarray
    ) -> None:
        """Let its state settle behind a wall at its level, by local moves, and learn its law."""
        named, way = t.parts(route.tuning[0]), abs(route.level - median)
        wall = Bias(sign * BIAS.wall**2 / way, centre=route.level)
        named.bias[:] = (
            wall._replace(high=route.level) if sign > 0 else wall._replace(low=route.level)
        )
        named.facts[t.SPREAD], named.facts[t.FORGIVING] = way / 10, 1
        matter, snapshots = np.diff(named.focus, prepend=0) > 0, []
        tunings, spacing = (
            Tunings(route.tuning, np.zeros(1, int)),
            np.array([moves // (2 * _SNAPSHOTS)]),
        )
        for _ in range(2 * _SNAPSHOTS // 8):
            tuner.share_time(named, self._runner.call_cost, _LOCAL_KINDS, evenly=True)
            tally = np.zeros(1, int)
            for _ in range(8):
                block = route.states, stream[None], tunings, spacing, np.empty((1, 1))
                tally = tally + self._runner.advance(*block).ravel()
                snapshots.append(scores(route.states)[0, matter])
            tuner.add_tally(named, tally)
            self._calls += int(tally[CALLS])
        # What the scores lack of a unit variance is taken for noise, as the scout has moved little.
        late, (centres, widths) = (
            np.array(snapshots[_SNAPSHOTS // 2 :]),
            t.centres_and_widths(named.laws[0]),
        )
        variances = late.var(axis=0)
        noise = max(1 - float(np.median(variances)), 1 / len(late))
        if len(variances) > ROUTES.most_groups:
            centres[matter] = denoised(late.mean(axis=0), noise, noise * np.maximum(variances, 1))
        else:
            centres[matter] = denoised(late.mean(axis=0), noise / 4, math.inf)
            widths[matter] = np.maximum(np.sqrt(variances.mean()), ROUTES.least_width)
        named.laws[0] = t.new_law(centres, widths)

    def weigh(
        self, route: Route, sign: int, depth: float, bulk: np.ndarray, stream: np.ndarray
    ) -> tuple[Route, int]:
        """The draws come from a mixture of the route's laws at amplitudes that lie 1 apart."""
        route, self._calls = (
            replace(route, states=route.states.copy(), tuning=route.tuning.copy()),
            0,
        )
        n, generator = len(scores(route.states[0])), generator_from(stream)
        if not route.relearned:
            self._follow(
                route, sign, float(np.median(bulk)), effort(ROUTES.refining_moves, n), stream
            )
        amplitudes = np.arange(ROUTES.least_amplitude, reach_for(depth) + 3)
        laws, rows = [scaled(_law_of(route), amplitude) for amplitude in amplitudes], []
        for amplitude, law in zip(amplitudes, laws, strict=True):
            centres, widths = t.centres_and_widths(law)
            for _ in range(ROUTES.draws_per_amplitude):
                z = centres + widths * generator.normal(size=n)
                densities = np.array([log_density(z, other) for other in laws]) + (z * z).sum() / 2
                weight = -np.logaddexp.reduce(densities) - math.log(ROUTES.draws_per_amplitude)
                value = self._at(z, route.states[0])[VALUE]
                # A draw that the standard law explains as well is not on the route.
                if not (math.isfinite(value) and densities.max() > ROUTES.least_amplitude**2 / 2):
                    value, weight = route.level, -math.inf
                rows.append((amplitude, value, weight))
        route.amplitudes, route.values, route.log_weights = np.array(rows).T
        return route, self._calls

    def same(self, one: Route, other: Route) -> bool:
        amplitude = min(amplitude_of(_law_of(route)) for route in (one, other))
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
