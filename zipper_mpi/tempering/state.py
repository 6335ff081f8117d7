"""The state of a run, as plain data. Rank 0 holds it, and the run file is its image."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..numerics.bias import WIDTH
from ..settings.options import Method
from ..settings.stored import Stored


class Purpose(IntEnum):
    """The first key of a random stream. The others name a side, rung or pair: never a rank."""

    WALK = 0
    SURVEY = 1
    SWAP = 2
    TRAIL = 3


def _nothing() -> np.ndarray:
    return field(default_factory=lambda: np.zeros(0))


@dataclass
class Walk:
    """The search for one side of a ladder of tilts. The arrays have an entry for each probe."""

    side: int
    tilt: np.ndarray = _nothing()
    length: np.ndarray = _nothing()  # thermodynamic length from tilt 0
    rate: np.ndarray = _nothing()  # -ln of the bound on the probability beyond the probe's mean
    reach: np.ndarray = _nothing()  # the same beyond nearly all of its samples
    edge: np.ndarray = _nothing()  # the most extreme value seen
    edge_share: np.ndarray = _nothing()  # the share of the samples that have it
    values: np.ndarray = _nothing()  # the last probe's samples,
    state: np.ndarray = _nothing()  # its final state,
    tuning: np.ndarray = _nothing()  # its tuning
    moves: int = 1  # and its moves per sample
    runaway: np.ndarray = _nothing()  # where the last refused probe ended up
    step: float = 0.0
    probes: int = 0
    finished: bool = False
    obstacle: str = ""  # what ended it short of the depth, if anything did
    valley: bool = False  # whether a probe had two peaks, with next to nothing between


@dataclass
class Trail:
    """The search for one side of a ladder of windows. The lists have an entry for each probe."""

    side: int
    biases: list[np.ndarray] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    states: list[np.ndarray] = field(default_factory=list)
    tunings: list[np.ndarray] = field(default_factory=list)
    moves: list[int] = field(default_factory=list)  # per sample
    seeds: list[np.ndarray] = field(default_factory=list)  # states on routes found further out,
    seed_level: float = 0.0  # at this value
    retreated_to: int = 0  # the probes that were left by the last retreat
    retreats: int = 0
    refusals: int = 0  # in a row
    stiffness: float = 0.0  # the least curvature of the next window, for a width of 1
    gap: float = 0.0  # from the last value to one that is known to lie beyond it
    too_weak: float = 0.0  # the pushes across that gap, in ln weight, that have failed
    too_strong: float = math.inf
    origin: float = 0.0  # of the axis for its windows,
    scale: float = 0.0  # which is bent once the tail has proved heavy
    attempts: int = 0
    spent: int = 0  # moves
    decades: float = 0.0  # reached so far
    finished: bool = False
    obstacle: str = ""


@dataclass
class Ladder:
    """The rungs, from low to high values. Each array has a row for each."""

    inverse_theta: np.ndarray = _nothing()
    windows: np.ndarray = _nothing()  # (rungs, 6): the fields of each Bias after its tilt
    moves: np.ndarray = _nothing()  # between two samples; 0 until the rung has been surveyed
    tau: np.ndarray = _nothing()  # autocorrelation time without swaps, in moves
    met: np.ndarray = _nothing()  # whether it mixed, and all its starts came to agree
    meeting: np.ndarray = _nothing()  # (rungs, 3, time): the values after the three starts


@dataclass
class Replicas:
    """What the chains need to go on, with a row for each rung."""

    states: np.ndarray = _nothing()
    streams: np.ndarray = _nothing()
    tunings: np.ndarray = _nothing()


@dataclass
class Swaps:
    """How the replicas have moved along the ladder."""

    accepted: np.ndarray = _nothing()  # for each pair of rungs (i, i + 1)
    replica_at: np.ndarray = _nothing()  # for each rung
    heading: np.ndarray = _nothing()  # for each replica: 1 after the first rung, -1 after the last
    round_trips: np.ndarray = _nothing()  # for each replica


@dataclass
class Ends:
    """What is known of the low and the high end of the ladder."""

    closed: np.ndarray = field(default_factory=lambda: np.zeros(2, bool))  # the support ends there
    # Beyond these values, the chains could not be shown to be in equilibrium.
    valid: np.ndarray = field(default_factory=lambda: np.array([-math.inf, math.inf]))


@dataclass
class Kept:
    """A thinned set of states, with a row for each."""

    wanted: int = 100  # of each rung
    states: np.ndarray = _nothing()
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
class Run:
    """Everything about a run, from its parameters to its samples."""

    physics: Stored  # as the model gives it
    method: Method
    least_rungs: int  # for a ladder whose size was not given; 1 leaves it and the effort to --error
    entropy: int  # of the random streams
    unit: float
    lattice: bool
    samples_wanted: int = 1
    walks: list[Walk] = field(default_factory=list)
    trails: list[Trail] = field(default_factory=list)
    windowed: bool = False  # whether it uses the chain that takes windows
    ends: Ends = field(default_factory=Ends)
    kept: Kept = field(default_factory=Kept)
    goal: Goal = field(default_factory=Goal)
    ladder: Ladder = field(default_factory=Ladder)
    replicas: Replicas = field(default_factory=Replicas)
    swaps: Swaps = field(default_factory=Swaps)
    warm: bool = False
    notes: list[str] = field(default_factory=list)  # limits that the warm-up met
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

    def rung_name(self, rung: int) -> str:
        """Its theta, as messages give it."""
        curvature, centre = self.ladder.windows[rung, :2]
        window = f" (a window at W = {centre * self.unit:.6g})" if curvature else ""
        return theta_text(self.ladder.inverse_theta[rung]) + window

    @property
    def complete(self) -> bool:
        return len(self.samples) >= self.samples_wanted

    @property
    def swap_rates(self) -> np.ndarray:
        """Accepted over attempted swaps, for each pair. Even pairs try in even rounds."""
        pairs = np.arange(len(self.swaps.accepted))
        return self.swaps.accepted / np.maximum((len(self.samples) + 1 - pairs % 2) // 2, 1)


def theta_text(inverse_theta: float) -> str:
    """A rung's theta, as messages name it."""
    return f"{1 / inverse_theta:.6g}" if inverse_theta else "inf"


def stored_parameters(physics: Stored, method: Method) -> Stored:
    unused = "depth" if method.theta_file is not None else ""
    return {**physics, **{n: v for n, v in vars(method).items() if v is not None and n != unused}}
