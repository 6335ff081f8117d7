"""The flags of a user's model."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import flag, one_of, positive, text, whole

from .constants import read_constants
from .program import MAX_RANDOM, Function, Program, checked_unit, load_program


def _file_or_function(name: str, value: object) -> object:
    require(
        callable(value) or isinstance(value, str | os.PathLike),
        f"{name} must be a file or a function; the zipper is set by keywords, like sites=50",
    )
    return value


def _words(name: str, value: object) -> list[str]:
    try:
        words = shlex.split(text(name, value))
    except ValueError as error:
        raise InputError(f"{name} cannot be split into words: {error}") from None
    require(words and "\0" not in "".join(words), f"{name} must name a program")
    return words


def _as_given(name: str, value: object) -> object:
    return value


@dataclass(frozen=True, kw_only=True)
class CallFlags:
    """Those of both a function and a program."""

    n_random: int | None = flag(whole(1, MAX_RANDOM), "N", "the numbers in a line of --command")
    work_unit: float | None = flag(
        lambda name, unit: checked_unit("work_unit", unit),
        "",
        "a function's WORK_UNIT",
        kind="keyword",
    )
    on_failure: str = flag(
        one_of("stop", "reject"), "stop|reject", "what a failed call does (stop)", "stop", "text"
    )
    max_call_time: float = flag(positive, "SECONDS", "a longer call counts as hanging (30)", 30.0)
    temperature: float = flag(positive, "T", "temperature (1)", 1.0)


@dataclass(frozen=True, kw_only=True)
class FunctionFlags:
    model: Function | str = flag(
        _file_or_function, "FILE.py", "your own model, in place of the zipper", kind="text"
    )
    observables: Mapping[str, Function] | None = flag(
        _as_given, "", "a function's OBSERVABLES", kind="keyword"
    )
    vectorized: bool | None = flag(_as_given, "", "its VECTORIZED", kind="keyword")
    set: Mapping[str, object] | None = flag(
        read_constants, "NAME=VALUE", "replace a constant or a keyword; repeatable", kind="list"
    )
    follow: str | None = flag(text, "NAME", "the entry of a returned dict that is W", kind="text")

    def program(self, source: str, call: CallFlags) -> Program:
        keywords = call.n_random, call.work_unit, self.observables, self.vectorized
        if callable(self.model):
            require(not self.set, "--set changes a model's file; a function has its own variables")
            return Program(
                self.model, *keywords[:2], self.observables or {}, vectorized=bool(self.vectorized)
            )
        require(
            all(keyword is None for keyword in keywords),
            "n_random, work_unit, observables and vectorized go with a function, and --n-random "
            "with --command; a file sets them itself",
        )
        return load_program(source, os.fspath(self.model), self.set or {})


@dataclass(frozen=True, kw_only=True)
class CommandFlags:
    command: list[str] = flag(_words, "CMD", "a program that answers each line with W", kind="text")
