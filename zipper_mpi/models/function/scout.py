"""One scout: find a state beyond the bulk, and fit a Gaussian to the route on which it lies.

It tries wild draws, and takes the most striking. It finds out which of that state's numbers matter,
and gives the others typical values again. Then it lets the state relax behind a wall, which keeps W
beyond the bulk. Where it settles, and how W slopes there, shows the direction of the route.
"""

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
from .moves import adaptation
from .moves import tuning as t
from .moves.parameters import SCOUTS, reach_for
from .moves.state import VALUE, normals, with_normals
from .runner import Runner, Tunings

DRAWING, FOLLOWING = range(2)  # the stages of `calls_for`
SPARSE, STRETCHES = 2, 3  # of each four wild scouts; the other two inflate all numbers
HIGHEST = 7.3  # of normal numbers that differ, so that their uniform numbers differ too
_LOCAL_KINDS = t.PULL, t.SHIFT
_PASSES, _SNAPSHOTS = 6, 8  # in which a scout relaxes, and of its numbers in each


def calls_for(stage: int, n: int) -> int:
    """What a scout may spend on one stage, in a model of n numbers."""
    return int(SCOUTS.calls_per_effort[stage] * np.clip(math.sqrt(n), *SCOUTS.effort))


def _wild_draws(
    number: int, typical: np.ndarray, reach: float, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """The normal numbers that one scout tries. Each has a kind of draw, and a strength of its own.

    Among inflated numbers, the best of a few dozen draws lies on the route that rules at about
    twice the inflation, in standard deviations. The other kinds push only some numbers, so that
    the known route cannot mask a hidden one. The strongest scouts of those try every number.
    """
    n, kind, strength = len(typical), number % 4, (number + 0.5) / SCOUTS.wild
    draws, order = calls_for(DRAWING, n), generator.permutation(n)
    size = min(math.ceil(2 * n / draws * 8 ** (strength - 0.7)), n)
    if kind == STRETCHES:
        size = min(math.ceil(2 * n / draws * draws ** max(strength - 0.3, 0)), n)
        order = (np.arange(n) + order[0]) % n
    for draw in range(draws):
        z, places = typical.copy(), order[(draw // 2 * size + np.arange(size)) % n]
        if kind == SPARSE:  # a group of numbers, once with each sign
            z[places] = reach * (1 - (draw + np.arange(size)) % 2 * 2)
        elif kind == STRETCHES:
            z[places] = (-1) ** draw * (3 + 2 * (number // 4 % 2)) + z[places] / 3
        else:
            inflation = 1.5 * (reach / 2.5) ** strength
            z = np.clip(inflation * generator.normal(size=n), -SCOUTS.reach[1], HIGHEST)
        yield z


class Scout:
    """Its route's tuning has one Gaussian, and a focus on the numbers that W depends on there."""

    def __init__(self, runner: Runner, sign: int, bulk: np.ndarray, stream: np.ndarray) -> None:
        self._runner, self._model, self._sign, self._stream = runner, runner.evaluator, sign, stream
        self._median = float(np.median(bulk))
        self._edge = (sign * (bulk - self._median)).max()  # the height of the bulk's furthest value
        self.generator, self.calls = generator_from(stream), 0

    def at(self, z: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The state with these normal numbers, and with its value."""
        state = with_normals(like, z)
        state[VALUE], self.calls = self._runner.value(state), self.calls + 1
        if is_due(self.calls):
            self._model.verify([state])
        return state

    def _height(self, state: np.ndarray) -> float:
        """How far its value lies beyond the median of the bulk."""
        return -math.inf if math.isnan(state[VALUE]) else self._sign * (state[VALUE] - self._median)

    def find(self, number: int, depth: float, like: np.ndarray) -> Route | None:
        """The route that the scout with this number finds, if any. The quiet ones come first."""
        normal, reach = self.generator.normal, reach_for(depth)
        typical = self.at(normal(size=len(normals(like))), like)
        draws: Iterable[np.ndarray]
        if number < len(SCOUTS.quiet):
            draws = self._unmasked(typical, *SCOUTS.quiet[number], reach)
        else:
            draws = _wild_draws(number - len(SCOUTS.quiet), normals(typical), reach, self.generator)
        best, excess = self._most_striking(draws, typical, reach)
        self._model.verify([best])
        if max(self._height(best), excess) <= self._edge:
            return None
        best = self._model.widened(best[None], best[None][:0])[0][0]
        n = len(normals(best))
        # As few numbers as possible stay wild, but enough to keep W where typical states are not.
        for matter in (*self._numbers_that_matter(best), np.ones(n, bool)):
            calm = self.at(np.where(matter, normals(best), normal(size=n)), best)
            top = max(self._height(best), self._height(calm))
            way = min(SCOUTS.level * top, SCOUTS.near * self._edge or math.inf)
            if matter.any() and top > self._edge and self._height(calm) >= way:
                break
        else:
            return None
        level = self._median + self._sign * way
        route = Route(calm[None], adaptation.unbiased_tuning(n)[None], level)
        t.parts(route.tuning[0]).focus[:] = matter.cumsum()
        self.follow(route, SCOUTS.most_groups)
        self._model.verify(route.states)
        return self._trimmed(route, matter, like)

    def _trimmed(self, route: Route, matter: np.ndarray, like: np.ndarray) -> Route | None:
        """Without the places that only its wild start needed, as the chains would inherit them."""
        state, places = self._model.narrowed(route.states[0], like)
        if len(places) < len(matter):
            (wide,) = t.gaussians_of(route.tuning[0])
            gaussian = t.Gaussian(wide.centres[places], wide.widths[places])
            route.tuning = t.with_gaussians(route.tuning[0], [gaussian], matter[places])[None]
            route.states = state[None]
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
        """A quiet scout's draw: along whatever holds W up once the known route is out of the way.

        Shifting or shrinking all numbers takes a sum of many far down, and a route of few not.
        """
        quiet = self.at(factor * normals(typical) + shift, typical)
        if not self._height(quiet) < 0:
            return []
        matter = self._numbers_that_matter(quiet)[1]
        if not 0 < matter.sum() <= SCOUTS.most_groups:
            return []
        slopes = self._slopes(quiet, matter, SCOUTS.most_groups)
        length = math.sqrt((slopes**2).sum()) or 1
        return [np.where(matter, slopes * reach / length, normals(typical))]

    def _numbers_that_matter(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the few numbers that rule W, and of all that may change it.

        Groups of numbers are redrawn, and the one that changes W most is halved, again and again.
        """
        n, least = len(normals(state)), 0.0
        groups, last = [(-math.inf, 0, n)], self.calls + calls_for(FOLLOWING, n)
        effects, possible = np.zeros(n), np.ones(n, bool)
        while groups and self.calls < last and (least or len(groups) < SCOUTS.most_groups):
            if -groups[0][0] <= least:
                break
            _, first, end = heapq.heappop(groups)
            middle = (first + end) // 2
            for low, high in (
                ((first, middle), (middle, end)) if end - first > 1 else ((first, end),)
            ):
                z = normals(state).copy()
                z[low:high] = self.generator.normal(size=high - low)
                effect = np.nan_to_num(abs(self.at(z, state)[VALUE] - state[VALUE]), nan=2 * least)
                possible[low:high] = effect > 0
                if high - low > 1 and effect:
                    heapq.heappush(groups, (-effect, low, high))
                else:
                    effects[low], least = effect, max(least, SCOUTS.idle * effect)
        return possible if possible.sum() <= SCOUTS.most_groups else effects > least, possible

    def _slopes(self, state: np.ndarray, matter: np.ndarray, most_groups: int) -> np.ndarray:
        """How the height rises with each of these numbers, relative to the steepest."""
        slopes = np.zeros(len(matter))
        for group in np.array_split(np.flatnonzero(matter), min(matter.sum(), most_groups)):
            step = np.zeros(len(matter))
            step[group] = SCOUTS.difference / len(group) ** 0.25
            up, down = (self.at(normals(state) + way, state)[VALUE] for way in (step, -step))
            if math.isfinite(rise := self._sign * (up - down)):
                slopes[group] = rise / step.sum()
        return slopes / (np.abs(slopes).max() or 1)

    def _relax(self, route: Route) -> np.ndarray:
        """Let its state settle behind a wall at its level. Gives its mean normal numbers."""
        tuning, way = t.parts(route.tuning[0]), abs(route.level - self._median)
        wall = Bias(self._sign * BIAS.wall**2 / way, centre=route.level)
        tuning.bias[:] = wall._replace(**{"high" if self._sign > 0 else "low": route.level})
        tuning.metadata[t.SPREAD], tuning.metadata[t.FORGIVING] = way / 10, 1
        replica = route.states, self._stream[None], Tunings(route.tuning, np.zeros(1, int))
        moves = math.ceil(calls_for(FOLLOWING, len(tuning.focus)) / (_PASSES * _SNAPSHOTS))
        snapshots = []
        for _ in range(_PASSES):
            adaptation.share_time(tuning, self._runner.call_cost, _LOCAL_KINDS, evenly=True)
            tallies = []
            for _ in range(_SNAPSHOTS):
                tallies.append(self._runner.advance(*replica, np.array([moves]), np.empty((1, 1))))
                snapshots.append(normals(route.states)[0].copy())
            tally = np.sum(tallies, axis=0).ravel()
            adaptation.add_tally(tuning, tally)
            self.calls += int(tally[CALLS])
        return np.mean(snapshots[_SNAPSHOTS:], axis=0)

    def follow(self, route: Route, most_groups: int) -> None:
        """Relax the route's state, and centre its Gaussian where W gets furthest for the same cost.

        The mean of the numbers suits thresholds, but is noisy. The slopes of W suit smooth routes.
        """
        matter, state = np.diff(t.parts(route.tuning[0]).focus, prepend=0) > 0, route.states[0]
        means, n = np.where(matter, self._relax(route), 0), len(matter)
        slopes = self._slopes(state, matter | (n <= most_groups), most_groups)
        slopes *= math.sqrt((means**2).sum() / ((slopes**2).sum() or 1))
        scatter = self.generator.normal(size=(SCOUTS.draws, n))

        def height(centres: np.ndarray) -> float:
            """Of its second lowest draw, which one fluke does not change."""
            return sorted(self._height(self.at(centres + one, state)) for one in scatter)[1]

        gaussian = t.Gaussian(max((means, slopes), key=height), np.ones(n))
        route.tuning = t.with_gaussians(route.tuning[0], [gaussian], matter)[None]
