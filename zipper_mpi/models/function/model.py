"""A user's function, or a user's program, as a model. numba is imported only to call one."""

import json
import os
import shlex
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.samples import Signature
from zipper_mpi.engine.types import Run
from zipper_mpi.errors import require
from zipper_mpi.settings.flags import Given, blaming, read
from zipper_mpi.settings.options import MethodFlags
from zipper_mpi.settings.stored import Stored, learned_in
from zipper_mpi.text.files import read_text

from ..base import Auditor, Labels, Memory, Model
from .lifetime import until_the_job_ends
from .moves.parameters import room_for
from .program import CallFlags, CommandFlags, FunctionFlags, source_of
from .signature import RANDOM, REMEDY, hash_seed, noting_files
from .source import as_text

if TYPE_CHECKING:
    from .evaluator import Evaluator

_OTHER_DRAWS = (
    "the model gives other values than it did, either because something that it reads has changed, "
    "or because the version that began the run drew less exactly at extreme parameters, as in "
    "gamma(1e7). The run can still be reported; for a new one, choose another --output"
)


class OwnModel(Model):
    """Its code always comes from the job's own flags. What a run file holds is never executed."""

    STATES = "uniform"

    def __init__(self, physics: Stored, evaluator: "Evaluator | None" = None) -> None:
        self._physics, self._evaluator = physics, evaluator
        self._files: dict[str, int] = {}  # that it has read, with their checksums
        self.temperature = physics["temperature"]
        self.is_work = self.temperature != CallFlags.temperature
        self.labels = Labels(name=physics.get("set", ""))
        if follow := physics.get("follow"):
            self.labels = Labels(name=self.labels.name, work=follow.replace("$", r"\$") + " $W$")

    @classmethod
    @abstractmethod
    def _source(cls, given: Given) -> str:
        """The text that the run file holds of the model."""

    @classmethod
    @abstractmethod
    def _load(cls, source: str, given: Given) -> "Evaluator": ...

    @classmethod
    def from_flags(cls, given: Given) -> "OwnModel":
        return cls.continuing(given, dict)

    @classmethod
    def continuing(cls, given: Given, earlier: Callable[[], Stored]) -> "OwnModel":
        """What the run has learned of the model stands."""
        call, source = read(CallFlags, given), cls._source(given)
        before, files = earlier(), dict[str, int]()
        with noting_files(files, os.path.abspath(str(given.get("model")))):
            evaluator = cls._load(source, given)
            evaluator.rejects_failures = call.on_failure == "reject"
            evaluator.learned = learned_in(before)
            evaluator.examine()
            evaluator.conform_to(before)
        physics = {cls.CHOSEN_BY: source, **evaluator.physics(), "temperature": call.temperature}
        if constants := read(FunctionFlags, given).set:
            physics["set"] = as_text(constants)
        physics |= {"on_failure": "reject"} if evaluator.rejects_failures else {}
        physics |= {"learned": " ".join(sorted(evaluator.learned))} if evaluator.learned else {}
        (model := cls(physics, evaluator))._files = files
        return model

    @classmethod
    def restore(cls, physics: Stored) -> "OwnModel":
        return cls(physics)

    def physics(self) -> Stored:
        return self._physics

    def kernel_name(self, asked: str) -> str:
        require(asked != "jump", f"--kernel jump cannot be combined with --{self.CHOSEN_BY}")
        return "paper"

    def memory(self, name: str) -> Memory:
        size = self._evaluator.size if self._evaluator else self._physics.get("n_random", 1)
        return Memory(5000 * size, (16 * room_for(size).ladders + 50) * size, 8, "--model")

    def evaluator(self, given: Given) -> "Evaluator":
        """Ready for sampling. The other ranks load the text that rank 0 has read and examined."""
        if not (evaluator := self._evaluator):
            evaluator = self._load(self._physics[self.CHOSEN_BY], given)
            evaluator.rejects_failures = "on_failure" in self._physics
            evaluator.learned = learned_in(self._physics)
            evaluator.adopt(self._physics)
        evaluator.prepare()
        return evaluator

    def kernel(self, name: str, given: Given) -> Kernel:
        from .kernel import VectorKernel

        depth = None if given.get("theta_file") else read(MethodFlags, given).depth
        evaluator = self.evaluator(given)
        if self._evaluator and hash_seed() == RANDOM and evaluator.uses_sets:
            risk = f"if the order of the model's sets matters, no later job can continue; {REMEDY}"
            evaluator.remark = "; ".join(filter(None, [evaluator.remark, risk]))
        return VectorKernel(evaluator, depth)

    def signature(self, depth: float) -> Signature:
        assert self._evaluator
        values = self._evaluator.far_values(depth)
        order_of_sets = hash_seed() if self._evaluator.uses_sets else RANDOM
        return Signature(values, json.dumps(self._files), order_of_sets)

    def blames_sets(self, run: Run) -> str:
        assert self._evaluator
        then = run.signature.hash_seed
        if RANDOM != then == hash_seed() or not self._evaluator.uses_sets:
            is_released = not len(run.signature.far_values)  # format 3 had no signature
            return _OTHER_DRAWS if is_released and self._evaluator.has_special_draws() else ""
        if then != RANDOM:
            return f"the model's sets had another order then; continue with PYTHONHASHSEED={then}"
        return (
            "the model's sets had an order then that Python chose at random, and that cannot be "
            f"restored. The run's samples are sound; for a new run under another --output, {REMEDY}"
        )

    def packed(self, states: np.ndarray) -> np.ndarray:
        from .moves.state import without_uniforms

        return without_uniforms(states)

    def unpacked(self, states: np.ndarray) -> np.ndarray:
        from .moves.state import with_uniforms

        return with_uniforms(states)

    def reproduces(self, states: np.ndarray) -> bool:
        assert self._evaluator
        return self._evaluator.reproduces(states)


