"""All that the chain knows of a user's model. Each way to give a model has a subclass."""

from abc import ABC, abstractmethod
from typing import NoReturn

import numpy as np

from zipper_mpi.moves.state import entries


class Evaluator(ABC):
    """Gives W for the states of `moves.state`. It never changes their scores or entries."""

    NOT_REPEATABLE = "--model gave two results for one input"  # the message if it does
    size: int  # entries of a first state
    own = np.zeros(0)  # the model's part of a first state's header
    unit: float | None  # W is always a whole multiple of this, if it is set
    # That of a compiled `double work(double *state)`, or 0. Where it gives no finite number, the
    # chain asks `values`.
    address = 0
    batch = 16  # the most states that `values` gets at once
    rejects_failures = False  # whether a failed call is a rejected move, and not the end of the run
    remark = ""  # what the user should know of it, if anything

    @abstractmethod
    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """W of these rows of the states, from Python. A call that fails gives NaN."""

    @abstractmethod
    def fail(self, state: np.ndarray) -> NoReturn:
        """Raise the InputError that says why `values` gave NaN for this state."""

    def verify(self, state: np.ndarray) -> None:  # noqa: B027, as only a compiled model needs it
        """Raise an InputError if the compiled model differs from Python at or near this state."""

    def kept(self, states: np.ndarray) -> np.ndarray:
        """States as users get them, a row for each."""
        return entries(states)

    def widened(self, states: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a model whose number of draws varies: make room, and keep each state's W.

        The states share one layout of entries. They get the least that holds it, the layouts of
        the `others` (whole headers, a row for each), and with room to spare all that they read.
        Returns the new states, or the same array, and the new place of each old entry.
        """
        return states, np.arange(entries(states).shape[-1])
