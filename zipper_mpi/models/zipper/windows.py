"""The quasistatic zipper under any bias. A window couples the steps, so they move one at a time."""

import math
from functools import cached_property

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.metropolis import bias_change
from zipper_mpi.numerics.streams import generator_from, next_uniform

from .chain import ZipperKernel
from .physics import log_weights


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    biases: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    logs: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Metropolis moves of one length by d, alone or with another step's by -d, which keeps k.

    d is anything from 1 to N, or what exchanges the two lengths. A move is a sweep of these.
    """
    steps, size = len(pulls), len(logs)
    for rung in range(len(states)):
        lengths, stream, bias = states[rung], streams[rung], biases[rung]
        k = float(lengths.astype(np.int64).sum())
        for sample in range(len(values)):
            for _ in range(moves[rung] * max(steps, 16)):
                a, b = int(next_uniform(stream) * steps), int(next_uniform(stream) * steps)
                kind, u = next_uniform(stream), 2 * next_uniform(stream) - 1
                d = int(math.copysign(size ** abs(u), u))
                if kind < 0.1 or kind > 0.9:
                    d = int(abs(u) * size) - lengths[a]
                elif kind > 0.75:
                    d = lengths[b] - lengths[a]
                paired = kind > 0.5 and a != b
                if not 0 <= lengths[a] + d < size or (paired and not 0 <= lengths[b] - d < size):
                    continue
                gain = logs[lengths[a] + d] - logs[lengths[a]] + pulls[a] * d
                if paired:
                    gain += logs[lengths[b] - d] - logs[lengths[b]] - pulls[b] * d
                else:
                    gain += bias_change(bias, k, k + d)
                if gain >= 0 or next_uniform(stream) < math.exp(gain):
                    lengths[a] += d
                    lengths[b] -= d * paired
                    k += d * (not paired)
            values[sample, rung] = k


class WindowKernel(ZipperKernel):
    """The state is the free lengths, and the tuning is the bias."""

    max_thinning = 1000

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        return log_weights(self.zipper, 0.0), 2 * self.zipper.forces / self.zipper.temperature

    def with_windows(self) -> "WindowKernel":
        return self

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        return self.first_lengths(side, self.zipper.steps, generator_from(stream)).astype(np.int32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        return np.array(bias, float)

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self.compact(states)

    def step(self, *block: np.ndarray) -> None:
        _advance(*block, *self._tables)
