"""Fit the moves to a rung: their centres, their sizes, and their mix by progress per cost."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zipper_mpi.numerics.bias import Bias

from .layout import (
    ACCEPTED,
    ENTRIES,
    EXCHANGE,
    FLIP,
    JUMP,
    KINDS,
    LEAP,
    MANY,
    NUDGE,
    PULL,
    REDRAW,
    ROUTES,
    SHIFT,
    SPREAD,
    SQUARES,
    STRETCH,
    TAU,
    TRIED,
    parts,
)

if TYPE_CHECKING:
    from .chain import VectorChain

SNAPSHOTS = 64  # in each half of a run that measures centres
# Every kind keeps this share of the time: it may loosen what W does not show.
LEAST_SHARE = 0.025
JUMP_SHARE = 0.15
_AIMS = {REDRAW: 0.4, SHIFT: 0.3, PULL: 0.4, NUDGE: 0.5, FLIP: 0.4, EXCHANGE: 0.4, STRETCH: 0.4}


@dataclass
class Shape:
    """Where a run found the normal scores, and W."""

    centres: np.ndarray
    widths: np.ndarray
    noise: float  # the squared error of the centres, summed
    values: np.ndarray


class Tuner:
    def __init__(self, chain: "VectorChain") -> None:
        self._chain, self._n = chain, chain.size

    def budget(self, tuning: np.ndarray) -> int:
        """Moves for a short look at a rung."""
        tau = parts(tuning, self._n).facts[TAU]
        return int(24 * tau) + (1000 + 5 * self._n if self._n <= MANY else 256)

    def tune(self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray, afresh: bool) -> None:
        """Coming from a rung nearby, one pass is enough."""
        named, before = parts(tuning, self._n), math.inf
        if self._n > MANY and Bias(*named.bias).is_flat:  # fresh numbers are independent at once
            named.shares[:], named.scales[REDRAW] = np.arange(KINDS) == REDRAW, 2 * self._n
            return
        for _ in range(8 if afresh else 1):
            self.fit_moves(state, stream, tuning)
            self.learn(state, stream, tuning)
            self.fit_moves(state, stream, tuning)
            if named.facts[TAU] > 0.8 * before or named.facts[TAU] < 3:
                break
            before = named.facts[TAU]

    def learn(self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray) -> Shape:
        """Set the rung's centres and widths from a run."""
        named, sums = parts(tuning, self._n), np.zeros((2, 2, self._n))
        stride = self.budget(tuning) // (2 * SNAPSHOTS)
        values = np.concatenate(
            [self._chain.run(state, stream, tuning, stride, SNAPSHOTS, half) for half in sums]
        )
        means, squares = sums.swapaxes(0, 1) / SNAPSHOTS
        drift = (means[0] - means[1]) ** 2
        widths = np.sqrt(_shrunk(np.maximum(squares - means**2, 0)) + drift.mean() / 2)
        named.centres[0] = _shrunk(means)
        # Too narrow a proposal traps the chain, so a width errs wide and shrinks slowly.
        named.widths[0] = np.maximum(widths, np.maximum(named.widths[0] / 2, 1e-6))
        named.facts[SPREAD] = _spread(values) or math.inf
        return Shape(named.centres[0].copy(), named.widths[0].copy(), drift.sum() / 4, values)

    def fit_moves(
        self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray, kinds: int = KINDS
    ) -> None:
        """Size each of the first `kinds` of move for its acceptance, and share out the time."""
        chain, named = self._chain, parts(tuning, self._n)
        used = np.arange(KINDS) < min(kinds, JUMP + (named.facts[ROUTES] > 1))
        named.shares[:] = (named.shares + 1 / KINDS) * used
        named.shares[:] /= named.shares.sum()
        total, batch = np.zeros(chain.tally.shape), self.budget(tuning) // 10
        for _ in range(4):
            chain.tally[:] = 0
            chain.run(state, stream, tuning, batch)
            total = total / 2 + chain.tally
            for kind, aim in _AIMS.items():
                tried, accepted = chain.tally[kind, [TRIED, ACCEPTED]]
                scale = named.scales[kind] * math.exp(2.5 * (accepted - aim * tried) / (tried + 6))
                low, high = (1e-9, 2) if kind in (SHIFT, NUDGE) else (1, 2 * self._n)
                named.scales[kind] = min(max(scale, low), high)
        tried = np.maximum(total[:, TRIED], 1)
        # No clock may shape the samples, so the model counts as one pass over xi.
        per_entry = np.where(np.isin(np.arange(KINDS), (EXCHANGE, STRETCH)), 1, 4)
        costs = 20 + self._n + per_entry * total[:, ENTRIES] / tried
        squares = total[:, SQUARES] / tried
        speeds = squares / costs
        if speeds.max() > 0:
            named.speeds[:] += speeds / speeds.max()
            named.speeds[:] /= named.speeds.max()
        time = (named.speeds * used / ((named.speeds * used).max() or 1)) ** 4
        time = time / (time.sum() or 1) + LEAST_SHARE
        time[JUMP] += JUMP_SHARE
        time[LEAP] += LEAST_SHARE
        named.shares[:] = time * used / costs / (time * used / costs).sum()
        if kinds == KINDS and math.isfinite(named.facts[SPREAD]) and named.shares @ squares > 0:
            tau = 4 * named.facts[SPREAD] ** 2 / (named.shares @ squares)  # as if W diffused
            named.facts[TAU] = min(tau, 10 + 3 * named.facts[TAU], chain.patience / 4)


def _spread(values: np.ndarray) -> float:
    """A standard deviation that neither overflows nor follows a few distant values."""
    low, high = np.quantile(values, [0.03, 0.97])
    return float((high - low) * np.std(np.clip((values - low) / (high - low or 1), 0, 1)))


def _shrunk(halves: np.ndarray) -> np.ndarray:
    """The mean of two estimates, drawn towards its average as far as its scatter is only noise.

    Entries that stand out from the noise are left alone: a few can carry a whole tail.
    """
    estimate, noise = halves.mean(axis=0), np.mean((halves[0] - halves[1]) ** 2) / 4
    plain = np.abs(estimate - np.median(estimate)) <= 4 * math.sqrt(noise)
    if plain.sum() > 3:
        average, scatter = estimate[plain].mean(), estimate[plain].var()
        kept = 1 - noise / max(scatter, noise, 1e-300)
        estimate[plain] = average + (estimate[plain] - average) * kept
    return estimate
