"""What the zipper's Markov chains have in common."""

import numpy as np

from zipper_mpi.engine.kernel import Kernel

from .physics import Zipper


class ZipperKernel(Kernel):
    """A chain whose value is k, the sum of the free lengths."""

    lattice = True
    max_thinning = 2000

    def __init__(self, zipper: Zipper) -> None:
        self.zipper = zipper
        self.unit = zipper.unit
        self.bounds = (0.0, float(zipper.sites * zipper.steps))

    def compact(self, lengths: np.ndarray) -> np.ndarray:
        return lengths.astype(np.min_scalar_type(self.zipper.sites))

    def first_lengths(self, side: int, count: int, generator: np.random.Generator) -> np.ndarray:
        """Free lengths to start from: all 0, random, or all N, for side -1, 0 or 1."""
        if side:
            return np.full(count, self.zipper.sites if side > 0 else 0)
        return generator.integers(self.zipper.sites + 1, size=count)
