"""A job on all ranks: rank 0 leads, the others serve, and all end alike."""

import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NoReturn

from zipper_mpi.errors import FAILED, RESUMABLE, Failure
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.settings.flags import Given

from ..mpi.ranks import Ranks, connect
from ..mpi.stopping import StopRequest
from ..mpi.team import Member
from .joining import join, require_same_call
from .surroundings import JobSurroundings

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Outcome:
    """Where the run file is, and whether it has all its samples. It can be used as a path."""

    path: Path
    complete: bool

    def __fspath__(self) -> str:
        return str(self.path)


def run(
    model: Callable[..., Any] | FilePath | None = None,
    *,
    output: FilePath = "run.h5",
    depth: float | Literal["full"] | None = None,
    side: Literal["low", "high", "both"] | None = None,
    error: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    rungs: int | None = None,
    theta_file: FilePath | None = None,
    kernel: Literal["jump", "paper"] | None = None,
    keep_states: int | None = None,
    max_time: float | str | None = None,
    max_calls: int | None = None,
    checkpoint_every: float | str | None = None,
    all_ranks: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    # Your own model
    n_random: int | None = None,
    work_unit: float | None = None,
    observables: Mapping[str, Callable[..., Any]] | None = None,
    vectorized: bool | None = None,
    set: Mapping[str, object] | Sequence[str] | None = None,
    follow: str | None = None,
    command: str | None = None,
    on_failure: Literal["stop", "reject"] | None = None,
    max_call_time: float | None = None,
    temperature: float | None = None,
    # The zipper
    sites: int | None = None,
    steps: int | None = None,
    f_start: float | None = None,
    f_end: float | None = None,
    binding: float | None = None,
    moves_per_step: int | None = None,
    sequence: FilePath | None = None,
    binding_at: float | None = None,
    binding_gc: float | None = None,
    binding_file: FilePath | None = None,
    # A hairpin
    hairpin: FilePath | None = None,
    celsius: float | None = None,
    salt: float | None = None,
    polymer: Literal["rna", "dna"] | None = None,
    structure: str | None = None,
    f_half: float | None = None,
    loading_rate: float | None = None,
    trap_stiffness: float | None = None,
    speed: float | None = None,
    attempt_rate: float | None = None,
    lifetime: float | None = None,
    **options: NoReturn,
) -> Outcome:
    """Sample a distribution into a run file, or continue the run that is there.

    Each keyword is the flag of `zipper-ld` with that name, in the same units. None stands for the
    flag's default. Under mpirun, every rank must make the same call.

    Args:
        model: None for the zipper, the path of a model's file, a function `simulate`, or
            with `n_random` a function `work(xi)` of uniform numbers, shape (n_random,).
        output: The run file.
        depth: Follow the tails to a probability of 10^-depth (200).
        side: The tail of W to follow (both).
        error: Sample until log10 of each tail probability has this standard error.
        max_time: Stop cleanly after so many seconds, or after "H:MM:SS".
        max_calls: Stop cleanly after about so many calls of the model.
        work_unit: For a function: W is always a whole multiple of this.
        observables: For a function: functions of `xi`, by name, to be plotted against W.
        vectorized: The function takes the shape (states, n_random), and returns (states,).
        set: For a model's file: new values of its constants and keywords, by name.
        options: Any other keyword raises TypeError.

    Returns:
        An object with `path` and `complete`, which can be used wherever a path can.

    Example:
        >>> import zipper_mpi
        >>> zipper_mpi.run(sites=8, steps=10, depth=5, error=0.1, seed=1, quiet=True).complete
        True
    """
    given = dict(locals())
    if given.pop("options"):
        raise TypeError(f"run() got an unexpected keyword argument {min(options)!r}")
    return run_job(given, connect(), StopRequest())


def run_job(given: Given, ranks: Ranks, stop: StopRequest) -> Outcome:
    """Lead on rank 0 and serve on the others. All return the same outcome, or raise the same."""
    rank, surroundings = ranks.rank, JobSurroundings(ranks, stop, given)
    try:
        with stop.listening(), surroundings.in_force(), until_the_job_ends:
            calls = join(ranks, given)
            member = Member(ranks, stop, given)
            if ranks.rank:
                outcome = member.serve()
            else:
                from .leader import lead  # the other ranks need neither h5py nor tqdm

                try:
                    require_same_call(calls)
                    outcome = Outcome(*lead(member, surroundings))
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
