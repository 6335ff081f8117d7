"""Rank 0 hands tasks to the ranks, itself included. The others only serve."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from ..errors import Failure
from ..settings.flags import Given
from ..tempering.chain import Chain, Result, Task
from .ranks import Ranks
from .stopping import StopRequest


class _Left(Exception):
    """A task was left because the job has to stop."""


class Member:
    """One rank. It is the tempering's Worker on every rank, and its Team on rank 0."""

    chain: Chain

    def __init__(self, ranks: Ranks, stop: StopRequest, given: Given) -> None:
        self._ranks, self.stop, self.size = ranks, stop, ranks.size
        self.exchanger = ranks.exchanger
        self.given = given  # this rank's own flags: no message can carry a model's function
        self.deadline = math.inf  # on this rank's monotonic clock

    def must_stop(self) -> bool:
        if not self.stop.reason and time.monotonic() >= self.deadline:
            self.stop.reason = "--max-time"
        return bool(self.stop.reason)

    def check(self) -> None:
        if self.must_stop():
            raise _Left

    def slice_seconds(self) -> float:
        """Short enough to stop promptly, and long against the cost of dealing out tasks."""
        usual = min(0.25 + 0.03 * self.size, 10)
        return max(0.01, min(usual, self.deadline - time.monotonic()))

    def _attempt(self, function: Callable[["Member", Task], Result], task: Task) -> object:
        try:
            return function(self, task)
        except _Left:
            return None
        except Failure as failure:
            return failure

    def map(
        self, function: Callable[["Member", Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        others, left = range(1, min(self.size, len(tasks))), self.deadline - time.monotonic()
        self._ranks.send({rank: (function, tasks[rank :: self.size], left) for rank in others})
        results: list[Any] = [None] * len(tasks)
        results[:: self.size] = [self._attempt(function, task) for task in tasks[:: self.size]]
        for rank in others:
            results[rank :: self.size], reason = self._ranks.receive(rank)
            self.stop.reason = self.stop.reason or reason
        for result in results:
            if isinstance(result, Failure):
                raise result
        return results

    def tell_others(self, function: Callable[["Member", Task], None], task: Task) -> None:
        """Start a task that has no result on the other ranks, and go on without waiting."""
        self._ranks.send(dict.fromkeys(range(1, self.size), (function, [task], None)))

    def dismiss(self, outcome: object) -> None:
        """Make `serve` return the outcome on the other ranks."""
        self._ranks.send(dict.fromkeys(range(1, self.size), (None, outcome, None)))

    def serve(self) -> Any:
        while True:
            function, tasks, left = self._ranks.receive(0)
            if function is None:
                return tasks
            self.deadline = time.monotonic() + (math.inf if left is None else left)
            results = [self._attempt(function, task) for task in tasks]
            if left is not None:
                self._ranks.send({0: (results, self.stop.reason)})
