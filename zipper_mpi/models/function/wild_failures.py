"""A call that fails at a wild input stops the run if such inputs lie within the depth."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Callable

import numpy as np

from .evaluator import Evaluator
from .failures import OVERDREW, TOO_SLOW, FailedCall
from .moves.state import normals, with_normals
from .regions import Region
from .rng.tape import MOST_DRAWS
from .watch import HASTY, PATIENT, Mode, watch

HANGING_SECONDS = 20  # that assessments may spend in calls which are cut off for time


class _OutOfTime(Exception):
    """The calls of the assessments have spent too long in endless loops."""


class WildFailures:
    """It draws from a generator of its own, and its calls are not counted, so it shapes no sample.

    Of the failures with one cause it assesses the first, second, fourth and so on, as they may lie
    in several regions.
    """

    def __init__(self, model: Evaluator, value: Callable[[np.ndarray], float]) -> None:
        self._model, self._value = model, value
        self._counts: Counter[str] = Counter()
        self._closed: set[str] = set()  # causes that are not assessed
        self._seconds_left: float = HANGING_SECONDS
        self.waiting: list[tuple[np.ndarray, str]] = []
        self._assessing, self._cause = False, ""

    def note(self, state: np.ndarray, cause: str) -> None:
        self._cause = cause
        if cause == TOO_SLOW and not watch.has_hung:  # a program, which always gets the whole limit
            return
        if not (self._assessing or self._model.rejects_failures or cause in self._closed):
            self._counts[cause] += 1
            if self._counts[cause].bit_count() == 1:
                self.waiting.append((state.copy(), cause))

    def assess(self, depth: float) -> None:
        """Raise FailedCall, with a typical input, if a waiting failure lies within the depth."""
        waiting, self.waiting, self._assessing = self.waiting, [], True
        try:
            for state, cause in waiting:
                try:
                    if cause not in self._closed:
                        self._assess(state, cause, depth)
                except _OutOfTime:
                    self._closed.add(cause)
        finally:
            self._assessing = False

    def _cause_at(self, state: np.ndarray, most_draws: int = MOST_DRAWS, mode: int = HASTY) -> str:
        """Empty if the call succeeds."""
        self._cause, began = "", time.monotonic()
        with self._model.limited_draws(most_draws), Mode(mode):
            self._value(state)
        if self._cause == TOO_SLOW and mode == HASTY:
            self._seconds_left -= time.monotonic() - began
            if self._seconds_left < 0:
                raise _OutOfTime
        return self._cause

    def _assess(self, state: np.ndarray, cause: str, depth: float) -> None:
        """Its calls are cut off early, so only the first and the last can show an endless loop."""
        model = self._model
        if not (cause := self._cause_at(state)):
            return
        if cause != OVERDREW:
            state = model.widened(state[None], state[None][:0])[0][0]
        most, generator = (
            model.wild_limit(state),
            np.random.default_rng(zlib.crc32(normals(state).data)),
        )

        def fails(z: np.ndarray) -> bool:
            return self._cause_at(with_normals(state, z), most) == cause

        if not (found := Region(fails, normals(state), generator).within(depth)):
            return
        if not self._cause_at(typical := with_normals(state, found[1]), mode=PATIENT):
            self._closed.add(cause)  # long calls are common, and they do end
            return
        try:
            with model.limited_draws(MOST_DRAWS):
                model.fail(typical)
        except FailedCall as failure:
            chance = f"10^{math.floor(found[0] + 0.5)}"
            failure.args = (f"{failure}; that has a probability of about {chance} or more",)
            raise
