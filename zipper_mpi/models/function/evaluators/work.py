"""The evaluator of a function `work(xi)`."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from zipper_mpi.errors import InputError
from zipper_mpi.numerics.compiling import Native, intrinsic

from ..failures import FailedCall, Interrupted, TooSlow, described
from ..jit.coarse import CURRENT, has_coarse
from ..jit.pointers import address_of, integers_at
from ..jit.translation import c_function
from ..moves.state import OWN
from ..program import Function, Program
from .checked import FAILURES, number
from .function import FunctionEvaluator

_READ_ONLY = numba.types.Array(numba.float64, 1, "C", readonly=True)


@intrinsic
def _read_only(typing_context: Native, array: Native) -> Native:
    return _READ_ONLY(array), lambda context, builder, signature, arguments: arguments[0]


class WorkEvaluator(FunctionEvaluator):
    NAME = "--model: work(xi)"
    NOT_REPEATABLE = f"{NAME} gave two results for the same xi; take all its randomness from xi"

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.size = program.n_random or 0

    def apply(self, function: Callable[[Any], Any], state: np.ndarray) -> Any:
        return function(state[-self.size :].copy())

    def translated(self) -> Native:
        return c_function(self.program.function, self._entry)

    def _entry(self, work: Native) -> Native:
        try:
            work.compile((_READ_ONLY,))
            writes = False
        except Exception:  # numba raises many kinds
            writes = True  # perhaps, so it gets a copy
        n = self.size

        def entry(pointer: Native) -> float:
            xi = numba.carray(pointer, OWN + 2 * n, np.float64)[OWN + n :]
            current = integers_at(CURRENT)
            current[0] = address_of(pointer)
            try:
                value = work(xi.copy()) * 1.0 if writes else work(_read_only(xi)) * 1.0
            except Exception:
                value = math.nan
            trusted, current[0] = current[0], 0
            return value if trusted else math.nan

        return entry

    def examine(self) -> None:
        super().examine()
        state = self.typical_state(int(np.isfinite(self.fingerprint).argmax()))
        for name, observable in self.program.observables.items():
            try:
                with np.errstate(all="ignore"):
                    number(self.call(state, observable))
            except Interrupted:
                raise
            except FAILURES as error:
                what = described(error, self.file)
                raise InputError(f"--model: the observable {name!r} {what}") from None

    def is_whole(self, state: np.ndarray) -> bool:
        return not has_coarse(state)

    def observe(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        def observed(name: str, observable: Function, row: np.ndarray) -> float:
            try:
                return number(self.call(self.state_of(row), observable))
            except Interrupted:
                raise
            except TooSlow as error:
                failure = FailedCall(f"--model: the observable {name!r} {error}")
                failure.row = row
                raise failure from None
            except FAILURES:
                return math.nan

        with np.errstate(all="ignore"):
            return {
                str(name): np.array([observed(name, observable, row) for row in rows])
                for name, observable in self.program.observables.items()
            }
