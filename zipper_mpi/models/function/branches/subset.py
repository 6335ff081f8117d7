"""Subset simulation (Au and Beck 2001): drive a population up a guide, one level after another.

Only the order of the guide's values counts, so a gap of any scale can be followed to zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import ndtr

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf
from zipper_mpi.numerics.streams import generator_from, next_normal, next_uniform

from ..evaluator import Evaluator
from ..moves.state import HEAD, SIZE, normals, uniforms
from .parameters import BRANCHES

# The guide of each state, or NaN where the population may not go. It is told the ln P of the level.
Guide = Callable[[np.ndarray, float], np.ndarray]
# Whether a level, its ln P and the variance of that already tell all that is needed.
Enough = Callable[[float, float, float], bool] | None


class End(Enum):
    REACHED = auto()
    TOO_RARE = auto()
    BOUNDED = auto()  # the moves worked, and found nothing higher
    FROZEN = auto()  # no move changed the guide any more


@dataclass
class Ascent:
    """sum exp(log_weights) f(values) estimates the mean of f(guide), within the first level."""

    end: End
    values: np.ndarray
    log_weights: np.ndarray
    variances: np.ndarray  # of each ln weight


@compiled
def _propose(
    states: np.ndarray, lengths: np.ndarray, sizes: np.ndarray, stream: np.ndarray
) -> np.ndarray:
    """z' = sqrt(1 - s^2) z + s g on a stretch of each state, which keeps the unbiased process."""
    new, head, n = states.copy(), int(states[0, HEAD]), int(states[0, SIZE])
    for row in range(len(states)):
        first, kept = int(next_uniform(stream) * n), math.sqrt(1 - sizes[row] ** 2)
        for j in range(lengths[row]):
            i = head + (first + j) % n
            new[row, i] = kept * new[row, i] + sizes[row] * next_normal(stream)
            new[row, i + n] = cdf(new[row, i])
    return new


