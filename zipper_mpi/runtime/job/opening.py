"""Start a run, or continue the one in the output file if it is the same run."""

import os
import secrets
import shutil
import zlib
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.types import Goal, Run, stored_parameters
from zipper_mpi.errors import BeginAgain, Failure, InputError, require
from zipper_mpi.models.base import Model
from zipper_mpi.settings.options import USUAL_SAMPLES, Job, Method
from zipper_mpi.settings.stored import Stored, first_difference, flag_behind, learned_in
from zipper_mpi.storage import runfile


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
            physics = {} if self._replaces else runfile.load(self.path, restart=False).physics
        self._learned |= learned_in(physics)
        return {**physics, "learned": " ".join(self._learned)} if self._learned else physics

    def existing_run(self, model: Model, method: Method) -> Run | None:
        if self._replaces or not self.path.exists():
            return None
        self._run = existing_run(self.path, model, method)
        self._had_samples = len(self._run.samples) > 0
        return self._run

    def new_run(self, physics: Stored, method: Method, chain: Kernel, least_rungs: int) -> Run:
        """One that begins again keeps its seed and its rungs, whatever the ranks are now."""
        if self._run:
            method, least_rungs = self._run.method, self._run.least_rungs
        self._run = new_run(physics, method, chain, least_rungs)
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
        run = runfile.load(path)
    except runfile.NewerFormat as error:
        raise InputError(f"--output: {error}") from None
    except InputError as error:
        raise InputError(f"--output: {error}; {advice}") from None
    if method.seed is None:
        method = replace(method, seed=run.method.seed)
    if run.method.rungs is None and method.rungs == len(run.ladder.inverse_theta):
        method = replace(method, rungs=None)
    asked = stored_parameters(model.physics(), method)
    if name := first_difference(run.parameters, asked):
        flag = flag_behind(name, asked)
        if name == "fingerprint" and not first_difference(*map(_as_typed, (run.parameters, asked))):
            raise _not_repeated(path, run, model, "it gives other values at fixed inputs")
        old, new = run.parameters.get(name, "not set"), asked.get(name, "not set")
        brief = flag != "--model" and np.ndim(old) + np.ndim(new) == 0
        detail = f" ({old} there, {new} here)" if brief and len(f"{old}{new}") < 60 else ""
        raise InputError(f"{path.name} holds a run with another {flag}{detail}; {advice}")
    some = slice(None, None, run.kept.states.size // 300_000 + 1)
    kept = np.c_[run.samples[run.kept.rounds[some], run.kept.rungs[some]], run.kept.states[some]]
    # The states of the search are as long as they had to be at their rung.
    searched = [rung.states[0] for rung in run.search_rungs if len(rung.states)]
    groups = [np.array(list(alike)) for _, alike in groupby(searched, len)]
    if not all(model.reproduces(r) for r in (*groups, run.replicas.states, kept) if len(r)):
        raise _not_repeated(path, run, model, "its stored states no longer give their work")
    return run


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


def new_run(physics: Stored, method: Method, chain: Kernel, least_rungs: int) -> Run:
    seed = secrets.randbits(48) if method.seed is None else method.seed
    # The physics joins the seed, so that a forward and a reverse pull are independent even when
    # they share a --seed. A fingerprint would tie the seed to one machine's rounding.
    values = [value for name, value in physics.items() if name != "fingerprint"]
    words = repr([np.asarray(value).tolist() for value in [*values, method.kernel]])
    entropy = seed << 32 | zlib.crc32(words.encode())
    method = replace(method, seed=seed)
    return Run(physics, method, least_rungs, entropy, chain.unit, chain.lattice)


def set_chain(run: Run, chain: Kernel) -> None:
    """What a run that has not begun its search takes from the chain."""
    if not run.warm and not run.sides:
        run.families = chain.families
        run.searched = chain.routes.description if chain.routes else ""


def is_done(run: Run, job: Job) -> bool:
    """Whether the run already has all that the job asks for."""
    if job.error is None:
        return run.complete and len(run.samples) >= (job.samples or USUAL_SAMPLES)
    same = (run.goal.error, run.goal.most_samples) == (job.error, job.samples or 0)
    return run.complete and same


def set_goal(run: Run, job: Job, first_samples: int) -> None:
    """Tell the run what this job wants of it."""
    done, goal = len(run.samples), run.goal
    if job.keep_states is not None:
        run.kept.wanted = job.keep_states
    if job.error is None:
        run.goal, run.samples_wanted = Goal(), max(job.samples or USUAL_SAMPLES, done)
    elif (goal.error, goal.most_samples) != (job.error, job.samples or 0):
        run.goal = Goal(job.error, job.samples or 0)
        run.samples_wanted = max(min(first_samples, job.samples or first_samples), done)
