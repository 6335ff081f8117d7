"""A model that is a Python function. It is compiled if numba can, and if it then agrees."""

import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from zipper_mpi.errors import BeginAgain
from zipper_mpi.numerics.compiling import Native

from ..failures import FailedCall, Interrupted, TooSlow
from ..jit.causes import hand_backs, reason
from ..jit.coarse import has_coarse, parted
from ..jit.reaching import refresh
from ..limits.patrol import HASTY
from ..limits.watch import Mode, watch
from ..moves import metropolis as kernel
from ..moves.state import HEAD, OWN, entries
from ..program import Program
from .checked import CheckedEvaluator

PLAIN = "the model runs as plain Python, and not compiled: "
DIFFERS = "plain"  # a fact that a run can learn: the compiled form must not be used
_USUAL_CAUSES = (
    "for speed, avoid chaos, sorting of equal values and loops over a set, in which numba differs"
)


class FunctionEvaluator(CheckedEvaluator):
    cursor = 0  # the address of the cursor of its `rng`, if it has one

    def __init__(self, program: Program) -> None:
        self.program, self.unit, self.file = program, program.work_unit, program.file
        watch.name, watch.file, watch.kept = self.NAME, self.file, self.kept
        refresh(program.function, set())

    @abstractmethod
    def apply(self, function: Callable[[Any], Any], state: np.ndarray) -> Any:
        """Call a function of the user's with what stands for this state."""

    @abstractmethod
    def translated(self) -> Native:
        """The model as numba's `cfunc` of a state. It gives NaN where Python has to decide."""

    def call(self, state: np.ndarray, function: Callable[[Any], Any] | None = None) -> Any:
        return watch.run(self._call, state, function or self.program.function)

    def _call(self, state: np.ndarray, function: Callable[[Any], Any]) -> Any:
        if not has_coarse(state):
            return self.apply(function, state)
        with parted(state) as known:
            if "scipy.special" not in sys.modules:
                return self.apply(function, state)
            from ..jit.ndtri import knowing

            with knowing(known, getattr(function, "__globals__", {})):
                return self.apply(function, state)

    def value_or_nan(self, state: np.ndarray) -> float:
        if self.address and has_coarse(state):  # it may have given up only because two are equal
            with parted(state):
                if math.isfinite(value := self.compiled(state)):
                    return value
        return super().value_or_nan(state)

    def compiled(self, state: np.ndarray) -> float:
        return kernel.call(self._native.address, state)

    def compile(self) -> None:
        """Use the function's present code compiled, without comparing the two forms."""
        self._native = self.translated()
        self.address = self._native.address

    def prepare(self) -> None:
        if why := self._why_plain():
            self.remark = "; ".join(filter(None, [self.remark, PLAIN + why]))
        else:
            self.address = self._native.address

    def _why_plain(self) -> str:
        """Compile, and compare with the results that Python gave. All ranks decide alike."""
        if not self.program.compile:
            return "COMPILE is False"
        if DIFFERS in self.learned:
            return "its compiled form has differed from it in this run"
        try:
            self._native = self.translated()  # the address lives only as long as this does
        except Exception as error:  # numba raises many kinds
            return reason(error, self.program.function)
        answered = 0
        hand_backs.take()
        for index, state in enumerate(self.trial_states()):
            plain = self.fingerprint[index]
            if math.isnan(plain) and index >= self.typical:  # it may not even have ended
                continue
            if not math.isfinite(fast := self.compiled(state)):
                continue
            answered += 1
            doubtful = answered == 1 or not self.is_close(fast, plain)
            if doubtful and (difference := self.difference(state)):
                return f"{difference}; {_USUAL_CAUSES}"
        if answered:
            return ""
        return hand_backs.take() or f"its compiled form raises in every call; {_USUAL_CAUSES}"

    def difference(self, state: np.ndarray) -> str:
        """How the compiled function differs from Python, if it answers and does.

        The two sort equal entries in different orders, which is no fault: ties have no weight.
        """
        return self._difference_at(state) and self._difference_at(_untied(state))

    def _difference_at(self, state: np.ndarray) -> str:
        one, other, head = state.copy(), state.copy(), int(state[HEAD])
        with parted(one):
            fast = self.compiled(one)
        if not math.isfinite(fast):
            return ""
        found = f"at one input, the compiled model gives W = {fast:.9g}"
        try:
            plain = self.trial(other)
        except Interrupted:
            raise
        except FailedCall as failure:
            what = failure.what
            return "" if isinstance(failure.__context__, TooSlow) else f"{found}, but Python {what}"
        if not self.is_close(fast, plain):
            return f"{found}, but Python {plain:.9g}"
        own = np.allclose(one[OWN:head], other[OWN:head], 1e-6, 1e-9, equal_nan=True)
        same = own and np.array_equal(entries(one), entries(state))
        return "" if same else f"{found} as Python does, but other draws or observables"

    def verify(self, states: Iterable[np.ndarray]) -> None:
        for state in states if self.address else ():
            with Mode(HASTY):
                difference = self.difference(state)
            if difference:
                raise BeginAgain(difference, DIFFERS)


def _untied(state: np.ndarray) -> np.ndarray:
    """Entries that are equal to ten digits are moved that far apart, downward."""
    xi = entries(result := state.copy())
    order, gaps = np.argsort(-xi), np.arange(len(xi)) << 20
    xi[order] = (np.minimum.accumulate(xi[order].view(np.int64) + gaps) - gaps).view(float)
    return result
