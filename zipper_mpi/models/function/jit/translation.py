"""Compile a user's function with numba, so that each call gives Python's result or none."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from types import CellType, FunctionType

import numba
import numpy as np

from zipper_mpi.numerics.compiling import Native

from .causes import Untranslatable
from .patches import translating
from .reaching import is_jitted, names_in

_DTYPES = {int: np.int64, bool: np.bool_, float: np.float64}


def c_function(
    function: Callable[..., object], wrap: Callable[[Native], Native], keys: Sequence[str] = ()
) -> Native:
    """The C function `wrap(compiled function)`, in which dicts with these keys are tuples."""
    if "scipy.special" in sys.modules:
        import_module(".ndtri", __package__)
    # numba takes numpy's types as a dtype, and not Python's. No stand-in suits every use.
    dtypes = {id(kind): dtype for kind, dtype in _DTYPES.items()}
    with warnings.catch_warnings(), translating(keys) as pipelines:
        warnings.simplefilter("ignore")
        for stand_ins in ({}, dtypes):
            copies: dict[Native, Native] = {}
            try:
                inner = _copy(function, stand_ins, pipelines, copies)
                return numba.cfunc("float64(voidptr)")(wrap(inner))
            except numba.NumbaError:
                plain: Native = (getattr(helper, "py_func", helper) for helper in copies)
                names = set().union(*(names_in(helper.__code__) for helper in plain))
                if stand_ins or not names & {kind.__name__ for kind in _DTYPES}:
                    raise


def _copy(
    original: Native,
    stand_ins: Mapping[int, object],
    pipelines: Mapping[bool, type],
    done: dict[Native, Native],
) -> Native:
    """The function for numba, with bounds checks, and likewise its helpers from the same file."""
    function = getattr(original, "py_func", original)
    if not isinstance(function, FunctionType):
        what = f"it is a {type(function).__name__} object"
        raise Untranslatable(None, what, "give a function that is written with def or lambda")

    def translated(value: object) -> object:
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            return done.get(value) or _copy(value, stand_ins, pipelines, done)
        return stand_ins.get(id(value), value)

    names = {"int": int, "bool": bool, "float": float} | function.__globals__
    cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    options: Native = {"boundscheck": True, "no_cpython_wrapper": True}
    done[original] = numba.njit(copy, pipeline_class=pipelines[not is_jitted(original)], **options)
    for name in names_in(function.__code__) & names.keys():
        names[name] = translated(names[name])
    for cell in cells:
        cell.cell_contents = translated(cell.cell_contents)
    return done[original]
