"""Subset simulation (Au and Beck 2001): drive a population up a guide, one level after another.

Only the order of the guide's values counts, so a gap of any scale can be followed to zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf
from zipper_mpi.numerics.streams import generator_from, next_normal, next_uniform

from ..evaluator import Evaluator
from ..moves.state import HEAD, SIZE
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
            if not above.any():
                frozen = len(changes) > BRANCHES.frozen[0] and changes[-2] < BRANCHES.frozen[1]
                end = End.FROZEN if frozen else End.BOUNDED
            else:
                self.log_p += math.log(above.mean())
                # Copies of one survivor are no independent chains.
                parents = BRANCHES.survivors * len(self.states)
                self.variance += above.mean(axis=0).var() / above.mean() ** 2 / parents
                self._resample(guide, level, best)
                done = level >= goal or (enough and enough(level, self.log_p, self.variance))
                end = End.REACHED if done else None
                end = End.TOO_RARE if self.log_p < log_floor else end
            values = series.ravel() if end else series[~above]
            parts.append(np.broadcast_arrays(values, log_weight, self.variance))
        return Ascent(end, *np.concatenate(parts, axis=1))


def _next_level(series: np.ndarray) -> float:
    """The value with about the wanted share at or above it; infinite if all are equal."""
    values, counts = np.unique(series, return_counts=True)
    if len(values) == 1:
        return math.inf
    shares = np.cumsum(counts[::-1])[::-1] / series.size
    return values[1 + np.abs(np.log(shares[1:] / BRANCHES.survivors)).argmin()]
