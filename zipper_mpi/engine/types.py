"""The state of the search, as plain data."""

import json
import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..numerics.bias import WIDTH, Bias
from ..settings.options import Method
from ..settings.stored import Stored
from .parameters import LADDER, POPULATION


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
    moments: np.ndarray = nothing()  # what it has gathered under this bias, to tune its moves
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


class Purpose(IntEnum):
    """The first key of a random stream. The others name a side, rung or pair: never a rank."""

    POPULATION = 0
    LADDER = 1
    SWAP = 2
    SCOUT = 3
    ROUTE = 4
    BRANCH = 5


@dataclass
class Ladder:
    """The rungs, from low to high values. Each array has a row for each."""

    inverse_theta: np.ndarray = nothing()
    windows: np.ndarray = nothing()  # (rungs, 6): the fields of each Bias after its tilt
    moves: np.ndarray = nothing()  # between two samples; 0 until the rung has been prepared
    tau: np.ndarray = nothing()  # autocorrelation time without swaps, in moves
    met: np.ndarray = nothing()  # whether it mixed, and all its starts came to agree
    meeting: np.ndarray = nothing()  # (rungs, 3, time): the values after three starts
    calls: np.ndarray = nothing(int)  # of the model, since sampling began,
    failures: np.ndarray = nothing(int)  # and how many of them failed


@dataclass
class Replicas:
    """What the chains need to go on. Replicas are numbered ladder by ladder."""

    states: np.ndarray = nothing()  # of each replica
    streams: np.ndarray = nothing()
    tunings: np.ndarray = nothing()  # of each rung
    spare: np.ndarray = nothing()  # rows of samples that the last round made beyond those wanted


@dataclass
class Swaps:
    """How the replicas have moved along the ladder."""

    accepted: np.ndarray = nothing()  # for each pair of rungs (i, i + 1), over all ladders
    replica_at: np.ndarray = nothing()  # for each rung of each ladder
    heading: np.ndarray = nothing()  # for each replica: 1 after the first rung, -1 after the last
    round_trips: np.ndarray = nothing()  # for each replica


@dataclass
class Ends:
    """What is known of the low and the high end of the ladder."""

    closed: np.ndarray = field(default_factory=lambda: np.zeros(2, bool))  # the support ends there
    # Beyond these values, the chains could not be shown to be in equilibrium.
    valid: np.ndarray = field(default_factory=lambda: np.array([-math.inf, math.inf]))
    notes: list[str] = field(default_factory=lambda: ["", ""])  # the warning, if it has ended early


@dataclass
class Kept:
    """A thinned set of states, with a row for each."""

    wanted: int = 100  # of each rung
    states: np.ndarray = nothing()
    rounds: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    rungs: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    observed: dict[str, np.ndarray] = field(default_factory=dict)  # the user's observables


@dataclass
class Goal:
    """For --error. The run is judged each time that it has the samples it wanted."""

    error: float = 0.0  # 0 without --error
    most_samples: int = 0  # 0 without --samples
    reached: float = math.inf  # at the last judgement
    shortfall: str = ""  # why the run ended without reaching it


@dataclass
class Audit:
    """Direct calls of a user's model as it was written, with the real generators."""

    work: np.ndarray = nothing()  # NaN where a call failed
    failure: str = ""  # what the first of those did, or why no call could be made
    fresh: bool = False  # whether they had a process of their own
    compiled: bool = False  # whether the sampler used a compiled form, which Python has checked
    finished: bool = False


@dataclass
class Signature:
    """What a user's model depends on beside its text, as the latest job found it."""

    far_values: np.ndarray = nothing()  # W at fixed inputs far in the tails, or NaN
    files: str = "{}"  # JSON: by name, the checksum of each file that the model has read
    hash_seed: str = "random"  # PYTHONHASHSEED, which orders sets

    def difference(self, other: "Signature") -> str:
        """What shows that two models with the same text differ, or ""."""
        ours, theirs = json.loads(self.files), json.loads(other.files)
        if changed := [name for name in ours if theirs.get(name, ours[name]) != ours[name]]:
            return f"the file {changed[0]} that the model reads"
        size = min(len(self.far_values), len(other.far_values))
        a, b = self.far_values[:size], other.far_values[:size]
        a, b = a[both := np.isfinite(a + b)], b[both]
        # As between a compiled and a plain call, or two machines, the rounding may differ.
        if size and not np.allclose(a, b, 1e-6, 1e-6 * np.abs(a[:6]).max(initial=0)):
            return "the model's values far in the tails"
        return ""


