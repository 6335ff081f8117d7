"""What a model draws while it is imported is the same on every rank, and after a restart."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from .entropy import seeded

_seed_numpy, _seed_python, _draw = np.random.seed, random.seed, random.getrandbits  # noqa: NPY002


@compiled
def _seed_numba(seed: int) -> int:
    """numba has generators of its own. Returns a seed with which they can go on later."""
    later = _draw(31)
    _seed_numpy(seed)
    _seed_python(seed + 1)
    return later


@contextmanager
def seeded_import() -> Iterator[None]:
    """For the model's own file."""
    later = _seed_numba(0)
    try:
        with seeded("model"):
            yield
    finally:
        _seed_numba(later)
