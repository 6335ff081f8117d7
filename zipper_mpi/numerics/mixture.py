"""The denominator of MBAR, which is the mixture of all biased distributions over P(x).

D(x) = sum_j e^(offset_j + bias_j(x) - bias_j(centre_j)). Rung j's share of D is w_j(x).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .bias import Bias, columns

NEGLIGIBLE = -40.0  # ln of a share that a double cannot add to 1


@dataclass
class Mixture:
    """D(x), fastest for rungs in the order of their values. The centres keep exponents small."""

    biases: np.ndarray  # a row for each Bias
    centres: np.ndarray
    offsets: np.ndarray

    @classmethod
    def about_centres(cls, biases: Sequence[Bias], offsets: np.ndarray) -> "Mixture":
        """With each bias's own centre."""
        return cls(np.array(biases, float), np.array([bias.centre for bias in biases]), offsets)

    def pieces(self, x: np.ndarray) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """For stretches of the ascending x: (points, the rungs that matter, their w, ln D)."""
        size = int(np.clip(2 * len(x) // len(self.biases), 400, 4096))
        for first in range(0, len(x), size):
            some = x[first : first + size]
            logs = self._exponents(slice(None), some[np.arange(17) * (len(some) - 1) // 16])
            # A tilt's lead over another is largest at an end, and a window's near its centre.
            lead = (logs - logs[logs[:, 8].argmax()]).max(axis=1)
            inside = (some[0] <= self.centres) & (self.centres <= some[-1])
            matter = np.flatnonzero((lead > NEGLIGIBLE) | inside)
            rungs = slice(matter[0], matter[-1] + 1)
            shares = self._exponents(rungs, some)
            top = shares.max(axis=0)
            shares -= top
            np.exp(np.maximum(shares, -300, out=shares), out=shares)
            total = shares.sum(axis=0)
            shares /= total
            yield slice(first, first + len(some)), rungs, shares, top + np.log(total)

    def _exponents(self, rungs: slice, x: np.ndarray) -> np.ndarray:
        exponents = columns(self.biases[rungs]).change(self.centres[rungs, None], x)
        exponents += self.offsets[rungs, None]
        return exponents

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """ln D(x), for ascending x."""
        return np.concatenate([piece[3] for piece in self.pieces(x)])
