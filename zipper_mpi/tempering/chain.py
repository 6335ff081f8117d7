"""All that the tempering knows of a model, and of the ranks that do the work."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")


class Chain(Protocol):
    """A Markov chain whose stationary distribution is the model's, times e^(tilt * value).

    States and tunings are arrays of one shape and type for all tilts. All randomness comes from
    the streams, and cutting a call of `advance` in two must not change its result.
    """

    unit: float  # W / value
    lattice: bool  # whether values are whole numbers
    bounds: tuple[float, float]  # the least and greatest value; infinite if unknown
    patience: int  # the most moves between two samples that are worth waiting for
    remark: str  # what the user should know of it, if anything

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A random state for side 0, and two opposite extremes for -1 and 1."""

    def tune(
        self, tilt: float, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """All that `advance` needs to sample at this tilt.

        It may move the state, and build on the `previous` tuning of a tilt nearby.
        """

    def advance(self, *block: np.ndarray) -> None:
        """Advance a block of rungs in place: `states, streams, tunings, moves, values`.

        The first four have a row for each rung. `values[s, r]` receives the value of rung r after
        each further `moves[r]` moves.
        """

    def fault(self, state: np.ndarray) -> str:
        """Why the state's moves since the last call cannot be trusted, or ""."""


class Worker(Protocol):
    """What a task can use on the rank where it runs."""

    chain: Chain

    def check(self) -> None:
        """Leave the task, by an exception, if the job has to stop."""

    def exchanger(
        self, below: bool, above: bool, boxes: np.ndarray
    ) -> AbstractContextManager[Callable[[bool, bool], None]]:
        """A context that gives a function to trade `boxes` with the neighbouring ranks."""


class Team(Protocol):
    """The ranks, as rank 0 sees them."""

    size: int

    def map(
        self, function: Callable[[Worker, Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        """Run task i on rank i, wrapping round. A task that was left early gives None."""

    def slice_seconds(self) -> float:
        """How long the next tasks should take. It must never change what they compute."""
