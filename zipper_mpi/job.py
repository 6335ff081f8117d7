"""A job on all ranks: rank 0 leads, the others serve, and all end alike."""

import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .errors import FAILED, RESUMABLE, Failure
from .options import Options
from .ranks import Ranks, connect
from .stopping import StopRequest
from .team import Member


@dataclass(frozen=True)
class Outcome:
    """Where the run file is, and whether it has all its samples. It can be used as a path."""

    path: Path
    complete: bool

    def __fspath__(self) -> str:
        return str(self.path)


def run(model: Any = None, **options: Any) -> Outcome:
    """Sample a work distribution into a run file, or continue the run that is there.

    `model` is None for the zipper, the path of a model's file, or a function `work(xi)`, which
    needs `n_random` and may have a `work_unit`. The other keywords are the flags of the command
    line: `run("trap.py", output="trap.h5", depth=50, samples=5000)`. Under mpirun, every rank must
    make the same call. Raises InputError for bad input.
    """
    return run_job(Options(model=model, **options), connect(), StopRequest())


def run_job(options: Options, ranks: Ranks, stop: StopRequest) -> Outcome:
    """Lead on rank 0 and serve on the others. All return the same outcome, or raise the same."""
    member = Member(ranks, stop, options)
    try:
        with stop.listening():
            if ranks.rank:
                outcome = member.serve()
            else:
                from .leader import lead  # the other ranks need neither h5py nor tqdm

                try:
                    outcome = Outcome(*lead(options, member))
                except Failure as failure:
                    outcome = failure
                member.dismiss(outcome)
    except BaseException as error:
        if ranks.size > 1:
            interrupted = isinstance(error, KeyboardInterrupt)
            if not interrupted:
                print(f"error on rank {ranks.rank}:\n{traceback.format_exc()}", file=sys.stderr)
            ranks.abort(RESUMABLE if interrupted else FAILED)
        raise
    ranks.close()
    if isinstance(outcome, Failure):
        raise outcome
    return outcome
