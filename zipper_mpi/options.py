"""What the user asked for, checked and turned into the parameters that a run file stores."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, require
from .models.catalogue import KERNELS
from .models.user import source_of
from .models.zipper import Zipper, finite_number, steepest_slope, whole_number
from .sequence import read_sequence
from .tempering.ladder import MOST_RUNGS
from .textfile import read_list, read_text

MOST_SAMPLES = 10**12
_PULL = ("sites", "steps", "f_start", "f_end", "temperature", "binding", "moves_per_step")
_SEQUENCE = ("sequence", "binding_at", "binding_gc", "binding_file")
ZIPPER_FLAGS = _SEQUENCE + _PULL
PHYSICS = ("model", "n_random", "work_unit", "fingerprint", *ZIPPER_FLAGS)
METHOD = ("kernel", "theta_file", "depth", "rungs", "seed")


@dataclass(kw_only=True)
class Options:
    """The flags of the command line, by their names in Python. None means not given."""

    output: Any = "run.h5"
    sites: Any = None
    steps: Any = None
    f_start: Any = None
    f_end: Any = None
    temperature: Any = None
    binding: Any = None
    sequence: Any = None
    binding_at: Any = None
    binding_gc: Any = None
    binding_file: Any = None
    moves_per_step: Any = None
    model: Any = None
    n_random: Any = None
    work_unit: Any = None
    kernel: Any = None
    depth: Any = None
    rungs: Any = None
    theta_file: Any = None
    samples: Any = 40_000
    seed: Any = None
    max_time: Any = None
    checkpoint_every: Any = None
    overwrite: bool = False
    quiet: bool = False


def flag(name: str) -> str:
    derived = name in ("n_random", "work_unit", "fingerprint")
    return "--model" if derived else "--" + name.replace("_", "-")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put a flag's name before any complaint about its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}") from None


def _exclude(options: Options, name: str, *others: str) -> None:
    for other in others:
        require(
            getattr(options, name) is None or getattr(options, other) is None,
            f"{flag(other)} cannot be combined with {flag(name)}",
        )


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def zipper_parameters(options: Options) -> dict[str, Any]:
    """The parameters that define a zipper, defaults included."""
    _exclude(options, "sequence", "binding", "binding_file")
    _exclude(options, "binding_file", "binding")
    parameters = {n: getattr(options, n) for n in _PULL if getattr(options, n) is not None}
    require(np.ndim(options.binding) == 0, "--binding is one number; see --binding-file")
    if options.sequence is not None:
        with blaming("sequence"):
            parameters["sequence"] = read_sequence(os.fspath(options.sequence))
        for name, default in (("binding_at", 1.0), ("binding_gc", 1.5)):
            parameters[name] = finite_number(flag(name), _given(getattr(options, name), default))
    else:
        for name in ("binding_at", "binding_gc"):
            require(getattr(options, name) is None, f"{flag(name)} needs --sequence")
    if options.binding_file is not None:
        with blaming("binding_file"):
            parameters["binding_file"] = read_list(options.binding_file)
    zipper = zipper_from(parameters)
    require(
        options.sites in (None, zipper.sites),
        f"--sites {options.sites} contradicts the {zipper.sites} sites of the sequence",
    )
    require(zipper.unit != 0, "--f-end equals --f-start, so no work is done")
    checked = {name: getattr(zipper, name) for name in _PULL}
    return parameters | {n: v for n, v in checked.items() if isinstance(v, int | float)}


def zipper_from(parameters: dict[str, Any]) -> Zipper:
    arguments = {name: parameters[name] for name in _PULL if name in parameters}
    if "sequence" in parameters:
        weak, strong = parameters["binding_at"], parameters["binding_gc"]
        arguments["binding"] = [strong if base in "GC" else weak for base in parameters["sequence"]]
    elif "binding_file" in parameters:
        arguments["binding"] = parameters["binding_file"]
    return Zipper(**arguments)


def _model_parameters(options: Options) -> dict[str, Any]:
    kernel = options.kernel
    require(kernel in (None, *KERNELS), f"--kernel must be jump or paper, not {kernel!r}")
    require(
        callable(options.model) or (options.n_random is None and options.work_unit is None),
        "n_random and work_unit go with a function; a model's file sets them itself",
    )
    if options.model is not None:
        _exclude(options, "model", *(name for name in ZIPPER_FLAGS if name != "temperature"))
        require(
            callable(options.model) or isinstance(options.model, str | os.PathLike),
            "--model must be a file or a function; the zipper is set by keywords, like sites=50",
        )
        require(kernel != "jump", "--kernel jump cannot be combined with --model")
        with blaming("model"):
            source = (source_of if callable(options.model) else read_text)(options.model)
        temperature = finite_number("--temperature", _given(options.temperature, 1), positive=True)
        return {"model": source, "temperature": temperature, "kernel": "paper"}
    parameters = zipper_parameters(options)
    zipper = zipper_from(parameters)
    require(zipper.sites != math.inf, "--sites must be finite for a simulation")
    if not zipper.moves_per_step:
        return parameters | {"kernel": kernel or "jump"}
    require(kernel != "paper", "--kernel paper cannot be combined with --moves-per-step")
    require(
        steepest_slope(zipper) * min(zipper.moves_per_step, zipper.sites) <= 600,
        "--moves-per-step is too large for this --temperature and --sites: the chances of one "
        "step's moves would span more than e^600",
    )
    return parameters | {"kernel": "trajectory"}


def _ladder_parameters(options: Options) -> dict[str, Any]:
    if options.theta_file is not None:
        _exclude(options, "theta_file", "depth")
        with blaming("theta_file"):
            thetas = read_list(options.theta_file, infinite=True)
            require(len(thetas) <= MOST_RUNGS, f"more than {MOST_RUNGS:,} rungs")
            require(np.abs(thetas).min() > 1e-150, "theta cannot be 0; the unbiased rung is inf")
        require(
            options.rungs in (None, len(thetas)),
            f"--rungs {options.rungs} contradicts the {len(thetas)} rungs of --theta-file",
        )
        return {"theta_file": thetas}
    depth = _given(options.depth, 200)
    depth = math.inf if depth == "full" else finite_number("--depth", depth, positive=True)
    require(depth >= 0.1, f"--depth is the exponent, such as 50 for 10^-50, not {depth:g}")
    if options.rungs is None:
        return {"depth": depth}
    return {"depth": depth, "rungs": whole_number("--rungs", options.rungs, 1, MOST_RUNGS)}


def run_parameters(options: Options) -> dict[str, Any]:
    """Everything that shapes the samples. The seed is missing if none was given."""
    parameters = _model_parameters(options) | _ladder_parameters(options)
    if options.seed is not None:
        parameters["seed"] = whole_number("--seed", options.seed, 0, 2**63 - 1)
    return parameters


def seconds(name: str, value: Any) -> float:
    """A duration given in seconds, or as H:MM:SS or D-H:MM:SS."""
    if isinstance(value, str):
        clock = re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,9}):([0-5]\d):([0-5]\d)", value)
        if not clock:
            raise InputError(f"{flag(name)} must be seconds or H:MM:SS, not {value!r}")
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        value = sum(int(part) * size for part, size in parts)
    return finite_number(flag(name), value, positive=name == "max_time")


def first_difference(one: dict[str, Any], other: dict[str, Any], names: tuple[str, ...]) -> str:
    """The first of the named parameters on which two runs differ, or ""."""
    for name in names:
        a, b = one.get(name), other.get(name)
        if name == "fingerprint" and a is not None and b is not None:
            # Another machine's libm may round differently.
            if not np.allclose(a, b, rtol=0, atol=1e-9 * np.abs(a).max()):
                return name
        elif not np.array_equal(np.asarray(a), np.asarray(b)):
            return name
    return ""
