"""The evaluator of a function `work(xi)`."""

import math
import warnings
from typing import NoReturn

import numba
import numpy as np

from zipper_mpi.errors import InputError
from zipper_mpi.moves.state import OWN, entries
from zipper_mpi.numerics.compiling import Native

from .evaluator import Evaluator
from .program import NOT_DETERMINISTIC, Program
from .special import set_current
from .translation import _first_that_compiles


class WorkEvaluator(Evaluator):
    def __init__(self, program: Program) -> None:
        self.program, self.size, self.unit = program, program.n_random, program.work_unit
        n = self.size
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                inner = _first_that_compiles(getattr(program.work, "py_func", program.work))

                def work(pointer: Native) -> float:
                    state = numba.carray(pointer, OWN + 2 * n, np.float64)
                    set_current(state.ctypes.data)
                    try:
                        value = inner(state[OWN + n :]) * 1.0
                    except Exception:
                        value = math.nan
                    set_current(0)
                    return value

                self._function = numba.cfunc("float64(voidptr)")(work)
            self.address = self._function.address
        except Exception as error:  # numba raises many kinds
            self.remark = f"the model runs as plain Python, and not compiled: {str(error)[:200]}"

    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.array([self.program.value_or_nan(entries(states[row])) for row in rows])

    def fail(self, state: np.ndarray) -> NoReturn:
        self.program.value(entries(state))
        raise InputError(NOT_DETERMINISTIC)
