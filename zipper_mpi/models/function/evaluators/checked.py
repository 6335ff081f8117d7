"""What all ways to give a model share: the trial calls at the start, and failed calls."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.stored import Stored, first_difference

from ..evaluator import CONTINUOUS, Evaluator
from ..failures import (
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
from ..limits.patrol import HASTY, PATIENT, UNUSUAL
from ..limits.watch import Mode
from ..moves.state import HEAD, OWN, SIZE, VALUE
from . import sets
from .watching import later_clock

TYPICAL = 16  # trial calls at typical inputs. Run files hold their results, so it is fixed.
MOST_TYPICAL = 300  # if failures are rejected, to find two calls that succeed
REPEATED = 3  # of the lowest and of the highest trial results, to see that they repeat
LEAST_CHECKED, CHECK_SECONDS = 24, 1.0  # stored states, when a run goes on; it shapes no sample
FAILURES = (Exception, SystemExit, Unusable)
NO_FAULT_OF_THE_INPUT = (CannotStart, Interrupted)


def number(result: Any) -> float:
    """A model's result as a float, which may be NaN or infinite."""
    if isinstance(result, (float, np.integer)) or (isinstance(result, int) and abs(result) < 1e300):
        return float(result)
    if (
        isinstance(result, list | tuple)
        or np.ndim(result)
        or np.asarray(result).dtype.kind not in "fiub"
    ):
        raise Unusable(f"must return one real number, not {type(result).__name__}")
    return float(result)


class CheckedEvaluator(Evaluator):
    """Rank 0 calls `examine`, and the others `adopt` what it has found. Then all `prepare`."""

    NAME: str  # of the model, in messages
    file = ""  # of the model's source

    fingerprint: np.ndarray  # W at fixed inputs, which shows changes outside the source
    typical: int  # how many of those, from the first on, are typical

    @abstractmethod
    def call(self, state: np.ndarray) -> Any:
        """What the model returns, or raises."""

    def typical_state(self, index: int) -> np.ndarray:
        words = np.random.PCG64(0).advance(index * self.size).random_raw(self.size)
        return self.state_of(((words >> np.uint64(12)) + 0.5) * 2.0**-52)

    def extreme_states(self) -> Iterator[np.ndarray]:
        """Entries that are pushed towards 0, towards 1, or both ways."""
        lower = self.kept(self.typical_state(TYPICAL - 1)) < 0.5
        for index, power in enumerate((2, 4, 10, 30) if self.size < 10**5 else (4,)):
            xi = self.kept(self.typical_state(index))
            low, high = xi**power, 1 - xi**power
            for pushed in (low, high, xi / power**3, 1 - xi / power**3, np.where(lower, low, high)):
                yield self.state_of(np.clip(pushed, 1e-100, 1 - 1e-12))

    def state_of(self, row: np.ndarray) -> np.ndarray:
        """The state that `kept` made this row of. Its scores are not known."""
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
            self.note_failure(
                state, OVERDREW if self.overdrew(state) else cause_of(error, self.file)
            )
            return math.nan
        if not math.isfinite(value):
            self.note_failure(state, NOT_FINITE)
        return value if math.isfinite(value) else math.nan

    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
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

    def first_trial(self, state: np.ndarray, may_fail: bool) -> float:
        """A trial at an input that the model has not seen."""
        return self.trial(state, may_fail)

    def trial_or_nan(self, state: np.ndarray, first: bool = False) -> float:
        try:
            return (self.first_trial if first else self.trial)(state, False)
        except Interrupted:
            raise
        except FailedCall:
            return math.nan

    def fail(self, state: np.ndarray) -> NoReturn:
        self.trial(state)
        raise InputError(self.why_not_repeatable(state))

    def why_not_repeatable(self, state: np.ndarray) -> str:
        return self.NOT_REPEATABLE

    def examine(self) -> None:
        """Try the model at fixed inputs, and refuse it if it fails or does not repeat itself."""
        values: list[float] = []
        while len(values) < TYPICAL or np.isfinite(values).sum() < 2:
            last, state = len(values) == MOST_TYPICAL, self.typical_state(len(values))
            with Mode(PATIENT if values else UNUSUAL):
                values.append(self.first_trial(state, self.rejects_failures and not last))
            require(not last, f"{self.NAME} fails on nearly all inputs")
        self.typical = len(values)
        with Mode(HASTY):
            values += [self.trial_or_nan(state, first=True) for state in self.extreme_states()]
        self.fingerprint = np.array(values)
        good = np.flatnonzero(np.isfinite(self.fingerprint))
        good = good[np.argsort(self.fingerprint[good], kind="stable")]
        repeated = {0, *good[:REPEATED], *good[-REPEATED:]}
        for index, state in enumerate(self.trial_states()):
            if index in repeated:
                with later_clock():
                    again = self.trial_or_nan(state)
                if not np.array_equal(again, self.fingerprint[index], True):
                    raise InputError(self.why_not_repeatable(state))
        if (
            self.guesses_unit
            and CONTINUOUS not in self.learned
            and self._counts(self.fingerprint[good])
        ):
            self.unit = 1.0

    def _counts(self, values: np.ndarray) -> bool:
        """Whether W is a count. One or two whole values prove nothing: they may be its bounds."""
        return len(set(values)) > 2 and bool(np.all((values % 1 == 0) & (np.abs(values) < 2**40)))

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
            cause = f", as each orders its sets in its own way; {sets.REMEDY}"
            cause = cause if self._sets_vary() else "; it must not depend on them"
            raise InputError(f"{self.NAME} gives different results on different ranks{cause}")

    def uses_sets(self) -> bool:
        """Whether the order of a set may matter, which Python chooses anew in each process."""
        with Mode(UNUSUAL):
            return sets.uses_unordered_set(lambda: self.trial_or_nan(self.typical_state(0)))

    def _sets_vary(self) -> bool:
        return sets.hash_seed() == sets.RANDOM and self.uses_sets()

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
