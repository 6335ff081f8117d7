"""The flags of the commands. This module is light, so that --help is quick."""

import math
from dataclasses import dataclass
from numbers import Real

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import finite, flag, one_of, positive, switch, whole


def _theta(name: str, value: object) -> object:
    valid = isinstance(value, int | float) and abs(value) > 1e-150
    require(valid, f"{name} must be a number other than 0, not {value}")
    return value


def _tau(name: str, value: object) -> float:
    valid = isinstance(value, Real) and 1 <= float(value) < 1e300
    require(valid, f"{name} must be a finite number, 1 or more, not {value}")
    return positive(name, value)


@dataclass(frozen=True, kw_only=True)
class GlueFlags:
    counts: bool = switch("files hold values and their counts")
    bias: str = flag(
        one_of("plus", "minus"),
        "{plus,minus}",
        "e^(+S/theta) or e^(-S/theta) (plus)",
        "plus",
        "text",
    )
    column: int | None = flag(
        whole(1, 10**6), "C", "the column of the values, from 1; counts are in the next"
    )
    bin_width: float | None = flag(
        positive, "B", "sum the result in bins (automatic for continuous series, else none)"
    )
    at_theta: float = flag(_theta, "T", "reweight to this theta (inf, unbiased)", math.inf)
    tau: float | None = flag(_tau, "TAU", "with --counts: the autocorrelation time of the samples")


@dataclass(frozen=True, kw_only=True)
class WorkFlags:
    kt: float = flag(positive, "X", "kT in the unit of the files (1)", 1.0)
    column: int | None = flag(whole(1, 10**6), "C", "the column of the work, from 1")
    reverse_negated: bool = switch("REVERSE holds minus the work done in the reverse pulls")


@dataclass(frozen=True, kw_only=True)
class ExactFlags:
    k_max: int | None = flag(
        whole(0, 10**12), "K", "last k (the whole support; to 10^-200 for N = inf)"
    )


@dataclass(frozen=True, kw_only=True)
class TailFlags:
    above: float | None = flag(finite, "W", "give P(work >= W), with its error")
    below: float | None = flag(finite, "W", "give P(work <= W), with its error")
