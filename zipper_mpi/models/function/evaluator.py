"""All that the chain knows of a user's model. Each way to give a model has a subclass."""
# ruff: noqa: B027
# For most subclasses, a method that does nothing is the right default.

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NoReturn

import numpy as np

from zipper_mpi.errors import BeginAgain, InputError, require
from zipper_mpi.settings.stored import Stored, first_difference

from .failures import (
    FAILURES,
    NOT_FINITE,
    OVERDREW,
    CannotStart,
    FailedCall,
    Interrupted,
    TooSlow,
    Unusable,
    cause_of,
    described,
)
from .moves import metropolis
from .moves.parameters import reach_for
from .moves.state import HEAD, OWN, SIZE, VALUE, states_at, uniforms
from .signature import RANDOM, REMEDY, far_inputs, hash_seed, uses_unordered_set
from .watch import HASTY, PATIENT, UNUSUAL, Mode

CONTINUOUS = "continuous"  # a fact that a run can learn: W is not the count that it seemed
TYPICAL = 16  # trial calls at typical inputs. Run files hold their results, so it is fixed.
MOST_TYPICAL = 300  # if failures are rejected, to find two calls that succeed
REPEATED = 3  # of the lowest and of the highest trial results, to see that they repeat
LEAST_CHECKED, CHECK_SECONDS = 24, 1.0  # stored states, when a run goes on; it shapes no sample
NO_FAULT_OF_THE_INPUT = (CannotStart, Interrupted)


def not_a_count(work: float) -> BeginAgain:
    return BeginAgain(
        f"W seemed to be a count, but {work:.12g} shows it to be continuous", CONTINUOUS
    )


def number(result: object) -> float:
    """A model's result as a float, which may be NaN or infinite."""
    if isinstance(result, (float, np.integer)) or (isinstance(result, int) and abs(result) < 1e300):
        return float(result)
    array = np.asarray(None if isinstance(result, list | tuple) else result)
    if array.ndim or array.dtype.kind not in "fiub":
        raise Unusable(f"must return one real number, not {type(result).__name__}")
    return float(array)


@contextmanager
def _later_clock() -> Iterator[None]:
    """A seed like int(time.time()) would not change between two calls, so move the clock on."""
    now, time.time = time.time, lambda: now() + 12345.0
    try:
        yield
    finally:
        time.time = now


