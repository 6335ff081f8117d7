"""Entries so close to 1 that doubles no longer tell their scores. `ndtri` looks these up."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from ..moves.state import SIZE, entries, scores

COARSE = 1 - 1e-13  # beyond this, neighbouring doubles lie more than 1e-4 apart in the score
_WORD = np.zeros(1, np.int64)  # the state's address during a compiled call, and else 0
CURRENT = _WORD.ctypes.data


@compiled
def has_coarse(state: np.ndarray) -> bool:
    found = False
    for u in state[len(state) - int(state[SIZE]) :]:
        found |= u > COARSE
    return found


@contextmanager
def parted(state: np.ndarray) -> Iterator[dict[float, float]]:
    """Meanwhile the entries near 1 are distinct doubles. Gives the score of each such double."""
    xi, z = entries(state), scores(state)
    near = np.flatnonzero(xi > COARSE)
    near = near[np.argsort(-z[near], kind="stable")]
    before, steps = xi[near], np.arange(len(near))
    xi[near] = (np.minimum.accumulate(before.view(np.int64) + steps) - steps).view(float)
    try:
        yield dict(zip(xi[near].tolist(), z[near].tolist(), strict=True))
    finally:
        xi[near] = before
