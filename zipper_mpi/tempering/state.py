"""The state of a run, as plain data. Rank 0 holds it, and the run file is its image."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..settings.options import Method
from ..settings.stored import Stored


class Purpose(IntEnum):
    """The first key of a random stream. The others name a side, rung or pair: never a rank."""

    WALK = 0
    SURVEY = 1
    SWAP = 2


def _nothing() -> np.ndarray:
    return field(default_factory=lambda: np.zeros(0))


@dataclass
class Walk:
    """The search for one side of the ladder. The arrays have an entry for each accepted probe."""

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


@dataclass
class Ladder:
    """The rungs, by ascending tilt. Each array has a row for each."""

    inverse_theta: np.ndarray = _nothing()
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
class Run:
    """Everything about a run, from its parameters to its samples."""

    physics: Stored  # as the model gives it
    method: Method
    least_rungs: int  # for a ladder whose size was not given
    entropy: int  # of the random streams
    unit: float
    lattice: bool
    samples_wanted: int = 1
    walks: list[Walk] = field(default_factory=list)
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
