"""A user's function as a model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import Given, blaming, flag, positive, read
from zipper_mpi.settings.stored import Stored, first_difference
from zipper_mpi.settings.textfile import read_text
from zipper_mpi.tempering.chain import Chain

from ..base import Labels, Memory, Model
from .constants import read_constants
from .program import Function, Program, load_program, source_of


def _file_or_function(name: str, value: object) -> object:
    require(
        callable(value) or isinstance(value, str | os.PathLike),
        f"{name} must be a file or a function; the zipper is set by keywords, like sites=50",
    )
    return value


@dataclass(frozen=True, kw_only=True)
class FunctionFlags:
    model: Function | str = flag(
        _file_or_function, "FILE.py", "your own model, in place of the zipper", kind="text"
    )
    n_random: int = flag(lambda name, value: value, "", "a function's N_RANDOM", kind="keyword")
    work_unit: float | None = flag(lambda name, value: value, "", "its WORK_UNIT", kind="keyword")
    observables: Mapping[str, Function] | None = flag(
        lambda name, value: value, "", "its OBSERVABLES", kind="keyword"
    )
    set: Mapping[str, object] | None = flag(
        read_constants, "NAME=VALUE", "replace a constant of the file; repeatable", kind="list"
    )
    temperature: float = flag(positive, "T", "temperature (1)", 1.0)

    def program(self, source: str) -> Program:
        if callable(self.model):
            require(not self.set, "--set changes a model's file; a function has its own variables")
            return Program(self.model, self.n_random, self.work_unit, self.observables or {})
        require(
            self.n_random is None and self.work_unit is None and self.observables is None,
            "n_random, work_unit and observables go with a function; a file sets them itself",
        )
        return load_program(source, os.fspath(self.model), self.set or {})


class FunctionModel(Model):
    """Its code always comes from the job's own flags. Source in a run file is never executed."""

    TITLE, CHOSEN_BY, FLAGS = "your own model", "model", (FunctionFlags,)
    STATES = "uniform"

    def __init__(self, physics: Stored, program: Program | None = None) -> None:
        self._physics, self._program = physics, program
        self.temperature = physics["temperature"]
        self.labels = Labels(name=physics.get("set", ""))

    @classmethod
    def from_flags(cls, given: Given) -> "FunctionModel":
        flags = read(FunctionFlags, given)
        with blaming("--model"):
            source = source_of(flags.model) if callable(flags.model) else read_text(flags.model)
        program = flags.program(source)
        unit = {"work_unit": float(program.work_unit)} if program.work_unit else {}
        physics = {"model": source, "n_random": program.n_random, **unit}
        physics |= {"fingerprint": program.fingerprint, "temperature": flags.temperature}
        if flags.set:
            physics["set"] = ", ".join(f"{name}={value!r}" for name, value in flags.set.items())
        return cls(physics, program)

    @classmethod
    def restore(cls, physics: Stored) -> "FunctionModel":
        return cls(physics)

    def physics(self) -> Stored:
        return self._physics

    def kernel(self, asked: str) -> str:
        require(asked != "jump", "--kernel jump cannot be combined with --model")
        return "paper"

    def memory(self, kernel: str) -> Memory:
        size = self._physics["n_random"]
        return Memory(500 * size, (16 + 24 * (13 if size <= 5000 else 1)) * size, 8, "--model")

    def chain(self, kernel: str, given: Given) -> Chain:
        from .chain import VectorChain

        source = self._physics["model"]  # on the other ranks, the text that rank 0 has just read
        program = self._program or read(FunctionFlags, given).program(source)
        require(
            not first_difference(
                {"fingerprint": program.fingerprint}, {"fingerprint": self._physics["fingerprint"]}
            ),
            "--model gives different results on different ranks; it must not depend on the rank",
        )
        return VectorChain(program)

    def reproduces(self, states: np.ndarray) -> bool:
        assert self._program
        n, unit = self._program.n_random, self._program.work_unit or 1
        now = np.array([self._program.value_or_nan(state[-n:]) for state in states])
        return np.allclose(
            now, unit * states[:, 0], rtol=1e-6, atol=1e-6 * self._program.size_of_work
        )

    def observe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        assert self._program
        return {
            str(name): np.array([self._program.value_or_nan(xi, name) for xi in states])
            for name in self._program.observables
        }
