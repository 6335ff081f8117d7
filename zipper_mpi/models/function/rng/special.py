"""scipy's special functions of doubles, for compiled code that is cached on disk."""

import ctypes

import llvmlite.binding as llvm
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from zipper_mpi.numerics.compiling import Native

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)


def _external(name: str, count: int) -> Native:
    """It takes `count` doubles and a 0. Cython exports a version for each type, by number."""
    wanted = f"double ({'double, ' * count}int".encode()
    export = next(
        export
        for export, capsule in cython_special.__pyx_capi__.items()
        if export.removeprefix("__pyx_fuse_").lstrip("01_") == name
        and _name_of(capsule).startswith(wanted)
    )
    llvm.add_symbol(f"zipper_{name}", get_cython_function_address(cython_special.__name__, export))
    signature = types.float64(*[types.float64] * count, types.intc)
    return types.ExternalFunction(f"zipper_{name}", signature)


gammainc, gammaincc = _external("gammainc", 2), _external("gammaincc", 2)
gammaincinv, gammainccinv = _external("gammaincinv", 2), _external("gammainccinv", 2)
betainc, betaincinv = _external("betainc", 3), _external("betaincinv", 3)
