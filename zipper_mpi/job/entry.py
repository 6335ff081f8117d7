"""A job on all ranks: rank 0 leads, the others serve, and all end alike."""

import sys
import traceback
from dataclasses import dataclass
from pathlib import Path

from ..errors import FAILED, RESUMABLE, Failure
from ..models.catalogue import MODEL_FLAGS
from ..models.function.lifetime import until_the_job_ends
from ..parallel.ranks import Ranks, connect
from ..parallel.stopping import StopRequest
from ..parallel.team import Member
from ..settings.flags import Given, flags_of
from ..settings.options import Job, Method
from .joining import join, require_same_call


@dataclass(frozen=True)
class Outcome:
    """Where the run file is, and whether it has all its samples. It can be used as a path."""

    path: Path
    complete: bool

    def __fspath__(self) -> str:
        return str(self.path)


def run(model: object = None, **options: object) -> Outcome:
    """Sample a work distribution into a run file, or continue the run that is there.

    `model` is None for the zipper, the path of a model's file, a function `simulate(rng)`, or with
    `n_random` a function `work(xi)`. The other keywords are the flags of the command line:
    `run("trap.py", output="trap.h5", depth=50, samples=5000)`. Under mpirun, every rank must make
    the same call. Raises InputError for bad input.
    """
    if unknown := options.keys() - {*MODEL_FLAGS, *flags_of(Method, Job)}:
        raise TypeError(f"run() got an unexpected keyword argument {min(unknown)!r}")
    return run_job({"model": model, **options}, connect(), StopRequest())


def run_job(given: Given, ranks: Ranks, stop: StopRequest) -> Outcome:
    """Lead on rank 0 and serve on the others. All return the same outcome, or raise the same."""
    rank = ranks.rank
    try:
        with stop.listening(), until_the_job_ends:
            calls = join(ranks, given)
            member = Member(ranks, stop, given)
            if ranks.rank:
                outcome = member.serve()
            else:
                from .leader import lead  # the other ranks need neither h5py nor tqdm

                try:
                    require_same_call(calls)
                    outcome = Outcome(*lead(member))
                except Failure as failure:
                    outcome = failure
                member.dismiss(outcome)
    except BaseException as error:
        if ranks.launched > 1:
            interrupted = isinstance(error, KeyboardInterrupt)
            if not interrupted:
                print(f"error on rank {rank}:\n{traceback.format_exc()}", file=sys.stderr)
            ranks.abort(RESUMABLE if interrupted else FAILED)
        raise
    ranks.close()
    if isinstance(outcome, Failure):
        raise outcome
    return outcome
