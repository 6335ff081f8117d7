"""The state of a run, as plain data. Rank 0 holds all of it, so it can be saved at any event."""

import math
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto

import numpy as np

from ..numerics.bias import Bias
from .parameters import LADDER
from .samples import Provenance, Series, nothing


class Event(Enum):
    """What the main loop has just done."""

    SEARCHING = auto()  # a slice of the search for the ladder
    SAMPLING = auto()  # a slice of replica exchange
    SAMPLED = auto()  # its last slice; the caller may check the latest states before they count
    LADDER_STANDS = auto()  # the search has ended
    JUDGED = auto()  # the test of whether the run is complete


class Purpose(IntEnum):
    """The first key of a random stream. The others name a side, rung or pair: never a rank."""

    ANNEALING = 0
    EQUILIBRATION = 1
    SWAP = 2
    SCOUT = 3
    ROUTE = 4
    BRANCH = 5


class Stop(IntEnum):
    """Why a side of the ladder ends."""

    NOT_YET = 0
    AS_ASKED = auto()  # at the depth, at a known bound, or at the last of the user's thetas
    SUPPORT_ENDS = auto()
    JUMP = auto()
    NO_MIXING = auto()
    ROUNDING = auto()
    RANGE = auto()
    RESOLUTION = auto()
    UNDERFLOW = auto()
    UNJOINED_ROUTE = auto()
    STARTS_APART = auto()
    DEEP_VALLEY = auto()
    TOO_MANY_RUNGS = auto()
    LIMITED = auto()  # at a rare branch, or by an earlier version; its note gives the reason


@dataclass
class Population:
    """Chains under one bias. The three arrays after it have a row for each chain."""

    bias: Bias
    states: np.ndarray
    streams: np.ndarray
    values: np.ndarray  # (chains, records), since the bias was set
    tuning: np.ndarray
    moves: int = 1  # between two records
    tally: np.ndarray = nothing(np.int64)  # what the kernel has counted in this pass
    moments: np.ndarray = nothing()  # what it has gathered under this bias, to adapt its moves
    calls: int = 0  # under this bias
    failures: int = 0
    rung: int = 0  # that it brings to equilibrium, if that one was not found by annealing


@dataclass
class Rung(Series):
    """A bias, with what a population has shown under it, and the replicas that sample it."""

    states: np.ndarray = nothing()  # a few of the population's; later one for each ladder
    streams: np.ndarray = nothing(np.uint64)
    tuning: np.ndarray = nothing()
    is_equilibrated: bool = False  # until then, its states and tuning are only a start
    values: np.ndarray = nothing()  # the population's: (chains, records), without the burn-in
    log_z: float = 0.0  # ln of the mean weight, relative to the weight at the bias's centre
    length: float = 0.0  # thermodynamic, from the unbiased rung
    median: float = 0.0  # of its peak
    decades: float = 0.0  # -log10 of the probability beyond that


class Outcome(IntEnum):
    """How a trial has ended. One that succeeds becomes a rung."""

    UNDER_WAY = 0
    TOO_FAR = auto()  # its values do not overlap the last rung's
    TOO_SHORT = auto()  # they have not reached the aim
    TOO_SLOW = auto()  # its chains do not mix
    FOUND = auto()  # a probe has seen a value beyond the last


@dataclass
class Trial:
    """A bias that is tried as a side's next rung."""

    aim: float  # the value that the chains must reach
    factor: float  # of the step that the schedule suggests
    is_probe: bool  # whether it only asks if anything at all lies beyond the last rung's values
    moves: int  # between two records: at first, and once it has ended, the least for the next
    outcome: Outcome = Outcome.UNDER_WAY


