"""Averages over all paths of a Process, as products of its tilted transfer matrices.

    <e^(z value)> = first D_0(z) T_1 D_1(z) ... T_(steps-1) D_(steps-1)(z) 1

T_m holds the chances of step m, and D_m(z) = diag e^(z gains_m).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from zipper_mpi.models.paths.process import Process

LEAST = 1e-300  # weights are raised to this, so that the totals are bounds despite any underflow


class Transfer:
    """Values are counted from the least possible one, which keeps the phases accurate."""

    def __init__(self, process: Process) -> None:
        self.gains = process.step_gains - process.step_gains.min(axis=1, keepdims=True)
        self.span = float(self.gains.max(axis=1).sum())
        # [to, from]. Step 0 leads from every state to the first distribution.
        self.matrices = np.empty((process.steps, process.size, process.size))
        self.matrices[0] = process.first[:, None]
        for step in range(1, process.steps):
            self.matrices[step] = process.matrix(step).T

    def _start(self, columns: int) -> np.ndarray:
        return np.eye(self.gains.shape[1], 1).repeat(columns, axis=1)

    def _step(
        self, step: int, weights: np.ndarray, tilts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The next weights, with a largest of 1; the D that gives them; ln of D's own scale."""
        arrived = np.maximum(self.matrices[step] @ weights, LEAST)
        bias = self.gains[step][:, None] * tilts
        shift = (np.log(arrived) + bias).max(axis=0)
        factors = np.exp(bias - shift)
        return arrived * factors, factors, shift

    def cumulants(self, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K = ln <e^(tilt value)> and the biased mean dK / d tilt, for each tilt."""
        weights, logs = self._start(len(tilts)), np.zeros(len(tilts))
        moments = np.zeros_like(weights)
        for step, gains in enumerate(self.gains):
            weights, factors, shift = self._step(step, weights, tilts)
            moments = self.matrices[step] @ moments * factors + weights * gains[:, None]
            logs += shift
        return logs + np.log(weights.sum(axis=0)), moments.sum(axis=0) / weights.sum(axis=0)

    def factors(self, tilt: float) -> np.ndarray:
        """The diagonals of D_m(tilt), shape (steps, size), scaled so that the product is 1."""
        weights, factors = self._start(1), np.empty(self.gains.shape)
        for step in range(len(factors)):
            weights, factors[step, :, None], _ = self._step(step, weights, np.array([tilt]))
        factors[-1] /= weights.sum()
        return factors

    def coherence(self, factors: np.ndarray, frequency: float) -> float:
        """A bound on the modulus of the characteristic function that varies slowly with frequency.

        Given the lengths at the odd steps, those at the even ones are independent, and each damps
        the function by a factor of its own.
        """
        weights = self._start(1)
        for step in range(0, len(factors) - 1, 2):
            phases = factors[step] * np.exp(1j * frequency * self.gains[step])
            inner = phases[:, None] * self.matrices[step]
            pair = np.abs((self.matrices[step + 1] @ inner.view(float)).view(complex))
            weights = factors[step + 1, :, None] * (pair @ weights)
        if len(factors) % 2:
            weights = factors[-1, :, None] * (self.matrices[-1] @ weights)
        return float(weights.sum())


def biased_lengths(process: Process, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of L at each step, under the bias e^(tilt value).

    The weights of the past and of the future are summed in logarithms, so any tilt will do.
    """
    size, reach, bias = process.size, process.reach, tilt * process.step_gains
    offsets = np.arange(2 * reach + 1)
    around = np.arange(size)[:, None] + offsets  # in an array with `reach` more on each side

    def padded(logs: np.ndarray) -> np.ndarray:
        return np.pad(logs, [(reach, reach)] + [(0, 0)] * (logs.ndim - 1), constant_values=-np.inf)

    past, future = np.zeros((2, process.steps, size))
    with np.errstate(divide="ignore"):
        past[0] = np.log(process.first) + bias[0]
        for step in range(1, process.steps):
            leaving = padded(past[step - 1, :, None] + np.log(process.band(step)))
            past[step] = logsumexp(leaving[around, offsets[::-1]], axis=1) + bias[step]
        for step in range(process.steps - 1, 0, -1):
            onward = padded(future[step] + bias[step])[around]
            future[step - 1] = logsumexp(np.log(process.band(step)) + onward, axis=1)
    return mean_and_spread(softmax(past + future, axis=1), np.arange(size))


def mean_and_spread(chances: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation along the last axis."""
    mean = (chances * values).sum(axis=-1)
    return mean, np.sqrt((chances * (values - mean[..., None]) ** 2).sum(axis=-1))
