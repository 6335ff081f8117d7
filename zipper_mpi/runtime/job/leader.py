"""Rank 0's part of a job: check, lock, run the main loop, save."""

import math
from dataclasses import replace
from pathlib import Path

from zipper_mpi.engine.samples import Method
from zipper_mpi.engine.types import Event, Run
from zipper_mpi.errors import BeginAgain
from zipper_mpi.models.base import Auditor, Memory, Model
from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.failures import FailedCall, Interrupted
from zipper_mpi.settings.flags import read
from zipper_mpi.settings.memory import require_memory
from zipper_mpi.settings.options import DEFAULT_RUNGS, USUAL_SAMPLES, Job, read_method
from zipper_mpi.storage.locking import locked

from ..mpi.team import Member
from .checkpoints import Checkpoints
from .kernels import build_kernels, start_numba
from .opening import Opening, is_done, output_path, set_goal, set_kernel
from .progress import Progress
from .surroundings import JobSurroundings


def lead(member: Member, surroundings: JobSurroundings) -> tuple[Path, bool]:
    """Do the job. Returns the run file's path, and whether the run is complete."""
    job, method = read(Job, member.given), read_method(member.given)
    opening = Opening(output_path(job.output), job.overwrite)
    member.tell_others(start_numba, None)
    while True:
        try:
            return opening.path, _lead(member, job, method, opening, surroundings)
        except BeginAgain as discovery:
            Progress(job.quiet).warn(opening.begin_again(discovery))
        except Interrupted as interruption:
            Progress(job.quiet).warn(str(surroundings.with_saved_input(interruption)))
            return opening.path, False
        except FailedCall as failure:
            raise surroundings.with_saved_input(failure) from None


def _lead(
    member: Member, job: Job, method: Method, opening: Opening, surroundings: JobSurroundings
) -> bool:
    progress, surroundings.locks = Progress(job.quiet), []
    model = model_from_flags(member.given, opening.earlier_physics)
    method = replace(method, kernel=model.kernel_name(method.kernel))
    rungs = method.rungs or _least_rungs(job, member)
    rungs = rungs if method.theta_file is None else len(method.theta_file)
    _require_room(
        model.memory(method.kernel), rungs, 1 if job.error else job.samples or USUAL_SAMPLES
    )

    with locked(opening.path) as lock:
        surroundings.locks = [lock]
        run = opening.existing_run(model, method)
        if run and is_done(run, job):
            more = "a smaller --error or a larger" if job.error else "a larger --samples or"
            progress.say(
                f"{job.output} is already complete; {more} or a larger --depth extends it."
            )
        else:
            if (auditor := model.auditor(member.given)) and not (run and run.audit.finished):
                auditor.start()
            run, checkpoints = _begin(run, model, method, job, opening, member, progress)
            surroundings.save = checkpoints.save
            try:
                _work(run, model, auditor, member, checkpoints, progress)
            except FailedCall:
                checkpoints.save()
                raise
            finally:
                surroundings.save = lambda: None
                progress.close()
                if auditor:
                    auditor.close()
            checkpoints.save()
    progress.conclude(run, job, member.stop.reason)
    return run.complete


def _begin(
    old: Run | None,
    model: Model,
    method: Method,
    job: Job,
    opening: Opening,
    member: Member,
    progress: Progress,
) -> tuple[Run, Checkpoints]:
    with progress.if_slow("Compiling the chains ..."):
        build_kernels(member, model, method.kernel)
    if member.kernel.remark:
        progress.warn(member.kernel.remark)
    run = old or opening.new_run(model.physics(), method, member.kernel, _least_rungs(job, member))
    set_kernel(run, member.kernel)
    run.signature = model.signature(run.method.depth)
    set_goal(run, job)
    run.temperature_given |= member.given.get("temperature") is not None
    member.most_calls = job.max_calls
    verb = (
        "Starting" if not old else "Deepening" if run.wants_depth and run.result else "Continuing"
    )
    progress.say(f"{verb} {job.output} with seed {run.method.seed} on {member.seating.summary()}")
    if sleepers := member.seating.warning():
        progress.warn(sleepers)
    checkpoints = Checkpoints(run, opening.path, model, member, job)
    if not old:
        checkpoints.save()
    return run, checkpoints


def _work(
    run: Run,
    model: Model,
    auditor: Auditor | None,
    member: Member,
    checkpoints: Checkpoints,
    progress: Progress,
) -> None:
    """Follow the main loop, until the run is complete or has to stop. `go_on` saves when due."""
    from zipper_mpi.engine.main import sample_tails  # only now, as it loads numba

    for event in sample_tails(run, member):
        progress.show(run, event)
        if event == Event.SAMPLED and auditor:
            if not all(checkpoints.go_on() for _ in auditor.sample(run)):
                return
            auditor.repeat(run)
        if event == Event.LADDER_STANDS and (idle := member.size - _replicas(run)) > 0:
            only = f"there are only {_replicas(run)} replicas"
            progress.warn(f"{idle} of {member.size} ranks idle: {only}")
        if event in (Event.LADDER_STANDS, Event.JUDGED):
            _require_room(model.memory(run.method.kernel), len(run.ladder), run.samples_wanted)
        may_stop = event not in (Event.SAMPLED, Event.LADDER_STANDS) and not run.complete
        if may_stop and not checkpoints.go_on():
            return


def _replicas(run: Run) -> int:
    return len(run.ladder) * run.ladders


def _least_rungs(job: Job, member: Member) -> int:
    return 1 if job.error or job.max_calls < math.inf else max(DEFAULT_RUNGS, member.launched)


def _require_room(memory: Memory, rungs: int, samples: int) -> None:
    chains = 2e8 + memory.tables + 3 * memory.rung * rungs
    require_memory(chains, f"{rungs} rungs of {memory.cause}")
    stored = memory.sample * rungs * samples
    require_memory(chains + stored, f"--samples {samples} on {rungs} rungs")
