"""All that the chain knows of a user's model. Each way to give a model has a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np

from zipper_mpi.errors import BeginAgain

from .moves.state import entries

CONTINUOUS = "continuous"  # a fact that a run can learn: W is not the count that it seemed


class Evaluator(ABC):
    """Gives W for the states of `moves.state`. It never changes their scores or entries."""

    NOT_REPEATABLE = "--model gave two results for one input"  # the message if it does
    size: int  # entries of a first state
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

    @abstractmethod
    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """W of these rows of the states, from Python. A call that fails gives NaN."""

    @abstractmethod
    def fail(self, state: np.ndarray) -> NoReturn:
        """Raise the InputError that says why `values` gave NaN for this state."""

    def verify(self, states: Iterable[np.ndarray]) -> None:  # noqa: B027, as few are compiled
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
        return entries(states)

    def widened(self, states: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a model whose number of draws varies: make room, and keep each state's W.

        The states share one layout of entries. They get the least that holds it, the layouts of
        the `others` (whole headers, a row for each), and with room to spare all that they read.
        Returns the new states, or the same array, and the new place of each old entry.
        """
        return states, np.arange(entries(states).shape[-1])

    def narrowed(self, state: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Drop the entries that its last call did not read, and that the state `least` lacks.

        Returns the new state, which has the same W, and the old place of each of its entries.
        """
        return state, np.arange(len(entries(state)))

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

    def gives_scores(self, state: np.ndarray) -> np.ndarray:
        """Which entries reach the model as scores, and so are resolved near 1 as near 0."""
        return np.zeros(len(entries(state)), bool)

    def overdrew(self, state: np.ndarray) -> bool:
        """Whether its last call was cut off by the present limit on draws."""
        return False


def not_a_count(work: float) -> BeginAgain:
    return BeginAgain(
        f"W seemed to be a count, but {work:.12g} shows it to be continuous", CONTINUOUS
    )
