"""All that the engine knows of a model, and of the ranks that do the work."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

import numpy as np

from ..numerics.bias import Bias
from .types import Population, Route, Run, Rung, Stop

Task = TypeVar("Task")
Result = TypeVar("Result")
CALLS, FAILURES = range(2)  # the first columns of a tally


class Holder(Protocol):
    """Some states, and a tuning that belongs to them."""

    states: np.ndarray
    tuning: np.ndarray


class Kernel(ABC):
    """A Markov chain whose stationary distribution is the model's, times a bias's weight.

    All randomness comes from the streams, and cutting a call of `step` in two must not change its
    result. The defaults suit a kernel that knows its model, and so has nothing to adapt.
    """

    unit: float  # W / value
    lattice: bool  # whether values are whole numbers
    bounds: tuple[float, float]  # the least and greatest value; infinite if unknown
    max_thinning: int  # the most moves between two samples that are worth waiting for
    remark = ""  # what the user should know of it, if anything
    ladders = 1  # independent copies of the ladder, which are sampled side by side
    in_stages = False  # whether its search can take so long that a user may have to stop it
    has_extremes = True  # whether starts at its two extremes must come to meet every rung
    routes: "Routes | None" = None  # its search for hidden routes, if it can have any

    def with_windows(self) -> "Kernel | None":
        """A kernel of this model that takes any bias, and not only tilts. It may be this one."""
        return None

    @abstractmethod
    def kept(self, states: np.ndarray) -> np.ndarray:
        """States as users get them, a row for each."""

    def observe(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        """The user's observables of such states. They are stored, as a report executes no code."""
        return {}

    @abstractmethod
    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A random state for side 0, and two opposite extremes for -1 and 1."""

    @abstractmethod
    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """All that `step` needs under this bias. It may build on that of a rung nearby."""

    @abstractmethod
    def step(self, *block: np.ndarray) -> np.ndarray | None:
        """Advance replicas in place: `states, streams, tunings, moves, values`.

        The first four have a row for each replica. `values[s, r]` receives the value of replica r
        after each further `moves[r]` moves. It may return a tally of whole numbers: the calls and
        failures of each replica, and then rows of its own. Without one, each move counts as a call.
        """

    def revive(self, proposals: np.ndarray) -> np.ndarray:
        """A tuning from what an earlier version had learned. `storage.legacy` gives its form."""
        return proposals

    def compile(self) -> None:  # noqa: B027
        """Call the compiled functions that `init`, `tune` and `step` do not."""

    def tunings_for(self, tunings: np.ndarray, rows: np.ndarray, places: np.ndarray) -> Any:
        """What `step` takes for replicas that have these rows of the tunings. It can be sliced.

        `places`, from 0 to 1, say where in the population each replica or its ancestor stood.
        """
        return tunings[rows]

    def adapt(self, population: Population) -> None:  # noqa: B027
        """Improve the population's tuning after a pass, from its states, values and tally."""

    def align(self, holders: Sequence[Holder]) -> None:  # noqa: B027
        """Give all the same entries, if the number of entries in a state can grow."""

    def fault(self, states: np.ndarray) -> Stop:
        """Why the moves that led to these states cannot be trusted, if they cannot."""
        return Stop.NOT_YET

    def find_branches(self, run: Run, executor: "Executor") -> Iterator[None]:
        """End the sides where a rare branch of the model could rule. It yields between slices."""
        yield from ()


class Routes(Protocol):
    """Families of states between which no local move leads. Those that call count their calls."""

    scouts: int  # for each side
    description: str  # of what the scouts try, for the verdict

    def scout(
        self,
        number: int,
        sign: int,
        depth: float,
        flat: Holder,
        bulk: np.ndarray,
        stream: np.ndarray,
    ) -> tuple[Route | None, int]:
        """Follow a wild draw that lies beyond the values of the bulk."""

    def weigh(
        self, route: Route, sign: int, depth: float, bulk: np.ndarray, stream: np.ndarray
    ) -> tuple[Route, int]:
        """Refine a scout's route, and make its draws."""

    def same(self, one: Route, other: Route) -> bool: ...

    def offer(self, population: Population, routes: list[tuple[Route, float]]) -> None:
        """Let the chains jump to these routes, each at an amplitude. The first matter most."""

    def share(self, rung: Rung, route: Route, amplitude: float) -> float:
        """Of the rung's population, on this route."""

    def relearned(self, rung: Rung, route: Route, amplitude: float) -> Route:
        """The route as the population that has moved there knows it."""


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

    kernel: Kernel

    def check(self) -> None:
        """Leave the task, by an exception, if the job has to stop."""

    def exchanger(
        self, below: bool, above: bool, boxes: np.ndarray
    ) -> AbstractContextManager[Exchange]:
        """A context in which to trade `boxes` with the neighbouring ranks."""


class Executor(Protocol):
    """The ranks, as rank 0 sees them. Time and calls may only cut the work in pieces."""

    kernel: Kernel  # rank 0's own
    size: int
    most_calls: float  # of the whole run

    def map(
        self, function: Callable[[Worker, Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        """Run task i on rank i, wrapping round. A task that was left early gives None."""

    def divide(
        self, function: Callable[[Worker, Divisible], Joinable], task: Divisible
    ) -> Joinable:
        """Run each part of the task on a rank of its own, all at once."""

    def slice_seconds(self, sent: int = 0) -> float:
        """How long the next tasks should take, if they hold so many bytes."""


class Pace:
    """Cuts work into slices that take as long as the executor wants. It never changes a result."""

    def __init__(self, run: Run, executor: Executor) -> None:
        self._run, self._executor = run, executor
        self._speed = self._began = 0.0

    def begin(self, sent: int = 0) -> float:
        """The moves that fit in a slice whose tasks hold so many bytes."""
        self._began = time.monotonic()
        in_time = self._speed * self._executor.slice_seconds(sent)
        return min(in_time, self._executor.most_calls - self._run.calls)

    def end(self, moves: float) -> None:
        self._speed = moves / (time.monotonic() - self._began)


def kernel_for(worker: Worker | Executor, windowed: bool) -> Kernel:
    return (worker.kernel.with_windows() if windowed else None) or worker.kernel


def run_replicas(
    kernel: Kernel,
    states: np.ndarray,
    streams: np.ndarray,
    places: np.ndarray,
    tuning: np.ndarray,
    moves: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Advance replicas that share a tuning. Gives (replicas, count) values, and a flat tally."""
    values = np.empty((count, len(states)))
    tunings = kernel.tunings_for(
        np.ascontiguousarray(tuning[None]), np.zeros(len(states), int), places
    )
    tally = kernel.step(states, streams, tunings, np.full(len(states), moves), values)
    if tally is None:
        return values.T, np.array([moves * values.size, 0])
    return values.T, np.append(tally[: len(states)].sum(axis=0), tally[len(states) :])
