"""Rank 0's part of a job: check, lock, warm up, sample, save."""

import math
from dataclasses import replace
from pathlib import Path

from zipper_mpi.engine import stopping as precision
from zipper_mpi.engine.kernel import kernel_for
from zipper_mpi.engine.types import Run
from zipper_mpi.errors import BeginAgain
from zipper_mpi.models.base import Auditor, Memory, Model
from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.failures import FailedCall, Interrupted
from zipper_mpi.settings.flags import read
from zipper_mpi.settings.memory import require_memory
from zipper_mpi.settings.options import DEFAULT_RUNGS, USUAL_SAMPLES, Job, Method, read_method
from zipper_mpi.storage.locking import locked

from ..mpi.team import Member
from .chains import build_chains, start_numba
from .opening import Opening, is_done, output_path, set_chain, set_goal
from .progress import Progress, ladder_text, unmet_text
from .schedule import Schedule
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
            more = "a smaller --error" if job.error else "a larger --samples"
            progress.say(f"{job.output} is already complete; {more} extends it.")
        else:
            if (auditor := model.auditor(member.given)) and not (run and run.audit.finished):
                auditor.start()
            run, schedule = _begin(run, model, method, job, opening, member, progress)
            surroundings.save = schedule.save
            try:
                _work(run, model, auditor, member, schedule, progress)
            except FailedCall:
                schedule.save()
                raise
            finally:
                surroundings.save = lambda: None
                progress.close()
                if auditor:
                    auditor.close()
            schedule.save()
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
) -> tuple[Run, Schedule]:
    with progress.if_slow("Compiling the chains ..."):
        build_chains(member, model, method.kernel)
    if member.kernel.remark:
        progress.warn(member.kernel.remark)
    run = old or opening.new_run(model.physics(), method, member.kernel, _least_rungs(job, member))
    set_chain(run, member.kernel)
    run.signature = model.signature(run.method.depth)
    set_goal(run, job, precision.first_samples(run.families))
    run.temperature_given |= member.given.get("temperature") is not None
    member.most_calls = job.max_calls
    verb = "Continuing" if old else "Starting"
    progress.say(f"{verb} {job.output} with seed {run.method.seed} on {member.seating.summary()}")
    if sleepers := member.seating.warning():
        progress.warn(sleepers)
    schedule = Schedule(run, opening.path, member, job.max_time, job.checkpoint_every)
    if not old:
        schedule.save()
    return run, schedule


def _work(
    run: Run,
    model: Model,
    auditor: Auditor | None,
    member: Member,
    schedule: Schedule,
    progress: Progress,
) -> None:
    """Warm up and sample, until the run is complete or has to stop. `go_on` saves when due."""
    from zipper_mpi.engine.sampling import sample
    from zipper_mpi.engine.search import search

    for _ in search(run, member, member.kernel):
        progress.searching(run)
        if not schedule.go_on():
            return
    _announce_ladder(run, member, progress)
    for _ in auditor.sample(run) if auditor and not run.audit.finished else ():
        if not schedule.go_on():
            return
    while True:
        _require_room(model.memory(run.method.kernel), len(run.tilts), run.samples_wanted)
        progress.sampling(run)
        for _ in sample(run, member, kernel_for(member, run.windowed), model.observe):
            progress.sampling(run)
            if not run.complete and not schedule.go_on():
                return
        if auditor:
            auditor.repeat(run)
        if run.goal.error:
            precision.judge(run)
            progress.judged(run)
        if run.complete or not schedule.go_on():
            return


def _announce_ladder(run: Run, member: Member, progress: Progress) -> None:
    replicas = len(run.replicas.states)
    progress.say(f"Ladder: {ladder_text(run)}")
    for note in filter(None, [*run.notes, unmet_text(run)]):
        progress.warn(note)
    if (idle := member.size - replicas) > 0:
        progress.warn(f"{idle} of {member.size} ranks idle: there are only {replicas} replicas")


def _least_rungs(job: Job, member: Member) -> int:
    return 1 if job.error or job.max_calls < math.inf else max(DEFAULT_RUNGS, member.launched)


def _require_room(memory: Memory, rungs: int, samples: int) -> None:
    chains = 2e8 + memory.tables + 3 * memory.rung * rungs
    require_memory(chains, f"{rungs} rungs of {memory.cause}")
    stored = memory.sample * rungs * samples
    require_memory(chains + stored, f"--samples {samples} on {rungs} rungs")
