"""scipy's `ndtri` for a compiled model. Importing this module is all that is needed.

Doubles are so coarse near 1 that ndtri(xi) could not exceed 8.2. The chain holds the score of each
entry, so for an entry that close to 1, `ndtri` returns the score itself.
"""

import numba
import numpy as np
import scipy.special
from numba import types
from numba.extending import overload

from zipper_mpi.moves.state import HEAD, SIZE
from zipper_mpi.numerics.compiling import Native, intrinsic
from zipper_mpi.numerics.normal import quantile

COARSE = 1 - 1e-13  # beyond this, neighbouring doubles lie more than 1e-4 apart in the score
_CURRENT = np.zeros(1, np.int64)  # the address of the state that the model is working on, or 0
_CURRENT_ADDRESS = _CURRENT.ctypes.data


@intrinsic
def _pointer(typing_context: Native, address: Native) -> Native:
    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@numba.njit
def set_current(address: int) -> None:
    numba.carray(_pointer(_CURRENT_ADDRESS), 1, np.int64)[0] = address


@numba.njit
def _score_of(u: float) -> float:
    address = numba.carray(_pointer(_CURRENT_ADDRESS), 1, np.int64)[0]
    if address:
        header = numba.carray(_pointer(address), SIZE + 1, np.float64)
        head, size = int(header[HEAD]), int(header[SIZE])
        state = numba.carray(_pointer(address), head + 2 * size, np.float64)
        for i in range(head, head + size):
            if state[i + size] == u:
                return state[i]
    return quantile(u)


@numba.njit(inline="always")
def _ndtri(u: float) -> float:
    return _score_of(u) if u > COARSE else quantile(u)


@overload(scipy.special.ndtri)
def _compile_ndtri(p):  # type: ignore[no-untyped-def]  # numba wants the lambdas' signature
    if not isinstance(p, types.Array):
        return lambda p: _ndtri(np.float64(p))

    def each(p):  # type: ignore[no-untyped-def]
        flat, result = p.ravel(), np.empty(p.size)
        for i in range(p.size):
            result[i] = _ndtri(np.float64(flat[i]))
        return result.reshape(p.shape)

    return each
