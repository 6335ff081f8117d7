"""Rank 0 hands tasks to the ranks, itself included. The others only serve."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from zipper_mpi.engine.kernel import Divisible, Joinable, Kernel, Result, Task
from zipper_mpi.errors import Failure
from zipper_mpi.settings.flags import Given

from .ranks import REPLY, Ranks
from .stopping import StopRequest

# Of work that is dealt out. A network or a copy is fifty times as fast, so dealing costs 4 %.
BYTES_A_SECOND = 2e7
# Seconds of a deal. Each rank adds about 3 ms to the pause between two, which is 2 % of the first
# number. A signal is heeded only between deals, so the others limit it: for ranks, and for bytes.
USUAL_DEAL, LONGEST_DEAL, LONGEST_COPY = 0.15, 4, 16


class _Left(Exception):
    """A task was left because the job has to stop."""


class Member:
    """One rank. It is the tempering's Worker on every rank, and its Executor on rank 0."""

    kernel: Kernel

    def __init__(self, ranks: Ranks, stop: StopRequest, given: Given) -> None:
        self._ranks, self.stop, self.size, self.launched = ranks, stop, ranks.size, ranks.launched
        self.exchanger, self.seating = ranks.exchanger, ranks.seating
        self.given = given  # this rank's own flags: no message can carry a model's function
        self.deadline = math.inf  # on this rank's monotonic clock
        self.most_calls = math.inf

    def must_stop(self) -> bool:
        if not self.stop.reason and time.monotonic() >= self.deadline:
            self.stop.reason = "--max-time"
        return bool(self.stop.reason)

    def check(self) -> None:
        if self.must_stop():
            raise _Left

    def slice_seconds(self, sent: int = 0) -> float:
        """Short enough to stop promptly, and long against the cost of dealing out so many bytes."""
        usual = min(USUAL_DEAL * self.size, LONGEST_DEAL) + min(sent / BYTES_A_SECOND, LONGEST_COPY)
        return max(0.01, min(usual, self.deadline - time.monotonic()))

    def _attempt(self, function: Callable[["Member", Task], Result], task: Task) -> object:
        try:
            return function(self, task)
        except _Left:
            return None
        except Failure as failure:
            return failure

    def _order(self, function: object, tasks: Sequence[object]) -> object:
        return function, tasks, self.deadline - time.monotonic(), self._ranks.rank

    def _reply_of(self, rank: int) -> list[Any]:
        results, reason = self._ranks.reply_of(rank)
        self.stop.reason = self.stop.reason or reason
        return results

    def map(
        self, function: Callable[["Member", Task], Result], tasks: Sequence[Task]
    ) -> list[Result | None]:
        others = range(1, min(self.size, len(tasks)))
        self._ranks.send({rank: self._order(function, tasks[rank :: self.size]) for rank in others})
        results: list[Any] = [None] * len(tasks)
        results[:: self.size] = [self._attempt(function, task) for task in tasks[:: self.size]]
        for rank in others:
            results[rank :: self.size] = self._reply_of(rank)
        return self._checked(results)

    def divide(
        self, function: Callable[["Member", Divisible], Joinable], task: Divisible
    ) -> Joinable:
        """Each rank hands half of its task on, so none has more than log2(ranks) messages."""
        helpers = []
        while task.parts > 1:
            task, upper = task.halves()
            helpers.append(self._ranks.rank + task.parts)
            self._ranks.send({helpers[-1]: self._order(_divide, [(function, upper)])})
        own = self._attempt(function, task)
        result, *others = self._checked([own, *(self._reply_of(r)[0] for r in reversed(helpers))])
        return result.joined(others)

    def _checked(self, results: list[Any]) -> list[Any]:
        self.stop.reason = self.stop.reason or self._ranks.alarm()
        for result in results:
            if isinstance(result, Failure):
                raise result
        return results

    def tell_others(self, function: Callable[["Member", Task], None], task: Task) -> None:
        """Start a task that has no result on the other ranks, and go on without waiting."""
        self._ranks.send(dict.fromkeys(range(1, self.size), (function, [task], math.inf, None)))

    def dismiss(self, outcome: object) -> None:
        """Make `serve` return the outcome on the other ranks, the sleeping ones too."""
        self._ranks.send(dict.fromkeys(range(1, self.launched), (None, outcome, math.inf, None)))

    def serve(self) -> Any:
        if self._ranks.rank < 0:
            self._ranks.sleep(lambda: self.stop.reason)
        while True:
            function, tasks, left, sender = self._ranks.next_order()
            if function is None:
                return tasks
            self.deadline = time.monotonic() + left
            results = [self._attempt(function, task) for task in tasks]
            if sender is not None:
                self._ranks.send({sender: (results, self.stop.reason)}, REPLY)


def _divide(
    member: Member, task: tuple[Callable[[Member, Divisible], Joinable], Divisible]
) -> Joinable:
    return member.divide(*task)
