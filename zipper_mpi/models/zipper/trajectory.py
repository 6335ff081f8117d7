"""Finite pulling speed: the n attempts between two steps, as one banded transition matrix."""

import math

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled

from ..paths import STRIP, PathKernel, set_bias
from ..process import Process
from .physics import Zipper, hop_probabilities, length_probabilities, steepest_slope


@compiled
def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product of two matrices stored by band: [L, reach + j] is the entry (L, L + j)."""
    size, reach_1, reach_2 = len(first), first.shape[1] // 2, second.shape[1] // 2
    reach = min(reach_1 + reach_2, size - 1)
    result = np.zeros((size, 2 * reach + 1))
    for start in range(size):
        for via in range(max(0, start - reach_1), min(size, start + reach_1 + 1)):
            low, high = max(0, via - reach_2), min(size, via + reach_2 + 1)
            weight = first[start, reach_1 + via - start]
            onward = second[via, reach_2 + low - via :]
            row = result[start, reach + low - start :]
            for end in range(high - low):
                row[end] += weight * onward[end]
    return result


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    if exponent == 1:
        return matrix
    half = _power(_product(matrix, matrix), exponent // 2)
    return _product(half, matrix) if exponent % 2 else half


def process_of(zipper: Zipper) -> Process:
    """The pull at its finite speed. The value is k, the sum of the free lengths."""
    moves, forces = zipper.moves_per_step, zipper.forces
    assert moves
    return Process(
        first=length_probabilities(zipper, zipper.f_start),
        gains=np.arange(zipper.sites + 1.0)[None],
        steps=zipper.steps,
        reach=min(moves, zipper.sites),
        band=lambda step: _power(hop_probabilities(zipper, forces[step]), moves),
    )


@compiled
def _tilts(tunings: np.ndarray, sites: int) -> np.ndarray:
    """The slope of ln e^(tilt L), taken at the end that cannot have underflowed."""
    tilts = np.empty(len(tunings))
    for rung, bias in enumerate(tunings):
        at = 0 if bias[0] >= bias[sites] else sites - 1
        tilts[rung] = math.log(max(bias[at + 1], 1e-300)) - math.log(max(bias[at], 1e-300))
    return tilts


class TrajectoryKernel(PathKernel):
    """Its tuning holds the tilt as run files of format 1 do: as e^(tilt L), padded."""

    def __init__(self, zipper: Zipper) -> None:
        assert zipper.moves_per_step
        fits = zipper.moves_per_step * (steepest_slope(zipper) + math.log(2)) < 80
        precision = np.float32 if fits else np.float64
        super().__init__(process_of(zipper), zipper.unit, lattice=True, precision=precision)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        tuning = np.zeros(-(-self.process.size // STRIP) * STRIP + 1)
        set_bias(float(bias.tilt), self.process.gains[0], tuning)
        return tuning

    def tilts(self, tunings: np.ndarray) -> np.ndarray:
        return _tilts(tunings, self.process.size - 1)
