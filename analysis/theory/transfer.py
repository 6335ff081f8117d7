"""Averages over all paths of a Process, as products of its tilted transfer matrices.

    <e^(z value)> = first D_0(z) T_1 D_1(z) ... T_(steps-1) D_(steps-1)(z) 1

T_m holds the chances of step m, and D_m(z) = diag e^(z gains_m).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from zipper_mpi.models.process import Process
from zipper_mpi.numerics.compiling import compiled, fma, inlined

LEAST = 1e-300  # weights are raised to this, so that the totals are bounds despite any underflow

BATCH = 64  # frequencies come in whole batches
AT_ONCE = 64  # batches whose phases follow from each other by rotation
NEGLIGIBLE = 1e-14  # of a singular value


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
    chances, lengths = softmax(past + future, axis=1), np.arange(size)
    mean = chances @ lengths
    return mean, np.sqrt((chances * (lengths - mean[:, None]) ** 2).sum(axis=1))


class Spectrum:
    """The characteristic function of a biased Process at very many frequencies.

    Let p_m be the biased distribution of L_m, and S_m the joint one of L_m and L_(m-1), divided by
    the square roots of both. With E_m = diag e^(i w gains_m),

        <e^(i w value)> = sqrt(p_last) E_last S_last ... E_1 S_1 E_0 sqrt(p_0).

    No factor has a norm above 1, so dropping small singular values of the S_m costs at most their
    sum. Few are left, since only slow modes keep a memory through a step.

    `error` bounds the function's error, and `cost` counts the products for one frequency.
    """

    def __init__(self, transfer: Transfer, factors: np.ndarray) -> None:
        self._gains = transfer.gains
        steps, size = factors.shape
        # Step m turns the modes of S_m into lengths, and the lengths into the modes of S_(m+1).
        padded = -(-size // 4) * 4
        self._into_lengths, self._into_modes = np.zeros((2, steps, padded, padded))
        into_lengths = self._into_lengths[:, :size, :size]
        into_modes = self._into_modes[:, :size, :size]
        self._ranks, self.error = np.ones(steps + 1, np.int64), 1e-12
        past, future = np.empty((steps, size)), np.ones(size)
        past[0] = factors[0] * transfer.matrices[0, :, 0]
        for step in range(1, steps):
            past[step] = factors[step] * (transfer.matrices[step] @ past[step - 1])
        into_modes[-1, 0] = np.sqrt(past[-1])
        self.error += abs(1 - past[-1].sum())  # the paths whose weights underflow
        for step in range(steps - 1, 0, -1):
            onward = (future * factors[step])[:, None] * transfer.matrices[step]
            joint, future = onward * past[step - 1], onward.sum(axis=0)
            now, before = (np.sqrt(joint.sum(axis=axis) + 1e-200) for axis in (1, 0))
            left, values, right = np.linalg.svd(joint / now[:, None] / before)
            self._ranks[step] = rank = max(1, np.count_nonzero(values > NEGLIGIBLE))
            into_lengths[step, :, :rank] = (left * values)[:, :rank]
            into_modes[step - 1, :rank] = right[:rank]
            self.error += values[rank:].max(initial=0)
        into_lengths[0, :, 0] = np.sqrt(past[0] * future)
        self.cost = size * int((self._ranks + 4).sum())

    def waves(self, spacing: float, batches: range) -> np.ndarray:
        """The biased <e^(i j spacing value)>, for the j of these batches."""
        tables = spacing * self._gains, self._into_lengths, self._into_modes, self._ranks
        firsts = batches[::AT_ONCE]
        parts = np.concatenate([_waves(*tables, b, min(AT_ONCE, batches.stop - b)) for b in firsts])
        return (parts[:, :BATCH] + 1j * parts[:, BATCH:]).ravel()


@inlined
def _multiply(
    matrix: np.ndarray, rows: int, columns: int, given: np.ndarray, result: np.ndarray
) -> None:
    """result = matrix[:rows, :columns] given, four columns at a time. BLAS is slow at this size."""
    for row in range(rows):
        for j in range(2 * BATCH):
            result[row, j] = 0
        for k in range(0, columns, 4):
            a, b, c, d = matrix[row, k], matrix[row, k + 1], matrix[row, k + 2], matrix[row, k + 3]
            for j in range(2 * BATCH):
                half = fma(b, given[k + 1, j], fma(a, given[k, j], result[row, j]))
                result[row, j] = fma(d, given[k + 3, j], fma(c, given[k + 2, j], half))


@compiled
def _waves(
    angles: np.ndarray,
    into_lengths: np.ndarray,
    into_modes: np.ndarray,
    ranks: np.ndarray,
    first: int,
    count: int,
) -> np.ndarray:
    """A row for each batch: its real parts, and then its imaginary parts."""
    (steps, size), padded = angles.shape, into_modes.shape[1]
    modes, lengths = np.zeros((count, padded, 2 * BATCH)), np.zeros((padded, 2 * BATCH))
    modes[:, 0, :BATCH] = 1
    cosines, sines = np.empty((size, BATCH)), np.empty((size, BATCH))
    for m in range(steps):
        for n in range(size):
            phase, turn = 1 + 0j, np.exp(1j * angles[m, n])
            for j in range(BATCH):
                cosines[n, j], sines[n, j] = phase.real, phase.imag
                phase *= turn
        starts, turns = np.exp(1j * BATCH * first * angles[m]), np.exp(1j * BATCH * angles[m])
        for batch in range(count):
            _multiply(into_lengths[m], size, ranks[m], modes[batch], lengths)
            for n in range(size):
                a, b, row = starts[n].real, starts[n].imag, lengths[n]
                for j in range(BATCH):
                    c = fma(a, cosines[n, j], -b * sines[n, j])
                    s = fma(a, sines[n, j], b * cosines[n, j])
                    x, y = row[j], row[BATCH + j]
                    row[j], row[BATCH + j] = fma(c, x, -s * y), fma(s, x, c * y)
                starts[n] *= turns[n]
            _multiply(into_modes[m], ranks[m + 1], size, lengths, modes[batch])
    return modes[:, 0].copy()
