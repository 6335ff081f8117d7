"""What a sampler hands to the analysis. A run file holds it in a form that every version reads."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.bias import WIDTH, Bias
from .parameters import LADDER

# Numbers, text and arrays by name. Only the model that wrote them knows their types.
Stored = Mapping[str, Any]
MOST_RUNGS = 10_000


def nothing(kind: type = float) -> np.ndarray:
    """The default of a field that holds an array."""
    return field(default_factory=lambda: np.zeros(0, kind))


def stacked(tables: list[np.ndarray], filler: float) -> np.ndarray:
    """The rows of all tables. A simulation's states grow, so narrower ones are filled up."""
    if not (tables := [table for table in tables if len(table)]):
        return np.zeros((0, 0))
    width = max(table.shape[1] for table in tables)
    result, first = np.empty((sum(map(len, tables)), width), tables[0].dtype), 0
    for table in tables:
        rows, first = result[first : first + len(table)], first + len(table)
        rows[:, : table.shape[1]], rows[:, table.shape[1] :] = table, filler
    return result


def theta_text(inverse_theta: float) -> str:
    """A rung's theta, as messages name it."""
    return f"{1 / inverse_theta:.6g}" if inverse_theta else "inf"


@dataclass(frozen=True, kw_only=True)
class Method:
    """How the samples are made. Each field is the flag of that name."""

    kernel: str = ""
    theta_file: np.ndarray | None = None  # the thetas in it
    depth: float = 200.0  # the largest that has been asked for
    side: str = "both"
    rungs: int | None = None
    seed: int | None = None

    def depths(self, unit: float) -> np.ndarray:
        """Towards low and high values; 0 for a side that is not followed."""
        names = ("low", "high") if unit > 0 else ("high", "low")
        return np.array([self.depth if self.side in (name, "both") else 0.0 for name in names])


@dataclass
class Ends:
    """What is known of the low and the high end of the ladder."""

    closed: np.ndarray = field(default_factory=lambda: np.zeros(2, bool))  # the support ends there
    # No result beyond these values is trusted.
    valid: np.ndarray = field(default_factory=lambda: np.array([-math.inf, math.inf]))
    notes: list[str] = field(default_factory=lambda: ["", ""])  # the warning, if it has ended early


@dataclass
class Goal:
    """For --error. The run is judged each time that it has the samples it wanted."""

    error: float = 0.0  # 0 without --error
    most_samples: int = 0  # 0 without --samples
    reached: float = math.inf  # at the last judgement
    shortfall: str = ""  # why the run ended without reaching it
    growth: str = ""  # a warning, if that was because the error grew as the run went on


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
class Trips:
    """How the replicas have travelled, while all rungs of the ladder were sampled together."""

    replica_at: np.ndarray = nothing(np.int64)  # for each rung of each independent ladder
    heading: np.ndarray = nothing(np.int64)  # of each replica: 1 from the first rung, -1 the last
    round_trips: np.ndarray = nothing(np.int64)  # of each replica


