"""What a user's model holds while a job runs, and what it needs to know of that job."""

import math
import os
import sys
from contextlib import ExitStack, suppress
from typing import NoReturn

from zipper_mpi.errors import Failure, one_line


class Surroundings:
    """Those of a model outside any job. A job puts its own in `surroundings`."""

    deadline = math.inf  # of --max-time, on the monotonic clock
    stop_signals: tuple[int, ...] = ()

    def is_stopping(self) -> bool:
        return False

    def warn(self, text: str) -> None:
        with suppress(OSError):  # a closed pipe or a full log must not cost the run
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def abandon(self, failure: Failure, memory_is_sound: bool) -> NoReturn:
        """End the process from within a call that cannot be left."""
        print(f"error: {one_line(failure)}", file=sys.stderr, flush=True)
        os._exit(failure.status)


surroundings = [Surroundings()]  # the last is in force
# Child processes, imports, changes to numba. Every rank closes it at the end of a job, however that
# ends. It can then be used again.
until_the_job_ends = ExitStack()
