"""A user's function `work(xi)` of uniform numbers, loaded and checked."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from types import ModuleType

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import whole_number

from .constants import with_constants

MAX_RANDOM = 10**7
MODULE = "zipper_user_model"
NOT_DETERMINISTIC = (
    "--model: work(xi) gave two results for the same xi; take all its randomness from xi"
)
Function = Callable[[np.ndarray], float]


@dataclass
class Program:
    """`work` maps `n_random` numbers in (0, 1) to W, a multiple of `work_unit` if that is set."""

    work: Function
    n_random: int
    work_unit: float | None = None
    observables: Mapping[str, Function] = field(default_factory=dict)
    compile: bool = True

    def __post_init__(self) -> None:
        require(callable(self.work), "--model must define a function work(xi)")
        require(self.n_random is not None, "--model must define N_RANDOM")
        self.n_random = whole_number("--model: N_RANDOM", self.n_random, 1, MAX_RANDOM)
        unit = self.work_unit
        require(
            unit is None or (isinstance(unit, Real) and math.isfinite(unit) and unit != 0),
            f"--model: WORK_UNIT must be a finite number other than 0, not {unit!r}",
        )
        require(
            isinstance(self.observables, Mapping) and all(map(callable, self.observables.values())),
            '--model: OBSERVABLES must be a dict of functions of xi, like {"largest": max}',
        )

    def value(self, xi: np.ndarray, observable: str | None = None) -> float:
        """W, or an observable, by plain Python. Any failure becomes one line."""
        name = "work(xi)" if observable is None else f"the observable {observable!r}"
        try:
            with np.errstate(all="ignore"):
                value = (self.work if observable is None else self.observables[observable])(
                    xi.copy()
                )
        except (Exception, SystemExit) as error:
            raise raised(error, name) from None
        whole = isinstance(value, int) and abs(value) < 1e300
        require(
            whole or (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiub"),
            f"--model: {name} must return one real number, not {type(value).__name__}",
        )
        require(
            math.isfinite(value) or observable is not None,
            f"--model: work(xi) returned {value}; it must be finite for every xi in (0, 1)",
        )
        return float(value)

    def value_or_nan(self, xi: np.ndarray, observable: str | None = None) -> float:
        try:
            return self.value(xi, observable)
        except InputError:
            return math.nan

    @cached_property
    def fingerprint(self) -> np.ndarray:
        """W at fixed inputs, typical and then extreme. It shows changes outside the source."""
        typical, extreme = trial_inputs(self.n_random)
        first, second = ([self.value(xi) for xi in typical] for _ in range(2))
        require(first == second, NOT_DETERMINISTIC)
        for name in self.observables:
            self.value(typical[0], name)
        return np.array(first + [self.value_or_nan(xi) for xi in extreme])

    @property
    def size_of_work(self) -> float:
        return float(np.abs(self.fingerprint[:16]).max())


def trial_inputs(n_random: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Sixteen typical xi, and some that are pushed towards 0, towards 1, or both ways."""
    generator = np.random.PCG64(0)
    typical = [
        ((generator.random_raw(n_random) >> np.uint64(12)) + 0.5) * 2.0**-52 for _ in range(16)
    ]
    extreme = []
    for xi, power in zip(typical, (2, 4, 10, 30) if n_random < 10**5 else (4,), strict=False):
        low, high = xi**power, 1 - xi**power
        extreme += [
            low,
            high,
            xi / power**3,
            1 - xi / power**3,
            np.where(typical[-1] < 0.5, low, high),
        ]
    return typical, [np.clip(xi, 1e-100, 1 - 1e-12) for xi in extreme]


def raised(error: BaseException, doing: str) -> InputError:
    """The user's exception as one line, with the place in their file if it is known."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_globals.get("__name__") == MODULE]
    place = f" in line {lines[-1]}" if lines else ""
    return InputError(f"--model: {doing} raised {type(error).__name__}{place}: {error}")


def load_program(source: str, path: str, constants: Mapping[str, object]) -> Program:
    """Execute the text that was read from the user's file at `path`."""
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = path
    folder = str(Path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(with_constants(source, path, constants), path, "exec"), names := vars(module))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise raised(error, path) from None
    names = {
        "work": None,
        "N_RANDOM": None,
        "WORK_UNIT": None,
        "OBSERVABLES": {},
        "COMPILE": True,
    } | names
    return Program(
        *(names[name] for name in ("work", "N_RANDOM", "WORK_UNIT", "OBSERVABLES", "COMPILE"))
    )


def source_of(function: Callable[..., object]) -> str:
    """The text of a function from a script or notebook, or its name where there is none."""
    try:
        return inspect.getsource(getattr(function, "py_func", function))
    except (OSError, TypeError):
        return f"# no source is available for {getattr(function, '__name__', 'this function')}"
