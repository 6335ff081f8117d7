"""Start a run, or continue the one in the output file if it is the same run."""

import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.samples import Goal, Method
from zipper_mpi.engine.stopping import first_samples
from zipper_mpi.engine.types import Run
from zipper_mpi.errors import BeginAgain, Failure, InputError, require
from zipper_mpi.models.base import Model
from zipper_mpi.settings.options import USUAL_SAMPLES, Job
from zipper_mpi.settings.stored import Stored, first_difference, flag_behind, learned_in
from zipper_mpi.storage import runfile

MOST_KEPT_BYTES = 100_000_000  # with --keep-states; rank 0 holds them, and each checkpoint


def output_path(output: str) -> Path:
    """The output's real path, if a run file can be written there."""
    try:
        path = Path(os.path.realpath(output))
        require(
            output and not output.endswith("/") and not path.is_dir(),
            f"--output: {output!r} is a folder; name a file",
        )
        require(path.parent.is_dir(), f"--output: the folder {path.parent} does not exist")
        require(path.is_file() or not path.exists(), f"--output: {path} is not a regular file")
    except OSError as error:
        raise InputError(f"--output: {error.strerror}") from None
    return path


class Opening:
    """Where a job's run comes from: the output file, a first start, or a fresh one."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._replaces = path, overwrite
        self._learned = frozenset[str]()
        self._run: Run | None = None  # the latest
        self._had_samples = False  # from an earlier job

    def earlier_physics(self) -> Stored:
        """That of the run which the job would continue, with what the job has learned since."""
        physics: Stored = {}
        with suppress(InputError):  # `existing_run` says why a file is no run
            physics = {} if self._replaces else runfile.load(self.path).physics
        self._learned |= learned_in(physics)
        return {**physics, "learned": " ".join(self._learned)} if self._learned else physics

    def existing_run(self, model: Model, method: Method) -> Run | None:
        if self._replaces or not self.path.exists():
            return None
        self._run = existing_run(self.path, model, method)
        self._had_samples = bool(self._run.result)
        return self._run

    def new_run(self, physics: Stored, method: Method, kernel: Kernel, least_rungs: int) -> Run:
        """One that begins again keeps its seed and its rungs, whatever the ranks are now."""
        if self._run:
            method, least_rungs = self._run.method, self._run.least_rungs
        self._run = new_run(physics, method, kernel, least_rungs)
        return self._run

    def begin_again(self, discovery: BeginAgain) -> str:
        """Give up the present run. Returns the line that says so."""
        if discovery.fact in self._learned:
            raise discovery
        self._learned |= {discovery.fact}
        self._replaces, note = self._replaces or self._run is not None, ""
        if self._had_samples:
            copy, self._had_samples = self.path.with_suffix(".superseded.h5"), False
            try:
                shutil.copy(self.path, copy)
            except OSError as error:
                raise Failure(f"{discovery}; cannot write {copy}: {error.strerror}") from None
            note = f", and {copy.name} keeps its earlier samples"
        return f"{discovery}; the run begins again{note}"


def existing_run(path: Path, model: Model, method: Method) -> Run:
    """The run in the file, if this model and method continue it."""
    advice = "choose another --output, or add --overwrite to replace it"
    try:
        run = runfile.load_run(path)
    except runfile.NewerFormat as error:
        raise InputError(f"--output: {error}") from None
    except InputError as error:
        raise InputError(f"--output: {error}; {advice}") from None
    same = replace(method, depth=run.method.depth, side=run.method.side)
    if method.seed is None:
        same = replace(same, seed=run.method.seed)
    if (
        run.method.rungs is None
        and run.result
        and method.rungs in (len(run.ladder), run.least_rungs)
    ):
        same = replace(same, rungs=None)
    asked = replace(run, physics=model.physics(), method=same).parameters
    if name := first_difference(run.parameters, asked):
        flag = flag_behind(name, asked)
        if name == "fingerprint" and not first_difference(*map(_as_typed, (run.parameters, asked))):
            raise _not_repeated(path, run, model, "it gives other values at fixed inputs")
        old, new = run.parameters.get(name, "not set"), asked.get(name, "not set")
        brief = flag != "--model" and np.ndim(old) + np.ndim(new) == 0
        detail = f" ({old} there, {new} here)" if brief and len(f"{old}{new}") < 60 else ""
        raise InputError(f"{path.name} holds a run with another {flag}{detail}; {advice}")
    for rung in [*run.ladder, *run.placed]:
        rung.states = model.unpacked(rung.states) if len(rung.states) else rung.states
    if not all(map(model.reproduces, _stored_states(run))):
        raise _not_repeated(path, run, model, "its stored states no longer give their work")
    if "model" in asked:  # its comments or layout may have changed, and with them its line numbers
        run.physics = {**run.physics, "model": asked["model"]}
    _ask_for_depths(run, method)
    return run


def _stored_states(run: Run) -> Iterator[np.ndarray]:
    """The replicas, and some kept states with their values in front, in tables of equal rows."""
    some = slice(None, None, sum(rung.kept.size for rung in run.ladder) // 300_000 + 1)
    tables = [rung.states[:1] for rung in run.ladder if len(rung.states)]
    for rung in run.ladder:
        if len(rung.kept):
            tables.append(np.c_[rung.samples[rung.kept_at[some]], rung.kept[some]])
    for shape in dict.fromkeys(table.shape[1:] for table in tables):
        yield np.concatenate([table for table in tables if table.shape[1:] == shape])


def _ask_for_depths(run: Run, method: Method) -> None:
    """A side keeps all that it has. One that is still being searched goes as far as is asked."""
    reached = [
        side.depth if side.stop else min(side.depth, max(rung.decades for rung in side.rungs))
        for side in run.sides
    ]
    run.aim_at(np.maximum(method.depths(run.unit), reached))
    followed = "both" if run.depths.all() else method.side
    run.method = replace(run.method, depth=float(run.depths.max()), side=followed)


def _as_typed(parameters: Stored) -> Stored:
    return {name: value for name, value in parameters.items() if name != "fingerprint"}


def _not_repeated(path: Path, run: Run, model: Model, sign: str) -> InputError:
    """The user has typed the same command, so the run is one that they want to keep."""
    if cause := model.blames_sets(run):
        return InputError(f"{path.name} cannot be continued: {cause}")
    return InputError(
        f"{path.name} holds a run with another --{model.CHOSEN_BY}: {sign}, so something that the "
        "model reads has changed; restore that to continue, or choose another --output"
    )


def new_run(physics: Stored, method: Method, kernel: Kernel, least_rungs: int) -> Run:
    seed = secrets.randbits(48) if method.seed is None else method.seed
    # The physics joins the seed, so that a forward and a reverse pull are independent even when
    # they share a --seed. A fingerprint would tie the seed to one machine's rounding.
    values = [value for name, value in physics.items() if name != "fingerprint"]
    words = repr([np.asarray(value).tolist() for value in [*values, method.kernel]])
    entropy = seed << 32 | zlib.crc32(words.encode())
    method = replace(method, seed=seed)
    return Run(
        physics=physics,
        method=method,
        depths=method.depths(kernel.unit),
        entropy=entropy,
        unit=kernel.unit,
        lattice=kernel.lattice,
        least_rungs=least_rungs,
    )


def set_kernel(run: Run, kernel: Kernel) -> None:
    """What a run takes from the kernel."""
    if not run.result:
        run.ladders, run.windowed = kernel.ladders, run.windowed or kernel.with_windows() is kernel
    if kernel.routes and run.is_searching and not run.searched:
        run.searched = kernel.routes.description
    if run.has_old_tunings:
        for rung in run.ladder:
            rung.tuning = kernel.revive(rung.tuning)
        run.has_old_tunings = False


def is_done(run: Run, job: Job) -> bool:
    """Whether the run already has all that the job asks for."""
    if not run.complete or run.wants_depth:
        return False
    if job.error is None:
        return run.samples_wanted >= (job.samples or USUAL_SAMPLES)
    return (run.goal.error, run.goal.most_samples) == (job.error, job.samples or 0)


def set_goal(run: Run, job: Job) -> None:
    """Tell the run what this job wants of it. It never has to give up a sample."""
    done = min(max((len(rung.samples) for rung in run.result), default=0), run.samples_wanted)
    run.complete = False
    if job.keep_states is not None:
        run.states_wanted, run.kept_bytes = job.keep_states, MOST_KEPT_BYTES
    if job.error is None:
        run.goal, run.samples_wanted = Goal(), max(job.samples or USUAL_SAMPLES, done)
    elif (run.goal.error, run.goal.most_samples) != (job.error, job.samples or 0):
        run.goal, run.samples_wanted = Goal(job.error, job.samples or 0), done
        run.want(first_samples(run.ladders))
