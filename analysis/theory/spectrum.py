"""The characteristic function of a biased Process at very many frequencies.

Let p_m be the biased distribution of L_m, and S_m the joint one of L_m and L_(m-1), divided by the
square roots of both. Then <e^(i w value)> = sqrt(p_last) E_last S_last ... E_1 S_1 E_0 sqrt(p_0),
with E_m = diag e^(i w gains_m). No factor has a norm above 1, so dropping small singular values of
the S_m costs at most their sum. Few are left, since within a step only slow modes keep a memory.
"""

import numpy as np

from zipper_mpi.numerics.compiling import compiled, fma, inlined

from .transfer import Transfer

BATCH = 64  # frequencies come in whole batches
AT_ONCE = 64  # batches whose phases follow from each other by rotation
NEGLIGIBLE = 1e-14  # of a singular value


class Spectrum:
    """`error` bounds that of the function, and `cost` counts the products for one frequency."""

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
