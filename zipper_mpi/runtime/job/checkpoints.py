"""When to write a checkpoint, and when time is up. No decision here changes a sample."""

import time
from pathlib import Path

from zipper_mpi.engine.outlook import samples_of
from zipper_mpi.engine.types import Run
from zipper_mpi.models.base import Model
from zipper_mpi.settings.options import Job
from zipper_mpi.storage import runfile

from ..mpi.team import Member

USUAL_INTERVAL = 60.0
LEAST_WORK = 0.2  # seconds; however short --max-time is, typing the command again gets further


class Checkpoints:
    def __init__(self, run: Run, path: Path, model: Model, member: Member, job: Job) -> None:
        self._run, self._path, self._model, self._member = run, path, model, member
        self._every = job.checkpoint_every
        self._saved, self._cost = time.monotonic(), 0.0
        self._earliest, self._end = self._saved + LEAST_WORK, member.stop.began + job.max_time

    def save(self) -> None:
        began = time.monotonic()
        runfile.save(samples_of(self._run), self._run, self._path, self._model.packed)
        self._saved = time.monotonic()
        self._cost = self._saved - began

    def go_on(self) -> bool:
        """Call between slices of work: saves if that is due. False if the job has to stop."""
        self._member.deadline = max(self._end - self._cost, self._earliest)
        if self._run.calls >= self._member.most_calls:
            self._member.stop.reason = self._member.stop.reason or "--max-calls"
        if self._member.must_stop():
            return False
        # By default a large file or a slow disk stretches the interval, to cost 1 % at most.
        interval = max(USUAL_INTERVAL, 100 * self._cost) if self._every is None else self._every
        if time.monotonic() - self._saved >= interval:
            self.save()
        return True
