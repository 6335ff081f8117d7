"""Rank 0's part of a job: check, lock, warm up, sample, save."""

import math
from pathlib import Path

from .equipping import equip, model_of
from .locking import locked
from .memory import require_memory
from .models.catalogue import bytes_needed
from .models.user import UserModel
from .models.zipper import Zipper, whole_number
from .opening import existing_run, new_run, output_path
from .options import MOST_SAMPLES, Options, run_parameters, seconds
from .progress import Progress, account, ladder_text, report_command, unmet_text
from .schedule import Schedule
from .team import Member
from .tempering.ladder import DEFAULT_RUNGS
from .tempering.state import Run


def _require_room(model: Zipper | UserModel, kernel: str, rungs: int, samples: int) -> None:
    tables, per_rung = bytes_needed(model, kernel)
    size = "--model" if isinstance(model, UserModel) else "these --sites and --steps"
    chains = 2e8 + tables + 3 * per_rung * rungs
    require_memory(chains, f"{rungs} rungs of {size}")
    width = 4 if isinstance(model, Zipper) and model.sites * model.steps < 2**31 else 8
    require_memory(chains + width * rungs * samples, f"--samples {samples} on {rungs} rungs")


def lead(options: Options, member: Member) -> tuple[Path, bool]:
    """Do the job. Returns the run file's path, and whether the run is complete."""
    parameters = run_parameters(options)
    samples = whole_number("--samples", options.samples, 1, MOST_SAMPLES)
    budget = math.inf if options.max_time is None else seconds("max_time", options.max_time)
    every = options.checkpoint_every
    every = None if every is None else seconds("checkpoint_every", every)
    path, progress = output_path(options.output), Progress(options.quiet)
    model, kernel = model_of(options, parameters), parameters["kernel"]
    if isinstance(model, UserModel):
        parameters |= {"n_random": model.n_random, "fingerprint": model.fingerprint()}
        parameters |= {"work_unit": float(model.work_unit)} if model.work_unit else {}
    least_rungs = max(DEFAULT_RUNGS, member.size)
    rungs = parameters.get("rungs") or len(parameters.get("theta_file", ())) or least_rungs
    _require_room(model, kernel, rungs, samples)

    with locked(path):
        state = existing_run(path, parameters) if path.exists() and not options.overwrite else None
        if state and len(state.samples) >= samples and state.complete:
            progress.say(f"{options.output} is already complete; a larger --samples extends it.")
        else:
            equip(member, model, parameters)
            if reason := getattr(member.chain, "not_compiled", ""):
                progress.warn(
                    f"the model runs as plain Python, as numba cannot compile it: {reason}"
                )
            verb = "Continuing" if state else "Starting"
            state = state or new_run(parameters, member.chain, samples, least_rungs)
            state.samples_wanted = max(samples, len(state.samples))
            ranks = f"{member.size} rank{'s' * (member.size > 1)}"
            progress.say(f"{verb} {options.output} with seed {state.parameters['seed']} on {ranks}")
            schedule = Schedule(state, path, member, budget, every)
            if verb == "Starting":
                schedule.save()
            try:
                _work(state, member, schedule, progress, model)
            finally:
                progress.close()
            schedule.save()
    if not options.quiet:
        for line in account(state):
            progress.say(line)
        if len(state.samples):
            progress.say(f"Next: {report_command(str(options.output))}")
    if not state.complete:
        progress.warn(
            f"stopped by {member.stop.reason} with {len(state.samples):,} of "
            f"{state.samples_wanted:,} samples saved; the same command"
            f"{' without --overwrite' * options.overwrite} continues the run"
        )
    return path, state.complete


def _work(
    run: Run, member: Member, schedule: Schedule, progress: Progress, model: Zipper | UserModel
) -> None:
    """Warm up and sample, until the run is complete or has to stop."""
    from .tempering.rounds import sample, sample_type
    from .tempering.warmup import warm_up

    for news in warm_up(run, member):
        progress.warming(news)
        if not schedule.go_on():
            return
    rungs = len(run.tilts)
    progress.say(f"Ladder: {ladder_text(run)}")
    for note in filter(None, [*run.notes, unmet_text(run)]):
        progress.warn(note)
    if member.size > rungs:
        progress.warn(f"{member.size - rungs} of {member.size} ranks idle: there are {rungs} rungs")
    _require_room(model, run.parameters["kernel"], rungs, run.samples_wanted)
    progress.sampling(len(run.samples), run.samples_wanted)
    for _ in sample(run, member, sample_type(run, member.chain.bounds)):
        progress.sampling(len(run.samples), run.samples_wanted)
        if run.complete or not schedule.go_on():
            return
