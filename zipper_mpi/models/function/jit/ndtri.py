"""Let scipy's `ndtri` reach beyond 8.2, in compiled models and in plain ones.

Doubles are so coarse near 1 that ndtri(xi) stops there. The state holds the normal number of each
uniform one, so that close to 1, `ndtri` looks it up. scipy.special is slow to import, so nothing is
done unless the model has imported it.
"""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import ArrayLike

from zipper_mpi.numerics.compiling import Native, compiled
from zipper_mpi.numerics.normal import quantile

from ..moves.state import HEAD, SIZE, normals, uniforms
from .pointers import doubles_at, integers_at
from .reaching import replaced

COARSE = 1 - 1e-13  # beyond this, neighbouring doubles differ by over 1e-4 in the normal number
_WORD = np.zeros(1, np.int64)  # the state's address during a compiled call, and else 0
CURRENT = _WORD.ctypes.data


@numba.njit
def _normal_of(u: float) -> float:
    current, z = integers_at(CURRENT), math.nan
    if current[0]:
        state = doubles_at(current[0])
        head, size = int(state[HEAD]), int(state[SIZE])
        for i in range(head, head + size):
            if state[i + size] == u:
                if z == z and z != state[i]:
                    current[0] = 0  # two numbers are this double, so Python has to part them
                z = state[i]
    return z if z == z else quantile(u)


@cache
def overload_ndtri() -> None:
    from scipy.special import ndtri

    @overload(ndtri)
    def _compile_ndtri(p):  # type: ignore[no-untyped-def]
        if not isinstance(p, types.Array):
            return lambda p: _normal_of(np.float64(p)) if p > COARSE else quantile(np.float64(p))

        def each(p):  # type: ignore[no-untyped-def]
            flat, result = p.ravel(), np.empty(p.size)
            for i in range(p.size):
                result[i] = ndtri(flat[i])
            return result.reshape(p.shape)

        return each


@contextmanager
def knowing(known: dict[float, float], names: dict[str, object]) -> Iterator[None]:
    """Meanwhile Python's `ndtri` gives these results, in scipy and among a module's `names`."""
    if not (special := sys.modules.get("scipy.special")):
        yield
        return
    original = special.ndtri

    def ndtri(p: ArrayLike, *arguments: Native, **options: Native) -> np.ndarray:
        p = np.array(p)
        z, near = np.asarray(original(p, *arguments, **options)), p > COARSE
        z[near] = [known.get(u, plain) for u, plain in zip(p[near].tolist(), z[near], strict=True)]
        return z[()]

    aliases = [name for name, value in names.items() if value is original]
    with ExitStack() as stack:
        stack.enter_context(replaced(special, "ndtri", ndtri))
        stack.callback(names.update, dict.fromkeys(aliases, original))
        names.update(dict.fromkeys(aliases, ndtri))
        yield


@compiled
def has_coarse(state: np.ndarray) -> bool:
    found = False
    for u in state[len(state) - int(state[SIZE]) :]:
        found |= u > COARSE
    return found


@contextmanager
def parted(state: np.ndarray) -> Iterator[dict[float, float]]:
    """Meanwhile the uniform numbers near 1 are distinct doubles. Gives their normal numbers."""
    xi, z = uniforms(state), normals(state)
    near = np.flatnonzero(xi > COARSE)
    near = near[np.argsort(-z[near], kind="stable")]
    before, steps = xi[near], np.arange(len(near))
    xi[near] = (np.minimum.accumulate(before.view(np.int64) + steps) - steps).view(float)
    try:
        yield dict(zip(xi[near].tolist(), z[near].tolist(), strict=True))
    finally:
        xi[near] = before
