"""What a model draws while it is imported is the same on every rank, and after a restart."""

from collections.abc import Iterator
from contextlib import contextmanager

from zipper_mpi.numerics.compiling import compiled

from .entropy import draw_bits, seed_numpy, seed_python, seeded


@compiled
def _seed_numba(seed: int) -> int:
    """numba has generators of its own. Returns a seed with which they can go on later."""
    later = draw_bits(31)
    seed_numpy(seed)
    seed_python(seed + 1)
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