@dataclass
class Route:
    """A way to reach the tail that a scout has found. Only the kernel looks inside the first two.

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
    """Whether a rare branch of the model matters. Only the kernel looks inside the arrays."""

    conditions: np.ndarray  # under which a state is in the branch
    log_bound: float  # ln of what its probability is at most, roughly
    implied: np.ndarray = nothing(np.int64)  # what else holds in the branch, once it is reached
    answered: bool = False
    deferred: bool = False  # until all others have been answered
    followed: bool = False  # whether that took calls


@dataclass
class Side:
    """The ladder towards low values (sign -1) or high ones (1). An outward value is sign * x."""

    sign: int
    rungs: list[Rung]  # from the unbiased one outward
    depth: float = 0.0  # to which it is being searched, or was
    stop: Stop = Stop.AS_ASKED  # a new side counts as ended at depth 0, until it is opened
    limit: float = math.inf  # the outward value beyond which it is not trusted, if it ends early,
    note: str = ""  # and the warning that says why
    checked: float = math.inf  # the outward value up to which the latest stage has tested it
    published: int = 0  # of its rungs, so many are part of the result
    final: int = 0  # so many have been part of a complete run, whose samples are never given up
    needs_checks: bool = False  # whether it has grown or ended since they were published
    samples_wanted: int = 0  # of its rungs, while the other side is still being searched
    calls: int = 0  # of its annealing
    population: Population | None = None
    trials: list[Trial] = field(default_factory=list)  # of its next rung
    scouts: int = 0  # that have come back
    routes: list[Route] = field(default_factory=list)

    @property
    def valid(self) -> float:
        """The outward value up to which it can be trusted."""
        return min(self.limit, self.checked)

    @property
    def ascending(self) -> list[Rung]:
        """Its rungs from low to high values."""
        return self.rungs[:: self.sign]

    def cut(self, count: int) -> None:
        """Keep so many rungs. If it goes on, it does so from the last of them."""
        if count < len(self.rungs):
            del self.rungs[count:]
            was_published = count < self.published
            self.published, self.needs_checks = min(self.published, count), True
            self.population, self.trials, last = None, [], self.rungs[-1]
            if was_published:  # the rows of its last rung have lost the support of the next
                self.checked = min(self.checked, self.sign * last.median)
            if self.sign > 0:
                last.offered = last.accepted = 0


def centre_of(ladder: list[Rung]) -> int:
    """The place of the unbiased rung, or of the nearest to it."""
    distances = [(rung.bias.curvature > 0, abs(rung.bias.tilt)) for rung in ladder]
    return distances.index(min(distances))


def sides_of(ladder: list[Rung]) -> list[Side]:
    """The two sides, which share the rung at the centre."""
    centre = centre_of(ladder)
    return [Side(-1, ladder[: centre + 1][::-1]), Side(1, ladder[centre:])]


@dataclass(kw_only=True)
class Run(Provenance):
    """All that the main loop needs to go on."""

    sides: list[Side] = field(default_factory=lambda: sides_of([Rung(Bias(0.0))]))
    stage: int = 0
    step: int = 0  # of that stage
    questions: list[Question] = field(default_factory=list)
    explored: list[Question] = field(default_factory=list)  # whose calls have been counted
    equilibrating: list[Population] = field(default_factory=list)
    placed: list[Rung] = field(default_factory=list)  # until they replace those of annealing
    was_placed: bool = False  # whether they have; a deeper search then adds its own rungs
    has_old_tunings: bool = False  # from an earlier version, until the kernel has revived them

    @property
    def ladder(self) -> list[Rung]:
        """From low to high values."""
        low, high = self.sides
        return low.rungs[::-1] + high.rungs[1:]

    @property
    def result(self) -> list[Rung]:
        """The part of the ladder that has been published."""
        low, high = self.sides
        return low.rungs[: low.published][::-1] + high.rungs[1 : high.published]

    @property
    def wants_depth(self) -> bool:
        """Whether a side is to go deeper than it has been searched."""
        return bool(np.any(self.depths > [side.depth for side in self.sides]))

    @property
    def wants_placing(self) -> bool:
        """Whether the ladder still lacks a size or biases that the user has chosen."""
        is_given = bool(self.method.rungs) or self.method.theta_file is not None
        return (is_given or not self.minds_only_error) and not self.was_placed

    @property
    def is_searching(self) -> bool:
        """Whether the ladder needs a further stage, or the rest of one."""
        has_ended = all(side.stop for side in self.sides) and not self.wants_depth
        is_ready = all(rung.is_equilibrated for rung in self.ladder) and not self.wants_placing
        return bool(self.step) or not (has_ended and is_ready)

    @property
    def budget(self) -> int:
        """The calls that the annealing of each side may have made by the end of this stage."""
        first, growth = LADDER.stages
        return first * growth**self.stage

    @property
    def minds_only_error(self) -> bool:
        """Whether it began with --error or --max-calls, and so needs no usual number of rungs."""
        return self.least_rungs == 1

    def aim_at(self, depths: np.ndarray) -> None:
        """Ask for these depths. If they are new, a stage that is under way begins again."""
        if not np.array_equal(depths, self.depths):
            self.depths, self.step, self.questions = depths, 0, []
            if self.placed:
                self.placed, self.equilibrating = [], []

    def want(self, samples: int) -> None:
        """Ask for at least so many samples of each rung, as far as --samples allows."""
        allowed = min(samples, self.goal.most_samples or samples)
        self.samples_wanted = max(self.samples_wanted, allowed)