class Evaluator(ABC):
    """Gives W for the states of `moves.state`. It never changes their random numbers.

    Rank 0 calls `examine`, and the others `adopt` what it has found. Then all `prepare`.
    """

    NAME: str  # of the model, in messages
    file = ""  # of the model's source
    fingerprint: np.ndarray  # W at fixed inputs, which shows changes outside the source
    typical: int  # how many of those, from the first on, are typical
    NOT_REPEATABLE = "--model gave two results for one input"  # the message if it does
    size: int  # random numbers in a first state
    own = np.zeros(0)  # the model's part of a first state's header
    unit: float | None  # W is always a whole multiple of this, if it is set
    guesses_unit = False  # whether the user has left the unit to the first calls
    learned = frozenset[str]()  # the facts of `BeginAgain`; they are set before any call
    # That of a compiled `double work(double *state)`, or 0. Where it gives no finite number, the
    # chain asks `values`.
    address = 0
    batch = 16  # the most states that `values` gets at once
    rejects_failures = False  # whether a failed call is a rejected move, and not the end of the run
    remark = ""  # what the user should know of it, if anything
    # `values` tells it the state and the cause of each call that fails.
    note_failure: Callable[[np.ndarray, str], None] = staticmethod(lambda state, cause: None)

    def verify(self, states: Iterable[np.ndarray]) -> None:
        """Raise BeginAgain if the compiled model differs from Python at one of these states."""

    def in_units(self, work: np.ndarray) -> np.ndarray:
        """W / unit, rounded. It disproves a guessed unit as the kernel's `_is_whole` would."""
        if not self.unit:
            return work
        whole = np.rint(values := work / self.unit)
        if self.guesses_unit and (off := abs(values - whole) > 1e-6 + 1e-12 * abs(values)).any():
            raise not_a_count(work[off][0])
        return whole

    def kept(self, states: np.ndarray) -> np.ndarray:
        """States as users get them, a row for each."""
        return uniforms(states)

    def widened(self, states: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a model whose number of draws varies: make room, and keep each state's W.

        The states share one layout. They get the least that holds it, the layouts of
        the `others` (whole headers, a row for each), and with room to spare all that they read.
        Returns the new states, or the same array, and the new place of each old number.
        """
        return states, np.arange(uniforms(states).shape[-1])

    def narrowed(self, state: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Drop the numbers that its last call did not read, and that the state `least` lacks.

        Returns the new state, which has the same W, and the old place of each of its numbers.
        """
        return state, np.arange(len(uniforms(state)))

    def crowding(self, state: np.ndarray) -> float:
        """Its last call's draws over their places. Above 1, some draws could not be steered."""
        return 0.0

    def wild_limit(self, state: np.ndarray) -> int:
        """The draws of one kind that a wild input is worth, if this state has room for the bulk."""
        return 0

    @contextmanager
    def limited_draws(self, most: int) -> Iterator[None]:
        """Meanwhile a simulation that draws more numbers of one kind is cut off, and gives NaN."""
        yield

    def gives_normals(self, state: np.ndarray) -> np.ndarray:
        """Which places reach the model as normal numbers, and so resolve both tails."""
        return np.zeros(len(uniforms(state)), bool)

    def overdrew(self, state: np.ndarray) -> bool:
        """Whether its last call was cut off by the present limit on draws."""
        return False

    @abstractmethod
    def call(self, state: np.ndarray) -> object:
        """What the model returns, or raises."""

    def typical_state(self, index: int) -> np.ndarray:
        words = np.random.PCG64(0).advance(index * self.size).random_raw(self.size)
        return self.state_of(((words >> np.uint64(12)) + 0.5) * 2.0**-52)

    def extreme_states(self) -> Iterator[np.ndarray]:
        """Uniform numbers that are pushed towards 0, towards 1, or both ways."""
        lower = self.kept(self.typical_state(TYPICAL - 1)) < 0.5
        for index, power in enumerate((2, 4, 10, 30) if self.size < 10**5 else (4,)):
            xi = self.kept(self.typical_state(index))
            low, high = xi**power, 1 - xi**power
            for pushed in (low, high, xi / power**3, 1 - xi / power**3, np.where(lower, low, high)):
                yield self.state_of(np.clip(pushed, 1e-100, 1 - 1e-12))

    def state_of(self, row: np.ndarray) -> np.ndarray:
        """The state that `kept` made this row of. Its normal numbers are not known."""
        state = np.r_[np.full(OWN + self.size, np.nan), row[-self.size :]]
        state[[HEAD, SIZE]] = OWN, self.size
        return state

    def trial_states(self) -> Iterator[np.ndarray]:
        yield from map(self.typical_state, range(self.typical))
        yield from self.extreme_states()

    def value_or_nan(self, state: np.ndarray) -> float:
        try:
            value = number(self.call(state))
        except NO_FAULT_OF_THE_INPUT:
            raise
        except FAILURES as error:
            cause = OVERDREW if self.overdrew(state) else cause_of(error, self.file)
            self.note_failure(state, cause)
            return math.nan
        if not math.isfinite(value):
            self.note_failure(state, NOT_FINITE)
        return value if math.isfinite(value) else math.nan

    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """W of these rows of the states, from Python. A call that fails gives NaN."""
        with np.errstate(all="ignore"):
            return np.array([self.value_or_nan(states[row]) for row in rows.tolist()])

    def failure(self, state: np.ndarray, cause: BaseException | float) -> FailedCall:
        what = f"returned {cause}" if isinstance(cause, float) else described(cause, self.file)
        failure = FailedCall(f"{self.NAME} {what}")
        if not (self.rejects_failures or isinstance(cause, Unusable)):
            failure.args = (f"{failure} (--on-failure reject would leave such calls out)",)
        failure.row, failure.what = self.kept(state[None])[0].copy(), what
        return failure

    def trial(self, state: np.ndarray, may_fail: bool = False) -> float:
        """W. A call that fails raises FailedCall, unless it may, and then gives NaN."""
        try:
            with np.errstate(all="ignore"):
                value = number(self.call(state))
        except NO_FAULT_OF_THE_INPUT:
            raise
        except FAILURES as error:
            if may_fail and (isinstance(error, TooSlow) or not isinstance(error, Unusable)):
                return math.nan
            raise self.failure(state, error) from None
        if not (math.isfinite(value) or may_fail):
            raise self.failure(state, value)
        return value if math.isfinite(value) else math.nan

    def note_trial(self, state: np.ndarray) -> None:
        """Learn from the call that has just succeeded, at an input that the model had not seen."""

    def trial_or_nan(self, state: np.ndarray) -> float:
        try:
            return self.trial(state)
        except Interrupted:
            raise
        except FailedCall:
            return math.nan

    def fail(self, state: np.ndarray) -> NoReturn:
        """Raise the InputError that says why `values` gave NaN for this state."""
        self.trial(state)
        raise InputError(self.why_not_repeatable(state))

    def why_not_repeatable(self, state: np.ndarray) -> str:
        return self.NOT_REPEATABLE

    def examine(self) -> None:
        """Try the model at fixed inputs, and refuse it if it fails or does not repeat itself."""
        values: list[float] = []

        def add(state: np.ndarray, value: float) -> None:
            values.append(value)
            if math.isfinite(value):
                self.note_trial(state)

        while len(values) < TYPICAL or np.isfinite(values).sum() < 2:
            last, state = len(values) == MOST_TYPICAL, self.typical_state(len(values))
            with Mode(PATIENT if values else UNUSUAL):
                add(state, self.trial(state, self.rejects_failures and not last))
            require(not last, f"{self.NAME} fails on nearly all inputs")
        self.typical = len(values)
        with Mode(HASTY):
            for state in self.extreme_states():
                add(state, self.trial_or_nan(state))
        self.fingerprint = np.array(values)
        good = np.flatnonzero(np.isfinite(self.fingerprint))
        good = good[np.argsort(self.fingerprint[good], kind="stable")]
        repeated = {0, *good[:REPEATED], *good[-REPEATED:]}
        for index, state in enumerate(self.trial_states()):
            if index in repeated:
                with _later_clock():
                    again = self.trial_or_nan(state)
                if not np.array_equal(again, self.fingerprint[index], True):
                    raise InputError(self.why_not_repeatable(state))
        if self.guesses_unit and CONTINUOUS not in self.learned:
            self.unit = 1.0 if self._counts(self.fingerprint[good]) else None

    def _counts(self, values: np.ndarray) -> bool:
        """Whether W is a count. One or two whole values prove nothing: they may be its bounds."""
        return len(set(values)) > 2 and bool(np.all((values % 1 == 0) & (np.abs(values) < 2**40)))

    def conform_to(self, earlier: Stored) -> None:
        """Call the model as the version did that began the run with this physics, if need be."""

    def has_special_draws(self) -> bool:
        """Whether it draws from distributions whose inverse has no closed form."""
        return False

    def watch_mixing(self, states: np.ndarray) -> None:
        """Warn if these states of one rung show that the way the model is written slows the run."""

    def prepare(self) -> None:
        """Get ready for many calls."""

    def physics(self) -> Stored:
        """What the trials have shown of P(W). Run files hold it, in this order."""
        unit = {"work_unit": float(self.unit)} if self.unit else {}
        return {"n_random": self.size, **unit, "fingerprint": self.fingerprint}

    def adopt(self, physics: Stored) -> None:
        """Take over what another rank has found, and check two of its results."""
        self.unit, self.fingerprint = physics.get("work_unit"), physics["fingerprint"]
        some = np.flatnonzero(np.isfinite(self.fingerprint))[:2].tolist()
        self.typical, ours = max(TYPICAL, some[1] + 1), self.fingerprint.copy()
        for index, mode in zip(some, (UNUSUAL, PATIENT), strict=True):
            with Mode(mode):
                ours[index] = self.trial(self.typical_state(index))
        if first_difference({"fingerprint": ours}, {"fingerprint": self.fingerprint}):
            cause = f", as each orders its sets in its own way; {REMEDY}"
            cause = (
                cause
                if hash_seed() == RANDOM and self.uses_sets
                else "; it must not depend on them"
            )
            raise InputError(f"{self.NAME} gives different results on different ranks{cause}")

    def far_values(self, depth: float) -> np.ndarray:
        """W at `far_inputs`, or NaN where the call fails. They end at a call that hangs."""
        values = []
        for z in far_inputs(self.size, reach_for(depth)):
            state = states_at(z[None], self.own)[0]
            with self.limited_draws(self.wild_limit(state)), Mode(HASTY):
                value = metropolis.call(self.address, state) if self.address else math.nan
                try:
                    values.append(value if math.isfinite(value) else self.trial(state))
                except Interrupted:
                    raise
                except FailedCall as failure:
                    if isinstance(failure.__context__, TooSlow):
                        break
                    values.append(math.nan)
        return np.array(values)

    @cached_property
    def uses_sets(self) -> bool:
        """Whether the order of a set may matter, which Python chooses anew in each process."""
        with Mode(UNUSUAL):
            return uses_unordered_set(lambda: self.trial_or_nan(self.typical_state(0)))

    def is_close(self, one: float, other: float) -> bool:
        """Whether two values of W differ by no more than another order of additions could make."""
        scale = np.nanmax(np.abs(self.fingerprint[: self.typical]))
        return bool(abs(one - other) <= 1e-6 * (abs(other) + scale))

    def reproduces(self, rows: np.ndarray) -> bool:
        """Whether whole states, or values followed by kept states, still give their W.

        Of a slow model, only some all along W are tried.
        """
        rows, head = rows[np.isfinite(rows[:, VALUE])], OWN + len(self.own)
        work = (self.unit or 1) * rows[:, VALUE]
        order = np.argsort(work, kind="stable")[::-1]
        order = order[np.argsort(np.arange(len(order)) * 0.6180339887498949 % 1)]
        until = time.monotonic() + CHECK_SECONDS
        for done, index in enumerate(order):
            if done >= LEAST_CHECKED and time.monotonic() > until:
                break
            row = rows[index].copy()
            whole = len(row) > head and row[HEAD] == head and len(row) == head + 2 * row[SIZE]
            state = row if whole else self.state_of(row[1:])
            known = whole or self.is_whole(state)
            if known and not self.is_close(self.trial_or_nan(state), work[index]):
                return False
        return True

    def is_whole(self, state: np.ndarray) -> bool:
        """Whether `state_of` has recovered all that the model may have read."""
        return True

    def observe(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {}