@dataclass(kw_only=True)
class Provenance:
    """What was sampled, how, and what the sampler has to say about it."""

    physics: Stored  # as the model gives it
    method: Method
    depths: np.ndarray  # that are asked for, towards low and high values
    entropy: int  # of the random streams
    unit: float  # W / value
    lattice: bool  # whether values are whole numbers
    least_rungs: int = 1  # of a ladder whose size was not given; 1 leaves the size to the search
    ladders: int = 1  # independent copies of the ladder; their samples take turns
    windowed: bool = False  # whether it uses the kernel that takes windows
    burns_in: bool = False  # whether the first samples are left out
    temperature_given: bool = False  # by --temperature, which says that W is a work
    samples_wanted: int = 1  # of each rung
    complete: bool = False
    calls: int = 0  # of the model, in all
    searched: str = ""  # how hidden routes were looked for, in sentences of the verdict
    notes: list[str] = field(default_factory=list)  # warnings, besides those of the ends
    states_wanted: int = 100  # to be kept of each rung,
    kept_bytes: int = LADDER.kept_bytes  # as far as they fit in so many bytes
    observables: list[str] = field(default_factory=list)  # the user's, of the kept states
    ends: Ends = field(default_factory=Ends)
    goal: Goal = field(default_factory=Goal)
    audit: Audit = field(default_factory=Audit)
    signature: Signature = field(default_factory=Signature)
    trips: Trips = field(default_factory=Trips)

    @property
    def parameters(self) -> Stored:
        """The physics and the method, by the names of their flags."""
        unused = "depth" if self.method.theta_file is not None else ""
        flags = vars(self.method).items()
        return {**self.physics, **{n: v for n, v in flags if v is not None and n != unused}}

    def burn_in(self, count: int) -> int:
        """How many of a rung's `count` samples are left out at the start."""
        rounds, (share, roots) = count // self.ladders, LADDER.burn_in
        return self.ladders * int(min(share * rounds, roots * math.sqrt(rounds))) * self.burns_in

    def in_groups(self, samples: np.ndarray) -> np.ndarray:
        """A rung's samples after the burn-in, one independent ladder after the other.

        Blocks of such a series hold what the ladders disagree by.
        """
        samples = samples[self.burn_in(len(samples)) :]
        return np.concatenate([samples[first :: self.ladders] for first in range(self.ladders)])

    def bias_name(self, bias: Bias) -> str:
        """Its theta, as messages give it."""
        window = f" (a window at W = {bias.centre * self.unit:.6g})" if bias.curvature else ""
        return theta_text(bias.tilt / self.unit) + window


@dataclass
class Series:
    """What has been measured under one bias."""

    bias: Bias
    samples: np.ndarray = nothing()  # in the order of time
    thinning: int = 0  # moves between two samples of a chain
    tau: float = 1.0  # the autocorrelation time without swaps, in moves
    met: bool = True  # whether it reached equilibrium, and all its starts came to agree
    meeting: np.ndarray = nothing()  # (3, time): the values after three starts
    calls: int = 0  # of the model,
    failures: int = 0  # and how many of them failed
    offered: int = 0  # swaps with the next higher rung,
    accepted: int = 0  # and how many of them were made
    kept: np.ndarray = nothing()  # some states as users get them, a row for each
    kept_at: np.ndarray = nothing(np.int64)  # their places among the samples
    observed: np.ndarray = nothing()  # (kept states, observables)


@dataclass(kw_only=True)
class Samples(Provenance):
    """Both lists go from low to high values. Only in a complete run are all series equally long."""

    rungs: list[Series] = field(default_factory=list)  # of replica exchange
    # While those are lacking, the values of annealing, island by island. They are provisional, as
    # chains that stay so briefly under a bias lag behind it by more than their variance shows.
    provisional: list[Series] = field(default_factory=list)
    islands: int = 1
    reach: str = ""  # how far the search has come, in words; "" once it has ended

    @property
    def is_provisional(self) -> bool:
        return bool(self.provisional) or not self.rungs

    @property
    def groups(self) -> int:
        """The independent parts of equal length, through which each series goes in turn."""
        return self.islands if self.is_provisional else self.ladders

    @property
    def count(self) -> int:
        """The samples that every rung has."""
        return min((len(rung.samples) for rung in self.rungs), default=0)

    @property
    def biases(self) -> np.ndarray:
        """A row for each rung."""
        return np.array([rung.bias for rung in self.rungs], float).reshape(-1, WIDTH)

    @property
    def swap_rates(self) -> np.ndarray:
        """For each pair of neighbours; NaN if the two have never been sampled together."""
        return np.array([r.accepted / (r.offered or math.nan) for r in self.rungs[:-1]]).clip(0, 1)

    def series(self, count: int | None = None) -> list[tuple[Bias, np.ndarray]]:
        """The biases and values on which the result rests, or would after `count` samples."""
        if self.is_provisional:
            return [(rung.bias, rung.samples) for rung in self.provisional]
        return [(rung.bias, self.in_groups(rung.samples[:count])) for rung in self.rungs]
