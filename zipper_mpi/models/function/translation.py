"""Compile a user's function with numba, so that it keeps Python's meaning where it can."""

import math
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from types import FunctionType, ModuleType

import numba
import numpy as np

from zipper_mpi.numerics.compiling import Native

from .program import Program


def compile_work(program: Program, plain: Native) -> Native:
    """A C function of a pointer to xi. Where the compiled code raises, it asks `plain`."""
    n, function = program.n_random, getattr(program.work, "py_func", program.work)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inner = _first_that_compiles(function)

        def work(pointer: Native) -> float:
            try:
                return inner(numba.carray(pointer, n, np.float64)) * 1.0
            except Exception:
                return plain(pointer)

        return numba.cfunc("float64(voidptr)")(work)


def _first_that_compiles(function: Callable[..., object]) -> Native:
    """numba takes numpy's types as a dtype, and not Python's. No stand-in suits every use."""
    dtypes = {id(int): np.int64, id(bool): np.bool_, id(float): np.float64}
    for stand_ins in (_guards(), dtypes):
        with suppress(numba.core.errors.NumbaError):
            return _for_read_only(_with_compiled_helpers(function, stand_ins, {}))
    return _for_read_only(_with_compiled_helpers(function, {}, {}))


def _for_read_only(function: Native) -> Native:
    signature = (numba.types.Array(numba.float64, 1, "C", readonly=True),)
    try:
        function.compile(signature)
        function.disable_compile()
        return function
    except numba.core.errors.NumbaError:  # it may write to its argument
        copying = numba.njit(lambda xi: function(xi.copy()))
        copying.compile(signature)
        return copying


def _guarded(convert: Callable[[float], int]) -> Native:
    def guarded(x: float) -> int:
        if not -(2.0**53) < x < 2.0**53:
            raise OverflowError
        return convert(x)

    return numba.njit(guarded)


def _guards() -> dict[int, object]:
    """By id, stand-ins for what turns floats into integers. They raise before a sum could wrap."""
    guarded_math, converters = ModuleType("math"), (int, round, math.floor, math.ceil, math.trunc)
    guards = {id(convert): _guarded(convert) for convert in converters}
    vars(guarded_math).update({k: guards.get(id(v), v) for k, v in vars(math).items()})
    return guards | {id(math): guarded_math}


def _with_compiled_helpers(
    function: Callable[..., object], stand_ins: Mapping[int, object], done: dict[object, Native]
) -> Native:
    """The function for numba, with bounds checks, and likewise the functions of its module."""
    if not isinstance(function, FunctionType):
        raise TypeError("it is not a plain function")
    visible = {"int": int, "bool": bool, "float": float, "round": round} | function.__globals__
    names = {name: stand_ins.get(id(value), value) for name, value in visible.items()}
    copy = FunctionType(
        function.__code__, names, function.__name__, function.__defaults__, function.__closure__
    )
    done[function] = numba.njit(copy, boundscheck=True)
    for name, value in function.__globals__.items():
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            names[name] = done.get(helper) or _with_compiled_helpers(helper, stand_ins, done)
    if "scipy.special" in sys.modules:
        import_module(".special", __package__)
    return done[function]
