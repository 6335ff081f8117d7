"""What a job does when a call of the model fails, also if that call can never be left."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from zipper_mpi.errors import Failure, InputError, one_line
from zipper_mpi.models.function.failures import FailedCall
from zipper_mpi.models.function.lifetime import Surroundings, surroundings
from zipper_mpi.models.function.source import as_text, read_constants
from zipper_mpi.settings.flags import Given, read
from zipper_mpi.settings.options import Job

from ..mpi.ranks import Ranks
from ..mpi.stopping import SIGNALS, StopRequest

WAIT_FOR_RANK_0 = 20  # seconds; it may be in a long call of its own


class JobSurroundings(Surroundings):
    stop_signals = SIGNALS

    def __init__(self, ranks: Ranks, stop: StopRequest, given: Given) -> None:
        self._ranks, self._stop, self._given = ranks, stop, given
        self.save: Callable[[], None] = lambda: None  # rank 0's run, once there is one
        self.locks: list[Path] = []
        with suppress(InputError):  # rank 0 reports a bad flag
            self.deadline = stop.began + read(Job, given).max_time
        ranks.on_last_words = lambda failure: self.abandon(failure, True)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        surroundings.append(self)
        try:
            yield
        finally:
            surroundings.pop()

    def is_stopping(self) -> bool:
        return bool(self._stop.reason)

    def with_saved_input(self, failure: FailedCall) -> Failure:
        constants = as_text(read_constants("--set", self._given.get("set") or {}))
        return failure.saved_beside(Path(read(Job, self._given).output).resolve(), constants)

    def abandon(self, failure: Failure, memory_is_sound: bool) -> NoReturn:
        """Rank 0 saves the input and the run. After its own crash, the last checkpoint is safer."""
        status = failure.status
        try:
            if self._ranks.rank:
                self._ranks.send_last_words(failure)
                time.sleep(WAIT_FOR_RANK_0)
            if isinstance(failure, FailedCall):
                failure = self.with_saved_input(failure)
            print(f"error: {one_line(failure)}", file=sys.stderr, flush=True)
            sys.stdout.flush()
            if memory_is_sound:
                self.save()
            for lock in self.locks:
                lock.unlink()
        except Failure as error:
            print(f"error: {one_line(error)}", file=sys.stderr)
        finally:
            if self._ranks.launched > 1:
                self._ranks.abort(status)
            os._exit(status)