class Subset:
    """States within one level of a guide, which has the probability exp(log_p)."""

    def __init__(
        self, model: Evaluator, states: np.ndarray, log_p: float, variance: float, key: np.ndarray
    ) -> None:
        self.states, self.log_p, self.variance = states.copy(), log_p, variance
        self._model, self._stream, self._generator = model, key, generator_from(key)
        self._level, self.values = -math.inf, np.zeros(len(states))
        # For each length of stretch: the ln of its step size, and what its moves have gained.
        self._log_sizes = np.zeros(len(BRANCHES.stretches))
        self._gains = np.full(len(BRANCHES.stretches), 1e-3)

    def step(self, guide: Guide, redraws: float = BRANCHES.redraws) -> np.ndarray:
        """Move each state once. Gives the squared change of each one's quantile in the guide."""
        count, generator, kinds = len(self.states), self._generator, len(self._gains)
        shares = self._gains / self._gains.sum() + BRANCHES.least_share
        fresh = generator.random(count) < redraws
        kind = np.searchsorted(shares.cumsum(), generator.random(count) * shares.sum())
        kind[fresh] = generator.integers(kinds, size=fresh.sum())
        lengths = np.ceil(np.array(BRANCHES.stretches) * self.states[0, SIZE]).astype(int)
        jitter = generator.normal(size=count)
        sizes = np.where(fresh, 1, np.exp(np.minimum(self._log_sizes[kind] + jitter, 0)))
        proposed = _propose(self.states, lengths[kind], sizes, self._stream)
        values = guide(proposed, self.log_p)
        accepted = values >= self._level
        values, ordered = np.where(accepted, values, self.values), np.sort(self.values)
        ranks = [ordered.searchsorted([self.values, values], side) for side in ("left", "right")]
        gains = (np.diff(sum(ranks), axis=0)[0] / (2 * count)) ** 2
        self.states[accepted], self.values = proposed[accepted], values
        self._tune(kind[~fresh], jitter[~fresh], accepted[~fresh], gains[~fresh])
        return gains

    def _tune(
        self, kind: np.ndarray, jitter: np.ndarray, accepted: np.ndarray, gains: np.ndarray
    ) -> None:
        """Each step size drifts to where its gains were, or without any, to where some would be."""
        tries, taken, gained, pull = (
            np.bincount(kind, weights, len(self._gains))
            for weights in (None, accepted, gains, gains * jitter)
        )
        drift = np.where(gained > 0, pull / (gained + 1e-300), 2 * taken / (tries + 1e-9) - 1)
        self._log_sizes = np.clip(self._log_sizes + drift * (tries > 0) / 2, -40, 0)
        self._gains = BRANCHES.forgetting * self._gains + gained / np.maximum(tries, 1) + 1e-12

    def _sample(self, guide: Guide) -> tuple[np.ndarray, np.ndarray, int]:
        """Move until the guide has decorrelated: its values, the best state, and its changes."""
        series, distance, changes = list[np.ndarray](), 0.0, 0
        best, highest = self.states[self.values.argmax()].copy(), self.values.max()
        while distance < BRANCHES.distance and len(series) < BRANCHES.most_steps:
            before = self.values
            distance += self.step(guide).mean()
            changes += int((self.values != before).sum())
            series.append(self.values)
            if self.values.max() > highest:
                best, highest = self.states[self.values.argmax()].copy(), self.values.max()
        return np.array(series), best, changes

    def _resample(self, guide: Guide, level: float, best: np.ndarray) -> None:
        """Keep the states at or above the level, with room for all the numbers that they draw."""
        if len(kept := np.flatnonzero(self.values >= level)):
            kept = np.resize(self._generator.permutation(kept), len(self.states))
            self.states, self.values = self.states[kept], self.values[kept]
        else:  # the level was seen only in passing
            self.states[:] = best
            self.values = guide(self.states, self.log_p)
        self.states, self._level = self._model.widened(self.states, self.states[:0])[0], level

    def climb(self, guide: Guide, goal: float, log_floor: float, enough: Enough = None) -> Ascent:
        """Until all states are at the goal, or their probability is below the floor."""
        self._level, self.values = -math.inf, guide(self.states, self.log_p)
        self._resample(guide, -math.inf, self.states[0].copy())
        parts, changes, end = [], [], None
        while not end:
            series, best, changed = self._sample(guide)
            changes.append(changed)
            level = min(_next_level(series), goal)
            above, log_weight = series >= level, self.log_p - math.log(series.size)
            if not above.any() and (step := self._rare_step(guide)):
                log_chance, self.states, self.values = step
                self.log_p, self.variance = self.log_p + log_chance, self.variance + 1
                level = min(self.values.min(), goal)
                self._resample(guide, level, best)
                end = self._end(level, goal, log_floor, enough)
            elif not above.any():
                frozen = len(changes) > BRANCHES.frozen[0] and changes[-2] < BRANCHES.frozen[1]
                end = End.FROZEN if frozen else End.BOUNDED
            else:
                self.log_p += math.log(above.mean())
                # Copies of one survivor are no independent chains.
                parents = BRANCHES.survivors * len(self.states)
                self.variance += above.mean(axis=0).var() / above.mean() ** 2 / parents
                self._resample(guide, level, best)
                end = self._end(level, goal, log_floor, enough)
            values = series.ravel() if end else series[~above]
            parts.append(np.broadcast_arrays(values, log_weight, self.variance))
        return Ascent(end, *np.concatenate(parts, axis=1))

    def _end(self, level: float, goal: float, log_floor: float, enough: Enough) -> End | None:
        if self.log_p < log_floor:
            return End.TOO_RARE
        done = level >= goal or (enough and enough(level, self.log_p, self.variance))
        return End.REACHED if done else None

    def _rare_step(self, guide: Guide) -> tuple[float, np.ndarray, np.ndarray] | None:
        """On a plateau: a step up that the moves are too unlikely to find, if there is one.

        Single numbers are pushed far out. Where that raises the guide, bisection finds the edge,
        and so the chance of the step. Returns its logarithm, and states beyond it with their guide.
        """
        count, size, generator = len(self.states), int(self.states[0, SIZE]), self._generator
        places = np.resize(generator.permutation(size), BRANCHES.pushes // 2).repeat(2)
        rows = np.resize(np.arange(count).repeat(2), len(places))
        outside = np.resize([-BRANCHES.push, BRANCHES.push], len(places))

        def pushed(some: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            states = self.states[rows[some]]
            normals(states)[np.arange(len(some)), places[some]] = z
            uniforms(states)[np.arange(len(some)), places[some]] = ndtr(z)
            return states, guide(states, -math.inf)  # so wild a state may fail

        batches = np.array_split(np.arange(len(places)), len(places) // count)
        rises = np.concatenate([pushed(some, outside[some])[1] for some in batches])
        if not len(hits := np.flatnonzero(rises > self.values.max())):
            return None
        some = hits[:count]
        inside, beyond = normals(self.states)[rows[some], places[some]], outside[some]
        # A number may lie far out already, as its level demands. Half of its room is beyond it.
        rooms = np.minimum(2 * ndtr(-np.sign(beyond) * inside), 1)
        for _ in range(BRANCHES.bisections):
            middle = (inside + beyond) / 2
            is_up = pushed(some, middle)[1] > self.values.max()
            inside, beyond = np.where(is_up, inside, middle), np.where(is_up, middle, beyond)
        chances = ndtr(-np.sign(outside[some]) * beyond) / rooms
        chance = chances.mean() * len(hits) * 2 * size / len(places)
        copies = generator.choice(len(some), count, p=chances / chances.sum())
        states, values = pushed(some[copies], beyond[copies])
        return math.log(min(chance, BRANCHES.survivors)), states, values


def _next_level(series: np.ndarray) -> float:
    """The value with about the wanted share at or above it; infinite if all are equal."""
    values, counts = np.unique(series, return_counts=True)
    if len(values) == 1:
        return math.inf
    shares = np.cumsum(counts[::-1])[::-1] / series.size
    return values[1 + np.abs(np.log(shares[1:] / BRANCHES.survivors)).argmin()]
