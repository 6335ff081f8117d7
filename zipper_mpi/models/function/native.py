"""A model's function as machine code with an address, or as a call back into Python."""

import ctypes
import math
import re

import numpy as np

from zipper_mpi.numerics.compiling import Native

from .program import Program, trial_inputs
from .translation import compile_work

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


class NativeWork:
    """`address` is that of `double work(double *xi)`. It leaves xi alone, and fails with a NaN."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.interruption: BaseException | None = None  # one that could not pass through C
        self.why_plain = "" if program.compile else "COMPILE is False"
        self._plain = _SIGNATURE(self._call_back)
        try:
            if program.compile:
                self._use(compile_work(program, self._plain))
                typical, extreme = trial_inputs(program.n_random)
                if not all(map(self.agrees, [*typical, *extreme])):
                    self.why_plain = "its compiled form gives other values (do integers pass 2^63?)"
        except Exception as error:  # numba raises many kinds
            lines = [line for line in str(error).splitlines() if "pipeline" not in line]
            lines = [re.sub(r"\x1b\[\d*m", "", line) for line in lines]
            self.why_plain = next(filter(str.strip, lines), type(error).__name__).strip()[:200]
        if self.why_plain:
            self._use(self._plain)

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
        """Whether the compiled function gives what Python gives, where that is a number.

        The two sort equal entries in different orders, which is no fault: ties have no weight.
        """
        return self._agrees_at(xi) or self._agrees_at(_untied(xi))

    def _agrees_at(self, xi: np.ndarray) -> bool:
        plain, copy = self.program.value_or_nan(xi), xi.copy()
        with np.errstate(all="ignore"):
            fast = _SIGNATURE(self.address or 0)(copy.ctypes.data)
        close = abs(fast - plain) <= 1e-6 * abs(plain) + 1e-6 * self.program.size_of_work
        return (close or math.isnan(plain)) and np.array_equal(copy, xi)


def _untied(xi: np.ndarray) -> np.ndarray:
    """Entries that are equal to ten digits are moved that far apart, downward."""
    order, gaps, result = np.argsort(-xi), np.arange(len(xi)) << 20, np.empty(len(xi))
    result[order] = (np.minimum.accumulate(xi[order].view(np.int64) + gaps) - gaps).view(float)
    return result
