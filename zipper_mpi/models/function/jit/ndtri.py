"""Let scipy's `ndtri` reach beyond 8.2, in compiled models and in plain ones.

Doubles are so coarse near 1 that ndtri(xi) stops there. The chain holds the score of each entry, so
for an entry that close to 1, `ndtri` returns the score itself. Importing this module is all that
compiled code needs.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numba
import numpy as np
import scipy.special
from numba import types
from numba.extending import overload
from numpy.typing import ArrayLike

from zipper_mpi.numerics.compiling import Native
from zipper_mpi.numerics.normal import quantile

from ..moves.state import HEAD, SIZE
from .coarse import COARSE, CURRENT
from .pointers import doubles_at, integers_at
from .reaching import replaced

_NDTRI = scipy.special.ndtri


@numba.njit
def _score_of(u: float) -> float:
    current, score = integers_at(CURRENT), math.nan
    if current[0]:
        state = doubles_at(current[0])
        head, size = int(state[HEAD]), int(state[SIZE])
        for i in range(head, head + size):
            if state[i + size] == u:
                if score == score and score != state[i]:
                    current[0] = 0  # two entries are this double, so Python has to part them
                score = state[i]
    return score if score == score else quantile(u)


@overload(_NDTRI)
def _compile_ndtri(p):  # type: ignore[no-untyped-def]  # numba wants the lambdas' signature
    if not isinstance(p, types.Array):
        return lambda p: _score_of(np.float64(p)) if p > COARSE else quantile(np.float64(p))

    def each(p):  # type: ignore[no-untyped-def]
        flat, result = p.ravel(), np.empty(p.size)
        for i in range(p.size):
            result[i] = _NDTRI(flat[i])
        return result.reshape(p.shape)

    return each


@contextmanager
def knowing(known: dict[float, float], names: dict[str, object]) -> Iterator[None]:
    """Meanwhile Python's `ndtri` gives these scores, in scipy and among a module's `names`."""

    def ndtri(p: ArrayLike, *arguments: Native, **options: Native) -> np.ndarray:
        p = np.array(p)
        z, near = np.asarray(_NDTRI(p, *arguments, **options)), p > COARSE
        z[near] = [known.get(u, plain) for u, plain in zip(p[near].tolist(), z[near], strict=True)]
        return z[()]

    aliases = [name for name, value in names.items() if value is _NDTRI]
    with ExitStack() as stack:
        stack.enter_context(replaced(scipy.special, "ndtri", ndtri))
        stack.callback(names.update, dict.fromkeys(aliases, _NDTRI))
        names.update(dict.fromkeys(aliases, ndtri))
        yield
