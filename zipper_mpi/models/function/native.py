"""A model's function as machine code with an address, or as a call back into Python."""

import ctypes
import math
import re
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from types import FunctionType

import numba
import numpy as np

from zipper_mpi.numerics.compiling import Native

from .program import Program, trial_inputs

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


class NativeWork:
    """`address` is that of `double work(double *xi)`. It leaves xi alone, and fails with a NaN."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.interruption: BaseException | None = None  # one that could not pass through C
        self.why_plain = "" if program.compile else "COMPILE is False"
        try:
            if program.compile:
                self._use(_compiled(program))
                typical, extreme = trial_inputs(program.n_random)
                if not all(map(self.agrees, [*typical, *extreme])):
                    self.why_plain = "its compiled form gives other values (do integers pass 2^63?)"
        except Exception as error:  # numba raises many kinds
            lines = [line for line in str(error).splitlines() if "pipeline" not in line]
            lines = [re.sub(r"\x1b\[\d*m", "", line) for line in lines]
            self.why_plain = next(filter(str.strip, lines), type(error).__name__).strip()[:200]
        if self.why_plain:
            self._use(_SIGNATURE(self._call_back))

    def _use(self, function: Native) -> None:
        self._function = function  # the address lives only as long as this does
        pointer: Native = getattr(function, "ctypes", function)
        self.address = ctypes.cast(pointer, ctypes.c_void_p).value

    def _call_back(self, address: int) -> float:
        try:
            xi = np.frombuffer(ctypes.string_at(address, 8 * self.program.n_random))
            return math.nan if self.interruption else float(self.program.work(xi.copy()))
        except KeyboardInterrupt as error:
            self.interruption = error
        except BaseException:  # the chain calls the function again, for the message
            pass
        return math.nan

    def agrees(self, xi: np.ndarray) -> bool:
        """Whether the compiled function gives what Python gives, where that is a number."""
        plain, copy = self.program.value_or_nan(xi), xi.copy()
        fast = _SIGNATURE(self.address or 0)(copy.ctypes.data)
        close = abs(fast - plain) <= 1e-6 * abs(plain) + 1e-6 * self.program.size_of_work
        return (close or math.isnan(plain)) and np.array_equal(copy, xi)


def _compiled(program: Program) -> Native:
    n, function = program.n_random, getattr(program.work, "py_func", program.work)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inner = _with_compiled_helpers(function, {})
        try:
            inner.compile((numba.types.Array(numba.float64, 1, "C", readonly=True),))
            inner.disable_compile()
        except numba.core.errors.NumbaError:  # it may write to its argument
            writing = inner
            inner = numba.njit(lambda xi: writing(xi.copy()))

        def work(pointer: Native) -> float:
            try:
                return inner(numba.carray(pointer, n)) * 1.0
            except Exception:
                return math.nan

        return numba.cfunc("float64(CPointer(float64))")(work)


def _with_compiled_helpers(function: Callable[..., object], done: dict[object, Native]) -> Native:
    """The function for numba, with bounds checks, and likewise the functions of its module."""
    if not isinstance(function, FunctionType):
        raise TypeError("it is not a plain function")
    names = dict(function.__globals__)
    copy = FunctionType(
        function.__code__, names, function.__name__, function.__defaults__, function.__closure__
    )
    done[function] = numba.njit(copy, boundscheck=True)
    for name, value in function.__globals__.items():
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            names[name] = done.get(helper) or _with_compiled_helpers(helper, done)
    if "scipy.special" in sys.modules:
        import_module(".special", __package__)
    return done[function]
