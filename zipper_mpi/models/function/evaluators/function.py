"""A model that is a Python function. It is compiled if numba can, and if it then agrees."""

import math
from abc import abstractmethod
from collections.abc import Iterable

import numba
import numpy as np

from zipper_mpi.errors import BeginAgain, InputError, require
from zipper_mpi.numerics.compiling import Native, intrinsic

from ..evaluator import Evaluator, number
from ..failures import FAILURES, FailedCall, Interrupted, TooSlow, Unusable, described
from ..jit.causes import hand_backs, reason
from ..jit.ndtri import COARSE, CURRENT, has_coarse, knowing, parted
from ..jit.pointers import address_of, integers_at
from ..jit.reaching import refresh
from ..jit.translation import c_function
from ..moves import metropolis as kernel
from ..moves.state import HEAD, OWN, uniforms
from ..program import Function, Program
from ..watch import HASTY, Mode, watch

PLAIN = "the model runs as plain Python, and not compiled: "
DIFFERS = "plain"  # a fact that a run can learn: the compiled form must not be used
_USUAL_CAUSES = (
    "for speed, avoid chaos, sorting of equal values and loops over a set, in which numba differs"
)
_READ_ONLY = numba.types.Array(numba.float64, 1, "C", readonly=True)
PADDING = 16  # BLAS treats the last few rows apart; with none left over, it rounds all alike
MOST_ROWS, MOST_NUMBERS = 1024, 10**6  # of a batch


class FunctionEvaluator(Evaluator):
    cursor = 0  # the address of the cursor of its `rng`, if it has one

    def __init__(self, program: Program) -> None:
        self.program, self.unit, self.file = program, program.work_unit, program.file
        watch.name, watch.file, watch.kept = self.NAME, self.file, self.kept
        refresh(program.function, set())

    @abstractmethod
    def apply(self, function: Function, state: np.ndarray) -> object:
        """Call a function of the user's with what stands for this state."""

    @abstractmethod
    def translated(self) -> Native:
        """The model as numba's `cfunc` of a state. It gives NaN where Python has to decide."""

    def call(self, state: np.ndarray, function: Function | None = None) -> object:
        return watch.run(self._call, state, function or self.program.function)

    def _call(self, state: np.ndarray, function: Function) -> object:
        if not has_coarse(state):
            return self.apply(function, state)
        with parted(state) as known, knowing(known, getattr(function, "__globals__", {})):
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

        The two sort equal numbers in different orders, which is no fault: ties have no weight.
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
        same = own and np.array_equal(uniforms(one), uniforms(state))
        return "" if same else f"{found} as Python does, but other draws or observables"

    def verify(self, states: Iterable[np.ndarray]) -> None:
        for state in states if self.address else ():
            with Mode(HASTY):
                difference = self.difference(state)
            if difference:
                raise BeginAgain(difference, DIFFERS)


def _untied(state: np.ndarray) -> np.ndarray:
    """Uniform numbers that are equal to ten digits are moved that far apart, downward."""
    xi = uniforms(result := state.copy())
    order, gaps = np.argsort(-xi), np.arange(len(xi)) << 20
    xi[order] = (np.minimum.accumulate(xi[order].view(np.int64) + gaps) - gaps).view(float)
    return result


@intrinsic
def _read_only(typing_context: Native, array: Native) -> Native:
    return _READ_ONLY(array), lambda context, builder, signature, arguments: arguments[0]


class WorkEvaluator(FunctionEvaluator):
    """For a function `work(xi)`."""

    NAME = "--model: work(xi)"
    NOT_REPEATABLE = f"{NAME} gave two results for the same xi; take all its randomness from xi"

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.size = program.n_random or 0

    def apply(self, function: Function, state: np.ndarray) -> object:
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


class VectorizedEvaluator(WorkEvaluator):
    """For a `work(xi)` that takes a row of `xi` for each state."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.batch = PADDING * max(min(MOST_ROWS, MOST_NUMBERS // self.size) // PADDING, 1)

    def _batch(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        padded = np.concatenate([rows, rows[:1].repeat(-len(rows) % PADDING)])
        result = np.asarray(self.program.function(states[padded, -self.size :]))
        shapes = (len(padded),), (len(padded), 1)
        if result.shape not in shapes or result.dtype.kind not in "fiub":
            raise Unusable(
                f"must return a real number for each of the {len(padded)} rows of xi, as "
                f"VECTORIZED is set, not the shape {result.shape} of {result.dtype}"
            )
        return result.ravel()[: len(rows)].astype(float)

    def apply(self, function: Function, state: np.ndarray) -> object:
        if function is self.program.function:
            return self._batch(state[None], np.zeros(1, int))[0]
        return np.squeeze(function(state[None, -self.size :].copy()))

    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        try:
            with np.errstate(all="ignore"):
                values = watch.run(self._batch, states, rows)
        except Interrupted:
            raise
        except FAILURES:  # the halves show which rows are to blame
            if len(rows) == 1:
                return super().values(states, rows)
            return np.concatenate([self.values(states, half) for half in np.array_split(rows, 2)])
        alone = ~np.isfinite(values) & (not self.rejects_failures)  # so that the failure is noted
        if (xi := states[rows, -self.size :]).max() > COARSE:
            alone |= xi.max(axis=1) > COARSE
        if alone.any():
            values[alone] = super().values(states, rows[alone])
        return np.where(np.isfinite(values), values, np.nan)

    def examine(self) -> None:
        super().examine()
        good = np.flatnonzero(np.isfinite(self.fingerprint[: self.typical]))
        states = np.array([self.typical_state(index) for index in good.tolist()])
        together = self.values(states, np.arange(len(good)))
        require(
            all(map(self.is_close, together, self.fingerprint[good])),
            f"{self.NAME} gives a row a value that depends on the other rows; with VECTORIZED, "
            "sums and the like need axis=1",
        )

    def prepare(self) -> None:
        """It is not compiled: numpy is fast on a batch."""
