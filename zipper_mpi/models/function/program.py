"""A user's model: a function `work(xi)` of uniform numbers, checked and compiled if possible."""

import inspect
import math
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from numbers import Real
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import whole_number

MAX_RANDOM = 10**7
MODULE = "zipper_user_model"


@dataclass
class Program:
    """`work` maps `n_random` numbers in (0, 1) to W, a multiple of `work_unit` if that is set."""

    work: Callable[[np.ndarray], float]
    n_random: int
    work_unit: float | None = None

    def __post_init__(self) -> None:
        require(callable(self.work), "--model must define a function work(xi)")
        require(self.n_random is not None, "--model must define N_RANDOM")
        self.n_random = whole_number("--model: N_RANDOM", self.n_random, 1, MAX_RANDOM)
        unit = self.work_unit
        require(
            unit is None or (isinstance(unit, Real) and math.isfinite(unit) and unit != 0),
            f"--model: WORK_UNIT must be a finite number other than 0, not {unit!r}",
        )

    def fingerprint(self) -> np.ndarray:
        """W at a few fixed inputs. It shows a change that the source does not, as in an import."""
        first, second = (_trial_values(self.work, self.n_random) for _ in range(2))
        require(np.array_equal(first, second), NOT_DETERMINISTIC)
        return first

    def compile(self) -> tuple[Callable[[np.ndarray], float], str]:
        """The compiled function and "", or the plain one and why it could not be compiled."""
        import numba

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                inner = _with_compiled_helpers(getattr(self.work, "py_func", self.work), {})
                fast = numba.njit("float64(float64[::1])")(lambda xi: inner(xi))
            values = _trial_values(fast, self.n_random)
        except InputError:
            raise
        except Exception as error:  # numba raises many kinds
            lines = [line for line in str(error).splitlines() if "pipeline" not in line]
            lines = [re.sub(r"\x1b\[\d*m", "", line) for line in lines]
            return self.work, next(filter(str.strip, lines), type(error).__name__).strip()[:200]
        expected = _trial_values(self.work, self.n_random)
        if not np.allclose(values, expected, rtol=0, atol=1e-6 * np.abs(expected).max()):
            return self.work, "its compiled form gives other values"
        return fast, ""


NOT_DETERMINISTIC = (
    "--model: work(xi) gave two results for the same xi; take all its randomness from xi"
)


def not_finite(value: float) -> str:
    return f"--model: work(xi) returned {value}; it must be finite for every xi in (0, 1)"


def raised(error: BaseException, doing: str = "work(xi)") -> InputError:
    """The user's exception as one line, with the place in their file if it is known."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_globals.get("__name__") == MODULE]
    place = f" in line {lines[-1]}" if lines else ""
    return InputError(f"--model: {doing} raised {type(error).__name__}{place}: {error}")


def load_program(source: str, path: str) -> Program:
    """Execute the text that was read from the user's file at `path`."""
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = path
    folder = str(Path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise raised(error, path) from None
    work, n_random, unit = (getattr(module, n, None) for n in ("work", "N_RANDOM", "WORK_UNIT"))
    return Program(work, n_random, unit)  # type: ignore[arg-type]


def source_of(function: Callable[..., object]) -> str:
    """The text of a function from a script or notebook, or its name where there is none."""
    try:
        return inspect.getsource(getattr(function, "py_func", function))
    except (OSError, TypeError):
        return f"# no source is available for {getattr(function, '__name__', 'this function')}"


def _trial_values(work: Callable[[np.ndarray], float], n_random: int) -> np.ndarray:
    generator, values = np.random.PCG64(0), []
    for _ in range(16):
        xi = ((generator.random_raw(n_random) >> np.uint64(12)) + 0.5) * 2.0**-52
        try:
            with np.errstate(all="ignore"):
                value = work(xi)
        except (Exception, SystemExit) as error:
            raise raised(error) from None
        require(
            np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiub",
            f"--model: work(xi) must return one real number, not {type(value).__name__}",
        )
        require(math.isfinite(value), not_finite(value))
        values.append(float(value))
    return np.array(values)


def _with_compiled_helpers(function: Any, done: dict[Any, Any]) -> Any:
    """The function for numba, with bounds checks, and likewise the functions of its module."""
    import numba

    if not isinstance(function, FunctionType):
        raise TypeError("it is not a plain function")
    names = dict(function.__globals__)
    copy = FunctionType(
        function.__code__, names, function.__name__, function.__defaults__, function.__closure__
    )
    done[function] = numba.njit(copy, boundscheck=True)
    for name, value in function.__globals__.items():
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            names[name] = done.get(helper) or _with_compiled_helpers(helper, done)
    if "scipy.special" in sys.modules:
        import_module(".special", __package__)
    return done[function]
