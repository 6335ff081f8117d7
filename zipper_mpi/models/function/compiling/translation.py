"""Compile a user's function with numba, so that it keeps Python's meaning where it can."""

import math
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib import import_module
from types import CellType, FunctionType, ModuleType

import numba
import numpy as np
from numba.core.errors import NumbaError

from zipper_mpi.numerics.compiling import Native

from .dicts import returning_tuples
from .patches import giving_up_early, names_in, with_checked_products, without_messages

_DTYPES = {int: np.int64, bool: np.bool_, float: np.float64}


def c_function(
    function: Callable[..., object], wrap: Callable[[Native], Native], keys: Sequence[str] = ()
) -> Native:
    """The C function `wrap(compiled function)`, in which dicts with these keys are tuples."""
    if "scipy.special" in sys.modules:
        import_module(".ndtri", __package__)
    options: Native = {"boundscheck": True, "no_cpython_wrapper": True}
    options |= {"pipeline_class": returning_tuples(keys)} if keys else {}
    # numba takes numpy's types as a dtype, and not Python's. No stand-in suits every use.
    dtypes = {id(kind): dtype for kind, dtype in _DTYPES.items()}
    with warnings.catch_warnings(), without_messages(), with_checked_products(), giving_up_early():
        warnings.simplefilter("ignore")
        for stand_ins in (_guards(), dtypes, {}):
            copies: dict[Native, Native] = {}
            try:
                inner = _copy(getattr(function, "py_func", function), stand_ins, options, copies)
                return numba.cfunc("float64(voidptr)")(wrap(inner))
            except NumbaError:
                names = set().union(*(names_in(helper.__code__) for helper in copies))
                if not stand_ins or not names & {kind.__name__ for kind in _DTYPES}:
                    raise


def reason(error: Exception) -> str:
    """The line of numba's long message that says what it could not compile."""
    lines = re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()
    lines = [line.strip() for line in lines if "pipeline" not in line]
    return next(filter(None, lines), type(error).__name__)[:200]


def _guarded(convert: Callable[..., int]) -> Native:
    def guarded(x: float) -> int:
        if not -(2.0**53) < x < 2.0**53:
            raise OverflowError
        return convert(x)

    def rounded(x: float, digits: int | None = None) -> float:
        if digits is not None:
            return round(x, digits)
        return whole(x)

    whole = numba.njit(guarded)
    return numba.njit(rounded) if convert is round else whole


@cache
def _guards() -> dict[int, object]:
    """By id, stand-ins for what turns floats into integers. They raise before a sum could wrap."""
    guarded_math, converters = ModuleType("math"), (int, round, math.floor, math.ceil, math.trunc)
    guards = {id(convert): _guarded(convert) for convert in converters}
    vars(guarded_math).update({k: guards.get(id(v), v) for k, v in vars(math).items()})
    return guards | {id(math): guarded_math}


def _copy(
    function: Native, stand_ins: Mapping[int, object], options: Native, done: dict[Native, Native]
) -> Native:
    """The function for numba, with bounds checks, and likewise its helpers from the same file."""
    if not isinstance(function, FunctionType):
        raise TypeError("it is not a plain function")

    def translated(value: object) -> object:
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            return done.get(helper) or _copy(helper, stand_ins, options, done)
        return stand_ins.get(id(value), value)

    names = {"int": int, "bool": bool, "float": float, "round": round} | function.__globals__
    cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    done[function] = numba.njit(copy, **options)
    for name in names_in(function.__code__) & names.keys():
        names[name] = translated(names[name])
    for cell in cells:
        cell.cell_contents = translated(cell.cell_contents)
    return done[function]
