"""What the commands hand to the verdict and to the report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zipper_mpi.engine.samples import Samples
from zipper_mpi.models.base import Labels, Model
from zipper_mpi.numerics.mbar import Mbar

from .reweighting.distribution import Distribution
from .reweighting.free_energy import Pulls
from .reweighting.rungs import RungSamples
from .reweighting.states import Conditional

Summary = dict[str, Any]  # the content of a summary.json


@dataclass
class Opening:
    """The free length along the pull, given that W is near `work`."""

    name: str
    work: float
    control: np.ndarray | None  # None if only the number of each step is known
    mean: np.ndarray
    spread: np.ndarray
    theory: np.ndarray | None  # the mean under the matching tilt: exact, and from all kept states


@dataclass
class Pushes:
    """The entries of the states, given W."""

    work: np.ndarray
    means: np.ndarray  # (work, rows of entries)
    entries: int
    extremes: Conditional  # the highest, the average and the lowest entry of a state
    uniform: bool  # whether they are uniform numbers, and given here as normal ones


@dataclass
class Analysis:
    """A distribution, with what its diagnostics and comparisons need."""

    distribution: Distribution
    mbar: Mbar | None = None  # None while there are no samples
    rungs: list[RungSamples] = field(default_factory=list)  # from low to high values
    overlap: np.ndarray = field(default_factory=lambda: np.zeros(0))
    unit: float = 1.0  # W / value
    at_tilt: float = 0.0  # what the distribution is reweighted to
    runs: list[Samples] = field(default_factory=list)
    model: Model | None = None  # None for other programs' files
    force_extension: dict[str, np.ndarray] = field(default_factory=dict)  # its columns, if known
    closed: tuple[bool, bool] = (False, False)  # whether the values reach each end of the support
    blind: bool = False  # whether Delta F assumes that no peak lies beyond the ladder
    is_work: bool = True  # whether W is a physical work, so that Delta F is worth showing
    direct: np.ndarray = field(default_factory=lambda: np.zeros(0))  # W of the audit's calls
    openings: list[Opening] = field(default_factory=list)
    pushes: Pushes | None = None
    observables: dict[str, Conditional] = field(default_factory=dict)
    pulls: Pulls | None = None

    @property
    def details(self) -> Summary:
        """Further entries of summary.json."""
        return self.distribution.details

    @property
    def labels(self) -> Labels:
        return self.model.labels if self.model else Labels()
