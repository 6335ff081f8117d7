"""A user's function, the file that it comes from, and the flags that name them."""

import inspect
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from types import ModuleType
from typing import Any

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import flag, one_of, positive, text, whole, whole_number

from .failures import FAILURES, described
from .lifetime import until_the_job_ends
from .source import is_users_file, neighbours_first, read_constants, with_constants

MAX_RANDOM = 10**7
MODULE = "zipper_user_model"
_GENERATOR_NAMES = "generator", "gen", "g", "prng", "random_state"
Function = Callable[[Any], Any]


@dataclass
class Program:
    """`function` is `work(xi)` of `n_random` numbers in (0, 1), or else a `simulate`."""

    function: Function
    n_random: int | None = None
    work_unit: float | None = None  # W is a whole multiple of it
    observables: Mapping[str, Function] = field(default_factory=dict)
    compile: bool = True
    vectorized: bool = False
    continuous: bool = False  # even if the first results are whole numbers
    source: str = ""  # of its file, if that was read for this run
    path: str = ""  # of that file
    stands_alone: bool = False  # whether a fresh process would make the same of the file

    def __post_init__(self) -> None:
        require(callable(self.function), "--model must define a function simulate() or work(xi)")
        if self.n_random is None:
            require(_first_parameter(self.function) != "xi", "--model: work(xi) needs N_RANDOM")
            require(
                not self.vectorized and not self.observables,
                "--model: VECTORIZED and OBSERVABLES go with work(xi) and N_RANDOM; "
                "simulate(rng) returns its observables in a dict",
            )
        else:
            self.n_random = whole_number("--model: N_RANDOM", self.n_random, 1, MAX_RANDOM)
        if self.work_unit is not None:
            checked_unit("--model: WORK_UNIT", self.work_unit)
        require(
            isinstance(self.observables, Mapping) and all(map(callable, self.observables.values())),
            '--model: OBSERVABLES must be a dict of functions of xi, like {"largest": max}',
        )

    @property
    def takes_rng(self) -> bool:
        """Whether a simulation's first parameter needs a value, or is meant for a generator."""
        try:
            first = next(iter(inspect.signature(self.function).parameters.values()), None)
        except (TypeError, ValueError):
            return True
        if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
            return False
        is_generator = first.default is None and first.name in _GENERATOR_NAMES
        return first.default is first.empty or first.name == "rng" or is_generator

    @property
    def file(self) -> str:
        return getattr(getattr(self.function, "__code__", None), "co_filename", "")


def checked_unit(name: str, unit: object) -> object:
    require(
        isinstance(unit, Real) and math.isfinite(unit) and unit != 0,
        f"{name} must be a finite number other than 0, not {unit!r}",
    )
    return unit


def _first_parameter(function: Function) -> str:
    with suppress(TypeError, ValueError):
        return next(iter(inspect.signature(function).parameters), "")
    return ""


def load_program(source: str, path: str, constants: Mapping[str, object]) -> Program:
    """Execute the text that was read from the user's file at `path`."""
    from .rng.steering import seeded_import
    from .watch import (
        UNUSUAL,  # only now, as they load numba
        Mode,
        watch,
    )

    shared = _imported_before(source)
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = path
    until_the_job_ends.enter_context(neighbours_first(path))
    watch.name, watch.file, names = f"--model: {path}", path, vars(module)
    try:
        code = compile(with_constants(source, path, constants), path, "exec")
        with seeded_import(), Mode(UNUSUAL):
            watch.run(lambda state: exec(code, names), None)
    except InputError:
        raise
    except FAILURES as error:
        raise InputError(f"--model: {path} {described(error, path)}") from None
    simulates = "simulate" in names and not {"work", "N_RANDOM"} <= names.keys()
    require(
        simulates or "work" not in names or names.get("N_RANDOM") is not None,
        "--model: work(xi) needs N_RANDOM",
    )
    return Program(
        names.get("simulate" if simulates else "work"),  # type: ignore[arg-type]
        None if simulates else names.get("N_RANDOM"),
        names.get("WORK_UNIT"),
        names.get("OBSERVABLES", {}),
        names.get("COMPILE", True),
        names.get("VECTORIZED", False),
        continuous=names.get("WORK_UNIT", 1) is None,
        source=source,
        path=path,
        stands_alone=not shared,
    )


def _imported_before(source: str) -> bool:
    """Whether it imports a module of the user's that a script has, and so may have changed."""
    lines = " ".join(line for line in source.splitlines() if "import" in line)
    modules = map(sys.modules.get, set(re.findall(r"\w+", lines)) - {"zipper_mpi"})
    return any(is_users_file(getattr(module, "__file__", None)) for module in modules)


def source_of(function: Callable[..., object]) -> str:
    """The text of a function from a script or notebook, or its name where there is none."""
    try:
        return inspect.getsource(getattr(function, "py_func", function))
    except (OSError, TypeError):
        return f"# no source is available for {getattr(function, '__name__', 'this function')}"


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