class FunctionModel(OwnModel):
    TITLE, CHOSEN_BY, FLAGS = "your own model", "model", (FunctionFlags, CallFlags)

    @classmethod
    def _source(cls, given: Given) -> str:
        model = read(FunctionFlags, given).model
        with blaming("--model"):
            return source_of(model) if callable(model) else read_text(model)

    @classmethod
    def _load(cls, source: str, given: Given) -> "Evaluator":
        from .jit.translation import patch_numba
        from .rng.steering import steer_generators
        from .watch import watch

        patch_numba()
        steer_generators()
        flags, call = read(FunctionFlags, given), read(CallFlags, given)
        until_the_job_ends.callback(watch.close)
        watch.open(call.max_call_time, overrides_handlers=not callable(flags.model))
        program = flags.program(source, call)
        if program.n_random is None:
            from .evaluators.simulation import SimulationEvaluator

            return SimulationEvaluator(program, flags.follow)
        from .evaluators.function import VectorizedEvaluator, WorkEvaluator

        require(not flags.follow, "--follow goes with a simulate(rng) that returns a dict")
        return (VectorizedEvaluator if program.vectorized else WorkEvaluator)(program)

    def auditor(self, given: Given) -> Auditor:
        from .audit.auditor import Auditor
        from .evaluators.function import FunctionEvaluator

        assert isinstance(self._evaluator, FunctionEvaluator)
        constants = read(FunctionFlags, given).set or {}
        return Auditor(self._evaluator, constants, read(CallFlags, given).max_call_time)


class CommandModel(OwnModel):
    TITLE, CHOSEN_BY, FLAGS = "your own program", "command", (CommandFlags, CallFlags)

    @classmethod
    def _source(cls, given: Given) -> str:
        return shlex.join(read(CommandFlags, given).command)

    @classmethod
    def _load(cls, source: str, given: Given) -> "Evaluator":
        from .evaluators.command import CommandEvaluator

        call = read(CallFlags, given)
        require(call.n_random, "--command needs --n-random, the count of numbers in a line")
        return CommandEvaluator(
            shlex.split(source), call.n_random or 0, call.work_unit, call.max_call_time
        )
