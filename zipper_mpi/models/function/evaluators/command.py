"""The evaluator of a program in any language, which answers a line of numbers with W."""

import re
from typing import NoReturn

import numpy as np

from zipper_mpi.text.cells import to_number

from ..failures import FailedCall, Unusable, as_line
from ..lifetime import until_the_job_ends
from .checked import CheckedEvaluator
from .child import Child, Ended


class CommandEvaluator(CheckedEvaluator):
    NAME = "--command: the program"
    NOT_REPEATABLE = (
        f"{NAME} gave two results for the same line; it must take all its randomness from the "
        "line, read exactly --n-random numbers, and print one line for them"
    )

    def __init__(self, words: list[str], size: int, unit: float | None, seconds: float) -> None:
        self.size, self.unit, self.guesses_unit = size, unit, unit is None
        self._words, self._seconds = words, seconds
        self._child: Child | None = None
        self._causes: dict[bytes, BaseException] = {}  # of the latest failures, by input
        until_the_job_ends.callback(self.close)

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child = None

    def _ask(self, xi: np.ndarray) -> float:
        child = self._child = self._child or Child(self._words, self._seconds)
        try:
            answer = child.answer(as_line(xi)).decode(errors="replace").strip()
            value = to_number(re.sub(r"(?i)(?<=nan)\(\w*\)$", "", answer))  # C may print nan(ind)
            if value is None:
                raise Unusable(f"printed {answer[:60]!r}, which is not one number")
            return value
        except BaseException as error:
            child.close(grace=0)  # the next call starts it again
            self._child = None
            self._causes = dict([*self._causes.items(), (xi.tobytes(), error)][-self.batch :])
            raise

    def call(self, state: np.ndarray) -> float:
        try:
            return self._ask(state[-self.size :])
        except Ended:
            if not self.rejects_failures:
                raise
        return self._ask(state[-self.size :])  # a kill from outside must not pass for a rejection

    def failure(self, state: np.ndarray, cause: BaseException | float) -> FailedCall:
        failure = super().failure(state, Unusable(cause) if isinstance(cause, Ended) else cause)
        failure.of_a_command = True
        return failure

    def fail(self, state: np.ndarray) -> NoReturn:
        """A program that is started again may not fail again, and a hang would take long."""
        if cause := self._causes.get(state[-self.size :].tobytes()):
            raise self.failure(state, cause)
        super().fail(state)
