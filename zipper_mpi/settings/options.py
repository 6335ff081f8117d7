"""The flags that all models share: the method, which shapes the samples, and the job."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ..engine.samples import MOST_RUNGS, Method
from ..errors import InputError, require
from ..text.lists import read_list
from .flags import (
    Given,
    blaming,
    exclude,
    flag,
    not_negative,
    one_of,
    positive,
    read,
    switch,
    text,
    whole,
)

DEFAULT_RUNGS = 90
USUAL_SAMPLES = 40_000


def _depth(name: str, value: object) -> float:
    depth = math.inf if value == "full" else positive(name, value)
    require(depth >= 0.1, f"{name} is the exponent, such as 50 for 10^-50, not {depth:g}")
    return depth


def _thetas(name: str, value: object) -> np.ndarray:
    path = text(name, value)
    with blaming(name):
        thetas = read_list(path, infinite=True)
        require(len(thetas) <= MOST_RUNGS, f"more than {MOST_RUNGS:,} rungs")
        require(np.abs(thetas).min() > 1e-150, "theta cannot be 0; the unbiased rung is inf")
    return thetas


def seconds(name: str, value: object) -> float:
    """A duration given in seconds, or as H:MM:SS or D-H:MM:SS."""
    if isinstance(value, str):
        clock = re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,9}):([0-5]\d):([0-5]\d)", value)
        if not clock:
            raise InputError(f"{name} must be seconds or H:MM:SS, not {value!r}")
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        value = sum(int(part) * size for part, size in parts)
    return not_negative(name, value)


@dataclass(frozen=True, kw_only=True)
class MethodFlags:
    """How the samples are made. Only --depth and --side may change when a run is continued."""

    kernel: str = flag(
        one_of("jump", "paper"), "{jump,paper}", "the zipper's Markov chain (jump)", "", "text"
    )
    theta_file: np.ndarray | None = flag(
        _thetas, "FILE", "your own ladder: each theta, in any order; inf is unbiased", kind="text"
    )
    depth: float = flag(
        _depth, "D", "reach 10^-D on both sides, or 'full' for the whole support (200)", 200.0
    )
    side: str = flag(
        one_of("low", "high", "both"),
        "{low,high,both}",
        "which tail of W to follow (both)",
        "both",
        "text",
    )
    rungs: int | None = flag(
        whole(1, MOST_RUNGS),
        "R",
        "up to 10,000 rungs (90, or the rank count, or what the depth needs)",
    )
    seed: int | None = flag(
        whole(0, 2**63 - 1), "SEED", "of all random numbers (fresh, printed and stored)"
    )


def read_method(given: Given) -> Method:
    exclude(given, "theta_file", "depth", "side")
    method = Method(**vars(read(MethodFlags, given)))
    if method.theta_file is None:
        return method
    require(
        method.rungs in (None, len(method.theta_file)),
        f"--rungs {method.rungs} contradicts the {len(method.theta_file)} rungs of --theta-file",
    )
    return replace(method, rungs=None)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What may change from one start of a run to the next."""

    output: str = flag(text, "FILE", "the run file (run.h5)", "run.h5", "text", "-o")
    samples: int | None = flag(
        whole(1, 10**12), "S", "samples of each rung, in total (40000); with --error, the most"
    )
    error: float | None = flag(
        positive, "E", "sample until log10 of each tail probability has this standard error"
    )
    keep_states: int | None = flag(
        whole(0, 10**6), "K", "states to keep of each rung, within 100 MB (100, within 16 MB)"
    )
    max_time: float = flag(
        lambda name, value: positive(name, seconds(name, value)),
        "TIME",
        "stop cleanly this long after the program's start: seconds, H:MM:SS or D-H:MM:SS",
        math.inf,
    )
    max_calls: float = flag(
        whole(1, 10**18), "N", "stop cleanly after about this many calls of the model", math.inf
    )
    checkpoint_every: float | None = flag(
        seconds, "SECONDS", "time between checkpoints (60, or more if writing is slow)"
    )
    all_ranks: bool = switch(
        "every rank works, even without a core of its own by pinning or CPU quota"
    )
    overwrite: bool = switch("replace the output, whatever it is")
    quiet: bool = switch("print only warnings and errors")
