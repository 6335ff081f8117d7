"""All that the tempering knows of a model, and of the ranks that do the work."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from ..numerics.bias import Bias

Task = TypeVar("Task")
Result = TypeVar("Result")
Route: TypeAlias = Any  # only the chain that made it looks inside


class Chain(Protocol):
    """A Markov chain whose stationary distribution is the model's, times a bias's weight.

    States and tunings are arrays of one shape and type for all biases. All randomness comes from
    the streams, and cutting a call of `advance` in two must not change its result.
    """

    unit: float  # W / value
    lattice: bool  # whether values are whole numbers
    bounds: tuple[float, float]  # the least and greatest value; infinite if unknown
    patience: int  # the most moves between two samples that are worth waiting for
    remark: str  # what the user should know of it, if anything

    @property
    def routes(self) -> "Routes | None":
        """Its search for hidden routes, if it can have any."""

    def with_windows(self) -> "Chain | None":
        """A chain of this model that takes any bias, and not only tilts. It may be this one."""

    def kept(self, states: np.ndarray) -> np.ndarray:
        """States as users get them, a row for each."""

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A random state for side 0, and two opposite extremes for -1 and 1."""

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """All that `advance` needs to sample under this bias.

        It may move the state, and build on the `previous` tuning of a rung nearby.
        """

    def advance(self, *block: np.ndarray) -> None:
        """Advance a block of rungs in place: `states, streams, tunings, moves, values`.

        The first four have a row for each rung. `values[s, r]` receives the value of rung r after
        each further `moves[r]` moves.
        """

    def fault(self, state: np.ndarray) -> str:
        """Why the state's moves since the last call cannot be trusted, or ""."""


class Routes(Protocol):
    """Families of states between which no local move leads. A tuning holds those that it joins."""

    scouts: int  # kinds of scout

    def starts(self, tuning: np.ndarray) -> list[np.ndarray]:
        """A state on each of the tuning's routes."""

    def scout(
        self, kind: int, side: int, level: float, tuning: np.ndarray, stream: np.ndarray
    ) -> np.ndarray | None:
        """A state beyond the level that may lie on an unknown route."""

    def follow(
        self, bias: Bias, state: np.ndarray, tuning: np.ndarray, stream: np.ndarray
    ) -> Route:
        """The route on which the state settles under the bias."""

    def join(
        self,
        bias: Bias,
        side: int,
        state: np.ndarray,
        tuning: np.ndarray,
        stream: np.ndarray,
        found: list[Route],
        known: int,
    ) -> bool:
        """Put those that matter towards this side in the tuning, or all for side 0.

        True if one after the first `known` takes over.
        """


class Exchange(Protocol):
    def start(self, down: bool, up: bool) -> None: ...

    def finish(self) -> None: ...


class _Divisible(Protocol):
    """A task for `parts` consecutive ranks."""

    @property
    def parts(self) -> int: ...

    def halves(self: Task) -> tuple[Task, Task]: ...


class _Joinable(Protocol):
    def joined(self: Result, following: list[Result]) -> Result: ...


Divisible = TypeVar("Divisible", bound=_Divisible)
Joinable = TypeVar("Joinable", bound=_Joinable)


class Worker(Protocol):
    """What a task can use on the rank where it runs."""

    chain: Chain

    def check(self) -> None:
        """Leave the task, by an exception, if the job has to stop."""

    def exchanger(
        self, below: bool, above: bool, boxes: np.ndarray
    ) -> AbstractContextManager[Exchange]:
        """A context in which to trade `boxes` with the neighbouring ranks."""


class Team(Protocol):
    """The ranks, as rank 0 sees them."""

    size: int

    def map(
        self, function: Callable[[Worker, Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        """Run task i on rank i, wrapping round. A task that was left early gives None."""

    def divide(
        self, function: Callable[[Worker, Divisible], Joinable], task: Divisible
    ) -> Joinable:
        """Run each part of the task on a rank of its own, all at once."""

    def slice_seconds(self) -> float:
        """How long the next tasks should take. It must never change what they compute."""


def chain_for(worker: Worker, windowed: bool) -> Chain:
    return (worker.chain.with_windows() if windowed else None) or worker.chain
