"""A model that is a Python function. It is compiled if numba can, and if it then agrees."""

import ctypes
import math
import sys
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.moves.state import HEAD, OWN, entries, scores, states_at
from zipper_mpi.numerics.compiling import Native

from ..compiling.coarse import has_coarse, parted
from ..compiling.patches import refresh
from ..compiling.translation import reason
from ..program import Program
from .checked import CheckedEvaluator

PLAIN = "the model runs as plain Python, and not compiled: "
FEW_ENTRIES = 5000  # up to here, plain calls are cheap enough for `verify` to look around a state


class FunctionEvaluator(CheckedEvaluator):
    cursor = 0  # the address of the cursor of its `rng`, if it has one

    def __init__(self, program: Program) -> None:
        self.program, self.unit, self.file = program, program.work_unit, program.file
        refresh(program.function, set())

    @abstractmethod
    def apply(self, function: Callable[[Any], Any], state: np.ndarray) -> Any:
        """Call a function of the user's with what stands for this state."""

    @abstractmethod
    def translated(self) -> Native:
        """The model as numba's `cfunc` of a state. It gives NaN where Python has to decide."""

    def call(self, state: np.ndarray, function: Callable[[Any], Any] | None = None) -> Any:
        function = function or self.program.function
        if not has_coarse(state):
            return self.apply(function, state)
        with parted(state) as known:
            if "scipy.special" not in sys.modules:
                return self.apply(function, state)
            from ..compiling.ndtri import knowing

            with knowing(known, getattr(function, "__globals__", {})):
                return self.apply(function, state)

    def value_or_nan(self, state: np.ndarray) -> float:
        if self.address and has_coarse(state):  # it may have given up only because two are equal
            with parted(state):
                if math.isfinite(value := self.compiled(state)):
                    return value
        return super().value_or_nan(state)

    def compiled(self, state: np.ndarray) -> float:
        return self._native.ctypes(ctypes.c_void_p(state.ctypes.data))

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
        try:
            self._native = self.translated()  # the address lives only as long as this does
        except Exception as error:  # numba raises many kinds
            return reason(error)
        answered = 0
        for index, state in enumerate(self.trial_states()):
            plain = self.fingerprint[index]
            if math.isnan(plain) and index >= self.typical:  # it may not even have ended
                continue
            if not math.isfinite(fast := self.compiled(state)):
                continue
            answered += 1
            if math.isnan(plain):
                return "its compiled form does not fail where Python does"
            if (answered == 1 or not self.is_close(fast, plain)) and not self.agrees(state):
                return "its compiled form gives other values (chaos, or integers beyond 2^63?)"
        return "" if answered else "its compiled form hands every call back to Python"

    def agrees(self, state: np.ndarray) -> bool:
        """Whether the compiled function gives what Python gives, where both give a number.

        The two sort equal entries in different orders, which is no fault: ties have no weight.
        """
        return self._agrees_at(state) or self._agrees_at(_untied(state))

    def _agrees_at(self, state: np.ndarray) -> bool:
        one, other, head = state.copy(), state.copy(), int(state[HEAD])
        with parted(one):
            fast = self.compiled(one)
        if not math.isfinite(fast) or math.isnan(plain := self.trial_or_nan(other)):
            return True
        own = np.allclose(one[OWN:head], other[OWN:head], 1e-6, 1e-9, equal_nan=True)
        return own and self.is_close(fast, plain) and np.array_equal(entries(one), entries(state))

    def verify(self, state: np.ndarray) -> None:
        if not self.address:
            return
        z, near = scores(state), []
        if len(z) <= FEW_ENTRIES:
            # Some entries take their neighbour's value, which repeats whatever is rare in them.
            copies = [np.where(np.arange(len(z)) % 2 == odd, np.roll(z, 1), z) for odd in (0, 1)]
            pushed = np.array([z * 1.3, z - 0.3, z + 0.3, *copies]) + np.linspace(0, 1e-6, len(z))
            near = list(states_at(np.clip(pushed, -37, 37), state[OWN : int(state[HEAD])]))
        require(
            not self.rejects_failures or math.isfinite(self.trial_or_nan(state.copy())),
            f"{self.NAME} fails in Python, in the tail, where its compiled form does not, as with "
            "math.sqrt(-1); write COMPILE = False in the file",
        )
        require(
            all(map(self.agrees, [state, *near])),
            f"{self.NAME} gives other values compiled than in Python, in the tail; compiled "
            "integers wrap at 2^63, so use floats, or write COMPILE = False in the file, or else "
            "it takes randomness from elsewhere",
        )


def _untied(state: np.ndarray) -> np.ndarray:
    """Entries that are equal to ten digits are moved that far apart, downward."""
    xi = entries(result := state.copy())
    order, gaps = np.argsort(-xi), np.arange(len(xi)) << 20
    xi[order] = (np.minimum.accumulate(xi[order].view(np.int64) + gaps) - gaps).view(float)
    return result
