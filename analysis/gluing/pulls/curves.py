"""The errors of both estimates against the number of pulls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..distribution import LN10
from .bennett import BennettError
from .jarzynski import JarzynskiError
from .law import Law

Error = Callable[[float], tuple[float, float]]  # ln N -> the bias and the standard deviation
MOST_ROWS = 19


@dataclass
class Curve:
    """One estimate's bias and standard deviation in kT, for each number of pulls."""

    bias: np.ndarray
    error: np.ndarray
    log10_needed: float  # of the pulls that bring the root mean square down to 1 kT

    @property
    def rms(self) -> np.ndarray:
        return np.hypot(self.bias, self.error)


@dataclass
class Pulls:
    log10_pulls: np.ndarray  # in each direction, for Bennett
    jarzynski: Curve | None = None
    bennett: Curve | None = None
    notes: list[str] = field(default_factory=list)  # why a curve is missing

    @property
    def curves(self) -> dict[str, Curve | None]:
        return {"jarzynski": self.jarzynski, "bennett": self.bennett}

    @property
    def summary(self) -> dict[str, float | None]:
        """Its entries of summary.json."""
        return {
            f"log10_pulls_{name}": curve.log10_needed if curve else None
            for name, curve in self.curves.items()
        }


def pulls_needed(forward: Law, reverse: Law | None = None) -> Pulls:
    """How many pulls an experiment needs for Delta F, if it draws them from these laws.

    Jarzynski's error is a quadrature over the Laplace transform of e^(-W/kT), so its cost does not
    depend on the number of pulls. Bennett's comes from a fixed design of 600 experiments and from
    its limit for many pulls, and is good to a few per cent.

    Args:
        forward: The law of the work done in the forward pull.
        reverse: That of the reverse pull, with its own sign. Bennett's estimate needs it.

    Returns:
        An object with `log10_pulls`, shape (n,), and the curves `jarzynski` and `bennett`. Each has
        `bias`, `error` and `rms` in kT, shape (n,), and `log10_needed`, the pulls in each
        direction for an rms of 1 kT. A curve is None, and `notes` says why, if a law ends within
        2.5 standard deviations of the work that dominates it.

    Example:
        >>> work = np.linspace(-150, 150, 5000)
        >>> normal = analysis.Law(work, -((work - 50) ** 2) / 200)
        >>> pulls = analysis.pulls_needed(normal, normal)
        >>> round(pulls.jarzynski.log10_needed), round(pulls.bennett.log10_needed)
        (21, 6)
    """
    forward, errors, notes = forward.tidy(), {}, []
    if len(forward.work) and forward.reaches(-forward.work):
        jarzynski = JarzynskiError(forward)
        errors["jarzynski"] = _with_needed(jarzynski, 0, jarzynski.log_plenty)
    else:
        notes.append(
            "the pulls that Jarzynski's estimate needs are not known: the distribution does not "
            "reach the low work that dominates <e^(-W/kT)>"
        )
    if reverse is not None:
        reverse = reverse.tidy()
        bennett = (
            BennettError(forward, reverse) if len(forward.work) and len(reverse.work) else None
        )
        if bennett and bennett.reaches:
            errors["bennett"] = _with_needed(bennett, bennett.log_plenty - 5, bennett.log_plenty)
        else:
            notes.append(
                "the pulls that Bennett's estimate needs are not known: the two distributions do "
                "not reach well past their crossing"
            )
    if not errors:
        return Pulls(np.zeros(0), notes=notes)
    log10_pulls = _round_numbers(max(needed for _, needed in errors.values()) / LN10 + 2)
    result = Pulls(log10_pulls, notes=notes)
    for name, (error, needed) in errors.items():
        bias, spread = np.transpose([error(n * LN10) for n in log10_pulls])
        setattr(result, name, Curve(bias, spread, needed / LN10))
    return result


def _with_needed(error: Error, guess: float, high: float) -> tuple[Error, float]:
    """The error function, and the least ln N at which the root mean square is 1."""

    def whole(log_pulls: float) -> float:
        return math.log(round(math.exp(log_pulls))) if log_pulls < 30 else log_pulls

    def enough(log_pulls: float) -> bool:
        return math.hypot(*error(log_pulls)) <= 1

    if enough(0):
        return error, 0.0
    low = whole(max(guess, 0))
    low = 0 if low and enough(low) else low
    while not enough(high):
        low, high = high, whole(high + 1)
    while high - low > 0.02 and low < (middle := whole((low + high) / 2)) < high:
        low, high = (low, middle) if enough(middle) else (middle, high)
    return error, high


def _round_numbers(decades: float) -> np.ndarray:
    """log10 of 1, 2, 5, 10, ..., or of sparser round numbers, up to at least 10^decades."""
    top = max(3, math.ceil(decades))
    for leads in ([1, 2, 5], [1, 3]):
        if top * len(leads) < MOST_ROWS:
            return np.append(np.add.outer(np.arange(top), np.log10(leads)), top)
    return np.append(np.arange(0.0, top, math.ceil(top / MOST_ROWS)), top)
