"""Lets numba compile scipy's `ndtri`, with which a model turns xi into normal numbers.

Importing this module is all that is needed.
"""

import ctypes

import numpy as np
import scipy.special
from numba import types
from numba.extending import get_cython_function_address, overload

_address = get_cython_function_address("scipy.special.cython_special", "ndtri")
# Cython's functions take a second argument, which tells them to skip Python's dispatch.
_ndtri = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(_address)


@overload(scipy.special.ndtri)
def _compile_ndtri(p):  # type: ignore[no-untyped-def]  # numba wants the lambdas' signature
    if isinstance(p, types.Array):
        return lambda p: np.array([_ndtri(x, 1) for x in p.ravel()]).reshape(p.shape)
    return lambda p: _ndtri(p, 1)
