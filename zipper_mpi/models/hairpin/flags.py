"""The hairpin's flags, and which of them go together."""

from dataclasses import dataclass
from numbers import Real

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import (
    Check,
    Given,
    exclude,
    flag,
    one_of,
    read,
    spelled,
    text,
    whole,
)
from zipper_mpi.text.lists import read_dots

from .molecule import HIGHEST_FORCE

USUAL_ATTEMPT_RATE = 1e5


def _dots(name: str, value: object) -> str:
    dots = read_dots(text(name, value))
    require(dots, f"{name} is empty; give a dot or a bracket for each base")
    return dots


def _polymer(name: str, value: object) -> object:
    return one_of("rna", "dna")(name, text(name, value).lower())


def _within(low: float, high: float, unit: str) -> Check:
    def check(name: str, value: object) -> float:
        if isinstance(value, Real) and low <= float(value) <= high:
            return float(value) + 0.0
        raise InputError(f"{name} must be a number from {low:g} to {high:g} {unit}, not {value}")

    return check


_force = _within(0, HIGHEST_FORCE, "pN")


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The molecule and its buffer."""

    hairpin: str = flag(
        text,
        "SEQ",
        "a DNA or RNA strand from 5' to 3': letters, a FASTA file or RNAfold's output",
        "",
        "text",
    )
    celsius: float = flag(
        _within(0, 100, "degrees Celsius, the energy tables' range"), "C", "temperature (25)", 25.0
    )
    salt: float = flag(
        _within(0.05, 1.1, "mol/l, the salt correction's range"),
        "M",
        "monovalent salt in mol/l (1)",
        1.0,
    )
    polymer: str = flag(
        _polymer,
        "{rna,dna}",
        "the kind of strand; T and U are then alike (RNA if it has a U)",
        "",
        "text",
    )
    structure: str = flag(
        _dots,
        "DOTS",
        "a bracket for each paired base, a dot for others (the fold of least free energy)",
        "",
        "text",
    )
    f_half: float | None = flag(
        _within(0.1, HIGHEST_FORCE, "pN"),
        "PN",
        "the measured force at which it is open half of the time, F_1/2",
    )


@dataclass(frozen=True, kw_only=True)
class Pulling:
    """How it is pulled."""

    f_start: float | None = flag(_force, "F", "first force in pN (6 below F_1/2)")
    f_end: float | None = flag(_force, "F", "last force in pN (6 above F_1/2)")
    steps: int = flag(whole(1, 10**5), "NS", "steps of the force or the trap (500)", 500)
    loading_rate: float | None = flag(
        _within(1e-6, 1e9, "pN/s"), "R", "pN/s under force control (quasistatic)"
    )
    trap_stiffness: float | None = flag(
        _within(1e-4, 100, "pN/nm"), "K", "pN/nm of trap and handles: control the trap's position"
    )
    speed: float | None = flag(_within(1e-6, 1e9, "nm/s"), "V", "nm/s of the trap (quasistatic)")
    attempt_rate: float | None = flag(
        _within(1e-3, 1e12, "per second"),
        "K0",
        "closings of one pair a second (1e5, with a warning)",
    )
    lifetime: float | None = flag(
        _within(1e-9, 1e9, "s"), "TAU", "seconds folded at F_1/2; it sets the attempt rate"
    )

    @property
    def pace(self) -> float | None:
        return self.loading_rate or self.speed


def read_pulling(given: Given) -> Pulling:
    exclude(given, "loading_rate", "trap_stiffness", "speed")
    exclude(given, "attempt_rate", "lifetime")
    pulling = read(Pulling, given)
    require(pulling.trap_stiffness or not pulling.speed, "--speed needs --trap-stiffness")
    for name in ("attempt_rate", "lifetime"):
        require(
            pulling.pace or given.get(name) is None,
            f"{spelled(name)} needs --loading-rate or --speed: without one the pull is quasistatic",
        )
    return pulling