@dataclass
class Run:
    """Everything about a run, from its parameters to its samples."""

    physics: Stored  # as the model gives it
    method: Method
    least_rungs: int  # for a ladder whose size was not given; 1 leaves it and the effort to --error
    entropy: int  # of the random streams
    unit: float
    lattice: bool
    samples_wanted: int = 1
    families: int = 1  # ladders side by side; their samples take turns
    calls: int = 0  # of the model, in all
    searched: str = ""  # how hidden routes were looked for, as a sentence of the verdict
    temperature_given: bool = False  # by --temperature, which says that W is a work
    sides: list[Side] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)  # until the ladder stands
    windowed: bool = False  # whether it uses the chain that takes windows
    ends: Ends = field(default_factory=Ends)
    kept: Kept = field(default_factory=Kept)
    goal: Goal = field(default_factory=Goal)
    audit: Audit = field(default_factory=Audit)
    signature: Signature = field(default_factory=Signature)
    ladder: Ladder = field(default_factory=Ladder)
    replicas: Replicas = field(default_factory=Replicas)
    swaps: Swaps = field(default_factory=Swaps)
    warm: bool = False  # whether the search has ended, and the ladder stands
    notes: list[str] = field(default_factory=list)  # limits that the search met
    samples: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # (rounds, rungs)

    @property
    def parameters(self) -> Stored:
        """The physics and the method: what a run must share to continue this one."""
        return stored_parameters(self.physics, self.method)

    @property
    def tilts(self) -> np.ndarray:
        return self.ladder.inverse_theta * self.unit

    @property
    def biases(self) -> np.ndarray:
        """A row for the Bias of each rung."""
        return np.c_[self.tilts, self.ladder.windows.reshape(-1, WIDTH - 1)]

    def follows(self, sign: int) -> bool:
        """Whether --side asks for this side of the values."""
        return self.method.side in ("both", "high" if sign * self.unit > 0 else "low")

    def count_calls(self, side: Side, calls: int) -> None:
        side.calls += calls
        self.calls += calls

    @property
    def search_rungs(self) -> list[Rung]:
        """From low to high values."""
        low, high = ([side.rungs for side in self.sides] + [[], []])[:2]
        return low[::-1] + high[1:]

    @property
    def keeps_search_rungs(self) -> bool:
        """Whether the ladder has the very biases of the search, as its size is left open."""
        return self.least_rungs == 1 and not self.method.rungs and self.method.theta_file is None

    @property
    def is_young(self) -> bool:
        """Whether replica exchange has fewer independent samples yet than the search had."""
        if not self.warm:
            return True
        if not self.sides:
            return False
        slowest = min((self.ladder.moves / self.ladder.tau).min(), 1)
        return len(self.samples) * slowest < POPULATION.independent

    @property
    def rests_on_search(self) -> bool:
        """Whether the result has to come from the search's values."""
        return self.is_young and not self.complete

    def burn_in(self, count: int) -> int:
        """How many of `count` samples are left out at the start."""
        if (self.families == 1 and not self.windowed) or not self.keeps_search_rungs:
            return 0
        rounds = count // self.families
        dropped = min(LADDER.burn_in[0] * rounds, LADDER.burn_in[1] * math.sqrt(rounds))
        return self.families * int(dropped)

    def series(self, count: int | None = None) -> list[tuple[Bias, np.ndarray]]:
        """Each rung's bias, and its values among the first `count` samples, after the burn-in.

        They go family by family, so that blocks of a series hold what the families disagree by.
        """
        samples, step = self.samples[:count], self.families
        samples = samples[self.burn_in(len(samples)) :]
        if step > 1:
            samples = np.concatenate([samples[family::step] for family in range(step)])
        columns = np.ascontiguousarray(samples.T)
        return [(Bias(*row), column) for row, column in zip(self.biases, columns, strict=True)]

    def bias_name(self, bias: Bias) -> str:
        """Its theta, as messages give it."""
        window = f" (a window at W = {bias.centre * self.unit:.6g})" if bias.curvature else ""
        return theta_text(bias.tilt / self.unit) + window

    @property
    def complete(self) -> bool:
        return len(self.samples) >= self.samples_wanted

    @property
    def swap_rates(self) -> np.ndarray:
        """Accepted over attempted swaps, for each pair. Even pairs try in even rounds."""
        pairs, rounds = np.arange(len(self.swaps.accepted)), -(-len(self.samples) // self.families)
        tries = self.families * ((rounds + 1 - pairs % 2) // 2)
        return np.minimum(self.swaps.accepted / np.maximum(tries, 1), 1)


def theta_text(inverse_theta: float) -> str:
    """A rung's theta, as messages name it."""
    return f"{1 / inverse_theta:.6g}" if inverse_theta else "inf"


def stored_parameters(physics: Stored, method: Method) -> Stored:
    unused = "depth" if method.theta_file is not None else ""
    return {**physics, **{n: v for n, v in vars(method).items() if v is not None and n != unused}}
