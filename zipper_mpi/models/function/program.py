"""A user's function, and the file that it comes from."""

import inspect
import math
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import whole_number

from .constants import with_constants
from .failures import Unusable, described
from .lifetime import until_the_job_ends
from .neighbours import neighbours_first

MAX_RANDOM = 10**7
MODULE = "zipper_user_model"
_NOT_USERS = f"{Path(inspect.__file__).parent}/", f"{Path(__file__).parents[2]}/"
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
    from .limits.patrol import UNUSUAL  # only now, as they load numba
    from .limits.watch import Mode, watch
    from .rng.importing import seeded_import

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
    except (Exception, SystemExit, Unusable) as error:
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


def is_users_file(file: object) -> bool:
    """Whether it holds Python code that belongs neither to a library nor to this package."""
    if not isinstance(file, str) or not file.endswith(".py") or file.startswith(_NOT_USERS):
        return False
    return not {"site-packages", "dist-packages"}.intersection(Path(file).parts)


def source_of(function: Callable[..., object]) -> str:
    """The text of a function from a script or notebook, or its name where there is none."""
    try:
        return inspect.getsource(getattr(function, "py_func", function))
    except (OSError, TypeError):
        return f"# no source is available for {getattr(function, '__name__', 'this function')}"
