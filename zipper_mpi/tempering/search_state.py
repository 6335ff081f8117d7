"""The state of the search, as plain data."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np


def nothing(kind: type = float) -> np.ndarray:
    return field(default_factory=lambda: np.zeros(0, kind))


class Stop(IntEnum):
    """Why a side of the ladder ends. Run files hold these numbers."""

    NOT_YET = 0
    AS_ASKED = 1  # at the depth, at a known bound, or at the last of the user's thetas
    SUPPORT_ENDS = 2
    JUMP = 3
    NO_MIXING = 4
    ROUNDING = 5
    RANGE = 6
    RESOLUTION = 7
    UNDERFLOW = 8
    UNJOINED_ROUTE = 9
    STARTS_APART = 10
    DEEP_VALLEY = 11
    TOO_MANY_RUNGS = 12


@dataclass
class Population:
    """Chains under one bias. The first three arrays have a row for each."""

    states: np.ndarray
    streams: np.ndarray
    values: np.ndarray  # (chains, records), since the bias was set
    bias: np.ndarray
    tuning: np.ndarray
    moves: int = 1  # between two records
    tally: np.ndarray = nothing(np.int64)  # what the chain has counted in this pass
    lessons: np.ndarray = nothing()  # what it has gathered under this bias, to tune its moves
    calls: int = 0  # under this bias
    failures: int = 0


@dataclass
class Rung:
    """A bias under which the population has reached equilibrium."""

    bias: np.ndarray
    values: np.ndarray  # (chains, records), without the burn-in
    moves: int  # between two records
    tau: float  # in moves
    settled: bool  # false only for a theta of the user's own
    log_z: float  # ln of the mean weight, relative to that at the bias's centre
    length: float  # thermodynamic, from the flat rung
    calls: int
    failures: int
    states: np.ndarray = nothing()  # of some chains, evenly picked; dropped once sampling begins
    tuning: np.ndarray = nothing()
    route_shares: np.ndarray = nothing()  # of the population, on each of the side's routes
    median: float = 0.0  # of its peak
    decades: float = 0.0  # -log10 of the probability beyond that


@dataclass
class Attempt:
    """How the next rung is being tried. Steps are multiples of the one that the law suggests."""

    under_way: bool = False
    aim: float = 0.0  # the value that the chains must reach
    looking: bool = False  # whether anything at all lies beyond the last rung's values
    found: bool = False  # such a value
    too_short: float = 0.0  # the longest step that got nowhere
    too_far: float = math.inf  # the shortest that lost the overlap
    refused: int = 0
    overshot: int = 0  # of those, for want of overlap,
    slow: int = 0  # and because they did not mix
    moves: int = 0  # between records, at least

    @property
    def step(self) -> float:
        """It doubles until one has gone too far, and then halves the interval."""
        return min(max(1, 2 * self.too_short), (self.too_short + self.too_far) / 2)


@dataclass
class Route:
    """A way to reach the tail that a scout has found. Only the chain looks inside the first two.

    Its draws are an importance sample: sum exp(log_weights) f(values) estimates the route's part
    of the mean of f. Their amplitudes say how far along the route each was made.
    """

    states: np.ndarray
    tuning: np.ndarray
    level: float  # the value at which it was followed
    amplitude: float = 0.0  # at which it reached that value
    scouts: int = 1  # that have found it
    relearned: bool = False  # from the population, once that had moved there
    amplitudes: np.ndarray = nothing()
    values: np.ndarray = nothing()
    log_weights: np.ndarray = nothing()


@dataclass
class Question:
    """Whether a rare branch of the model matters. Only the chain looks inside the arrays."""

    conditions: np.ndarray  # under which a state is in the branch
    log_bound: float  # ln of what its probability is at most, roughly
    implied: np.ndarray = nothing(np.int64)  # what else holds in the branch, once it is reached
    answered: bool = False
    deferred: bool = False  # until all others have been answered
    followed: bool = False  # whether that took calls


@dataclass
class Side:
    """The search towards low values (-1) or high ones (1). Its first rung is the flat one."""

    sign: int
    population: Population | None = None
    attempt: Attempt = field(default_factory=Attempt)
    rungs: list[Rung] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    scouts: int = 0  # that have come back
    calls: int = 0
    stop: Stop = Stop.NOT_YET
    note: str = ""  # for the user, if it has stopped short
