"""One scout: find a state beyond the bulk, and learn the law of the route on which it lies."""

import heapq
import math
from collections.abc import Iterable, Iterator

import numpy as np

from zipper_mpi.engine.kernel import CALLS
from zipper_mpi.engine.parameters import BIAS
from zipper_mpi.engine.types import Route
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import generator_from

from .audit.auditor import is_due
from .moves import adaptation as tuner
from .moves import tuning as t
from .moves.adaptation import denoised
from .moves.parameters import MOVES, SCOUTS, reach_for
from .moves.state import VALUE, normals, with_normals
from .runner import Runner, Tunings

_LOCAL_KINDS = t.PULL, t.SHIFT, t.NUDGE
_PASSES, _SNAPSHOTS = 6, 8  # in which it relaxes, and of its scores in each


class Scout:
    """Its route's tuning has one law, and a focus on the entries that W depends on there."""

    def __init__(self, runner: Runner, sign: int, bulk: np.ndarray, stream: np.ndarray) -> None:
        self._runner, self._sign, self._stream = runner, sign, stream
        self._median, self._edge = float(np.median(bulk)), (sign * bulk).max()
        self._model = runner.evaluator
        self.generator, self.calls = generator_from(stream), 0

    def at(self, z: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The state with these scores, and with its value."""
        state = with_normals(like, z)
        state[VALUE], self.calls = self._runner.value(state), self.calls + 1
        if is_due(self.calls):
            self._model.verify([state])
        return state

    def _height(self, state: np.ndarray) -> float:
        return -math.inf if math.isnan(state[VALUE]) else self._sign * state[VALUE]

    def find(self, number: int, depth: float, like: np.ndarray) -> Route | None:
        n, normal = len(normals(like)), self.generator.normal
        typical, reach = self.at(normal(size=n), like), reach_for(depth)
        draws: Iterable[np.ndarray]
        if number < len(SCOUTS.quiet):
            draws = self._unmasked(typical, *SCOUTS.quiet[number], reach)
        else:
            draws = wild_draws(number - len(SCOUTS.quiet), normals(typical), reach, self.generator)
        best, excess = self._most_striking(draws, typical, reach)
        self._model.verify([best])
        bulk = self._edge - self._sign * self._median
        if self._height(best) <= self._edge and excess <= bulk:
            return None
        best = self._model.widened(best[None], best[None][:0])[0][0]
        n = len(normals(best))
        for matter in (*self._entries_that_matter(best), np.ones(n, bool)):
            calm = self.at(np.where(matter, normals(best), normal(size=n)), best)
            # It mixes faster near the bulk, but must stay where typical states do not get.
            top = max(self._height(best), self._height(calm)) - self._sign * self._median
            way = min(SCOUTS.level * top, SCOUTS.near * bulk or math.inf)
            level = self._median + self._sign * way
            if matter.any() and top > bulk and self._height(calm) >= self._sign * level:
                break
        else:
            return None
        route = Route(calm[None], tuner.unbiased_tuning(n)[None], level)
        t.parts(route.tuning[0]).focus[:] = matter.cumsum()
        self.follow(route, effort(SCOUTS.relaxing_moves, n), SCOUTS.most_groups)
        self._model.verify(route.states)
        return self._trimmed(route, matter, like)

    def _trimmed(self, route: Route, matter: np.ndarray, like: np.ndarray) -> Route | None:
        """Without the places that only its wild start needed, as the chains would inherit them."""
        state, places = self._model.narrowed(route.states[0], like)
        if len(places) < len(matter):
            centres, widths = t.centres_and_widths(t.parts(route.tuning[0]).laws[0])
            law = t.new_law(centres[places], widths[places], MOVES.least_kind)
            route.states, route.tuning = state[None], t.with_laws(route.tuning[0], [law])[None]
            t.parts(route.tuning[0]).focus[:] = matter[places].cumsum()
        return route if matter[places].any() else None

    def _most_striking(
        self, draws: Iterable[np.ndarray], typical: np.ndarray, reach: float
    ) -> tuple[np.ndarray, float]:
        """The state that most exceeds the median of its like, and by how much.

        Draws push up and down in turn. The way that a hidden route needs may lower the known one.
        """
        heights: list[float] = []
        bests: dict[int, np.ndarray] = {}
        crowded = typical
        for number, z in enumerate(draws):
            state = self.at(z, typical)
            heights.append(max(self._height(state), -1e300))
            bests[number % 2] = max(bests.get(number % 2, state), state, key=self._height)
            if math.isfinite(state[VALUE]):
                crowded = max(crowded, state, key=self._model.crowding)
        medians = {way: float(np.median(heights[way::2])) for way in bests}
        found = [(bests[way], max(heights[way::2]) - medians[way]) for way in bests]
        if bests and math.isfinite(crowded[VALUE]):
            usual = max(medians.values())
            found += [(one, self._height(one) - usual) for one in self._inside(crowded, reach)]
        return max(found, key=lambda pair: pair[1], default=(typical, 0.0))

    def _inside(self, state: np.ndarray, reach: float) -> list[np.ndarray]:
        """Push the draws that have no place in the state, as those of a rare branch, both ways."""
        if self._model.crowding(state) <= 1:
            return []
        (wide,), places = self._model.widened(state[None], state[None][:0])
        push = np.ones(len(normals(wide)))
        push[places] = 0
        push *= reach / math.sqrt(push.sum())
        return [self.at(normals(wide) + way, wide) for way in (push, -push)]

    def _unmasked(
        self, typical: np.ndarray, factor: float, shift: float, reach: float
    ) -> list[np.ndarray]:
        """A draw along whatever holds W up once the known route is out of the way.

        Shifting or shrinking all scores takes a sum of many far down, and a route of few not.
        """
        quiet = self.at(factor * normals(typical) + shift, typical)
        if not self._height(quiet) < self._sign * self._median:
            return []
        matter = self._entries_that_matter(quiet)[1]
        if not 0 < matter.sum() <= SCOUTS.most_groups:
            return []
        slopes = self._slopes(quiet, matter, SCOUTS.most_groups)[0]
        length = math.sqrt((slopes**2).sum()) or 1
        return [np.where(matter, slopes * reach / length, normals(typical))]

    def _entries_that_matter(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the few entries that rule W, and of all that may change it.

        Groups of entries are redrawn, and the one that changes W most is halved, again and again.
        """

        def effect_of(first: int, end: int, least: float) -> float:
            for _ in range(SCOUTS.redraws):  # by chance the new values may be like the old
                z = normals(state).copy()
                z[first:end] = self.generator.normal(size=end - first)
                effect = np.nan_to_num(abs(self.at(z, state)[VALUE] - state[VALUE]), nan=2 * least)
                if effect > least or (effect == 0 and end - first > 2):
                    break
            return effect

        n, least = len(normals(state)), 0.0
        groups, last = [(-math.inf, 0, n)], self.calls + effort(SCOUTS.testing_calls, n)
        effects, possible = np.zeros(n), np.ones(n, bool)
        while groups and self.calls < last and (least or len(groups) < SCOUTS.most_groups):
            if -groups[0][0] <= least:
                break
            _, first, end = heapq.heappop(groups)
            middle = (first + end) // 2
            for part in ((first, middle), (middle, end)) if end - first > 1 else ((first, end),):
                possible[slice(*part)] = (effect := effect_of(*part, least)) > 0
                if part[1] - part[0] > 1 and effect:
                    heapq.heappush(groups, (-effect, *part))
                else:
                    effects[part[0]], least = effect, max(least, SCOUTS.idle * effect)
        return possible if possible.sum() <= SCOUTS.most_groups else effects > least, possible

    def _slopes(
        self, state: np.ndarray, matter: np.ndarray, most_groups: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """How W rises with each score, and whether it only falls, as at the edge of a threshold."""
        slopes, confined = np.zeros(len(matter)), np.zeros(len(matter), bool)
        for group in np.array_split(np.flatnonzero(matter), min(matter.sum(), most_groups)):
            step = np.zeros(len(matter))
            step[group] = SCOUTS.difference / len(group) ** 0.25
            up, down = (self.at(normals(state) + way, state)[VALUE] for way in (step, -step))
            if math.isfinite(rise := self._sign * (up - down)):
                slopes[group] = rise / step.sum()
                bend = self._sign * (up + down - 2 * state[VALUE])
                confined[group] = len(group) == 1 and bend < -SCOUTS.bend * abs(rise)
        return slopes / (np.abs(slopes).max() or 1), confined

    def _relax(self, route: Route, moves: int) -> np.ndarray:
        """Let its state settle behind a wall at its level, by local moves. Gives snapshots."""
        named, way = t.parts(route.tuning[0]), abs(route.level - self._median)
        wall = Bias(self._sign * BIAS.wall**2 / way, centre=route.level)
        named.bias[:] = wall._replace(**{"high" if self._sign > 0 else "low": route.level})
        named.facts[t.SPREAD], named.facts[t.FORGIVING] = way / 10, 1
        replica = route.states, self._stream[None], Tunings(route.tuning, np.zeros(1, int))
        spacing, snapshots = np.array([moves // (_PASSES * _SNAPSHOTS)]), []
        for _ in range(_PASSES):
            tuner.share_time(named, self._runner.call_cost, _LOCAL_KINDS, evenly=True)
            tally = np.zeros(1, int)
            for _ in range(_SNAPSHOTS):
                tally = tally + self._runner.advance(*replica, spacing, np.empty((1, 1))).ravel()
                snapshots.append(normals(route.states)[0].copy())
            tuner.add_tally(named, tally)
            self.calls += int(tally[CALLS])
        return np.array(snapshots[_SNAPSHOTS:])

    def follow(self, route: Route, moves: int, most_groups: int) -> None:
        """Relax the route's state, and centre its law where W gets furthest for the same cost.

        The mean of the scores suits thresholds, but is noisy. The slopes of W suit smooth routes.
        """
        named, state = t.parts(route.tuning[0]), route.states[0]
        matter, n = np.diff(named.focus, prepend=0) > 0, len(named.focus)
        snapshots, means = self._relax(route, moves)[:, matter], np.zeros(n)
        # What the scores lack of a unit variance is taken for noise, as the scout has moved little.
        variances = snapshots.var(axis=0)
        noise = max(1 - float(np.median(variances)), 1 / len(snapshots))
        few = matter.sum() <= SCOUTS.most_groups
        limits = (noise / 4, math.inf) if few else (noise, noise * np.maximum(variances, 1))
        means[matter] = denoised(snapshots.mean(axis=0), *limits)
        slopes, confined = self._slopes(state, matter | (n <= most_groups), most_groups)
        slopes *= math.sqrt((means**2).sum() / ((slopes**2).sum() or 1))
        widths = np.where(confined, SCOUTS.least_width, 1.0)
        scatter = widths * self.generator.normal(size=(SCOUTS.trial_draws, n))

        def height(centres: np.ndarray) -> float:
            return sorted(self._height(self.at(centres + one, state)) for one in scatter)[1]

        centres = max((means, slopes), key=height)
        named.laws[0] = t.new_law(centres, widths, MOVES.least_kind)

    def look_onward(self, route: Route) -> None:
        """Give a route of thresholds a second law, if the other entries still add to its W."""
        named = t.parts(route.tuning[0])
        centres, widths = t.centres_and_widths(named.laws[0])
        if 2 * (widths < 1).sum() > np.count_nonzero(centres) and not centres.all():
            slopes = self._slopes(route.states[0], centres == 0, SCOUTS.most_groups)[0]
            if slopes.any():
                onward = t.new_law(slopes, np.ones(len(slopes)))
                route.tuning = t.with_laws(route.tuning[0], [named.laws[0], onward])[None]


WILD_SCOUTS = SCOUTS.scouts - len(SCOUTS.quiet)
SPARSE, STRETCHES = 2, 3  # of each four scouts; the others inflate all scores
HIGHEST = 7.3  # of scores that differ, so that their entries differ too


def effort(rule: tuple[float, int, int], n: int) -> int:
    return int(np.clip(rule[0] * math.sqrt(n), rule[1], rule[2]))


def wild_draws(
    number: int, typical: np.ndarray, reach: float, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """The scores that one scout tries. Each scout has a kind of draw, and a strength of its own.

    Among inflated scores, the best of a few dozen draws lies on the route that rules at about
    twice the inflation, in standard deviations. The other kinds push only some entries, so that
    the known route cannot mask a hidden one. The strongest scouts of those try every entry.
    """
    n, kind, strength = len(typical), number % 4, (number + 0.5) / WILD_SCOUTS
    draws, order = effort(SCOUTS.draws, n), generator.permutation(n)
    size = min(math.ceil(2 * n / draws * 8 ** (strength - 0.7)), n)
    if kind == STRETCHES:
        size = min(math.ceil(2 * n / draws * draws ** max(strength - 0.3, 0)), n)
        order = (np.arange(n) + order[0]) % n
    for draw in range(draws):
        z, places = typical.copy(), order[(draw // 2 * size + np.arange(size)) % n]
        if kind == SPARSE:  # a group of entries, once with each sign
            z[places] = reach * (1 - (draw + np.arange(size)) % 2 * 2)
        elif kind == STRETCHES:
            z[places] = (-1) ** draw * (3 + 2 * (number // 4 % 2)) + z[places] / 3
        else:
            z = np.clip(
                generator.normal(size=n) * 1.5 * (reach / 2.5) ** strength,
                -SCOUTS.reach[1],
                HIGHEST,
            )
        yield z
