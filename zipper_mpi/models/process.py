"""A pull as a Markov process, which is all that the chain and the exact results need of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

AHEAD = 64  # paths that the chain draws at once for a rung


@dataclass(frozen=True)
class Process:
    """A path is the lengths L_0 .. L_(steps-1), and its value is sum_m gains[m, L_m].

    `band(m)[L, reach + j]` is the chance of L_m = L + j after L_(m-1) = L, for m >= 1.
    """

    first: np.ndarray  # (size,): the chances of L_0
    gains: np.ndarray  # (steps, size), or (1, size) if all steps have the same
    steps: int
    reach: int  # the furthest that L can move in a step
    band: Callable[[int], np.ndarray]

    @property
    def size(self) -> int:
        return len(self.first)

    @property
    def step_gains(self) -> np.ndarray:
        """The gains with a row for each step."""
        return np.broadcast_to(self.gains, (self.steps, self.size))

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest value, summed from the last step as the chain sums them."""
        backward = self.step_gains[::-1]
        return float(backward.min(axis=1).cumsum()[-1]), float(backward.max(axis=1).cumsum()[-1])

    def matrix(self, step: int) -> np.ndarray:
        """`band(step)` as a square matrix, [from, to]."""
        wide = np.zeros((self.size, self.size + 2 * self.reach))
        wide[_places(self.size, self.reach)] = self.band(step)
        return wide[:, self.reach : self.reach + self.size]


def as_band(matrix: np.ndarray) -> np.ndarray:
    """A square matrix as a band that reaches from end to end."""
    reach = len(matrix) - 1
    return np.pad(matrix, ((0, 0), (reach, reach)))[_places(len(matrix), reach)]


def _places(size: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a band lies in its matrix, once that has `reach` more columns on each side."""
    rows = np.arange(size)[:, None]
    return rows, rows + np.arange(2 * reach + 1)


def chain_bytes(size: int, steps: int, reach: int) -> tuple[int, int]:
    """About how much memory the chain takes: for its tables, and for each rung.

    A job allows for three copies of each rung, but there is only one of its stock of paths.
    """
    stock = AHEAD * steps * (1 if size <= 256 else 2)
    return 8 * steps * (size + 15) * (2 * reach + 4), 4 * steps + 8 * size + stock // 3
