"""A glued distribution, as users get it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, TypedDict

import numpy as np

LN10 = math.log(10)
RELIABLE = 0.25  # the largest error of log10 P that counts towards the depth
FEWEST_COUNTS = 10  # in a row that can be trusted


class Tail(TypedDict):
    """The probability of W at or beyond `work`. It is None beyond the reach."""

    work: float
    log10_p: float | None
    log10_p_err: float | None


@dataclass
class Distribution:
    """A glued distribution of W, with its verdict. Jupyter shows it as a table and a plot.

    Its arrays have the shape (rows,), and are the columns of distribution.csv. Its other fields
    are the entries of summary.json. What does not apply is None.

    Attributes:
        work: W of each row, in the model's unit: a lattice value, or the centre of a bin
            between `work_low` and `work_high`.
        log10_p: The probability of the row. Each field that ends in `_err` is a standard error.
        log10_at_least: P(W >= the row's lowest W). `log10_at_most` is its mirror image.
        trusted: For each row, whether the verdict vouches for it.
        verdict: The judgement in words. `problems` lists the reasons not to trust the result,
            and `warnings` adds its limits.
        delta_f: The change of free energy by Jarzynski's identity, in the unit of W.
        above: If it was asked for, a dict of `work`, `log10_p` and `log10_p_err`. So is `below`.

    Example:
        >>> result = analysis.distribution("run.h5")
        >>> bool(result.log10_p[result.trusted].min() < -5)
        True
    """

    work: np.ndarray
    log10_p: np.ndarray
    log10_p_err: np.ndarray
    count: np.ndarray
    k: np.ndarray | None = None
    log10_p_exact: np.ndarray | None = None
    log10_p_residue: np.ndarray | None = None
    work_low: np.ndarray | None = None
    work_high: np.ndarray | None = None
    log10_density: np.ndarray | None = None
    log10_density_err: np.ndarray | None = None
    complete: bool = True
    agrees_with_exact: bool | None = None
    mean_work: float | None = None
    mean_work_err: float | None = None
    delta_f: float | None = None
    delta_f_err: float | None = None
    delta_f_exact: float | None = None
    log_z: list[float | None] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # reasons not to trust the result
    caveats: list[str] = field(default_factory=list)  # limits of a result that can be trusted
    notes: list[str] = field(default_factory=list)
    # P(W >= the row's lowest W) and P(W <= its highest), with their errors
    log10_at_least: np.ndarray = field(default_factory=lambda: np.zeros(0))
    log10_at_least_err: np.ndarray = field(default_factory=lambda: np.zeros(0))
    log10_at_most: np.ndarray = field(default_factory=lambda: np.zeros(0))
    log10_at_most_err: np.ndarray = field(default_factory=lambda: np.zeros(0))
    log_z_err: list[float | None] = field(default_factory=list)
    above: Tail | None = None
    below: Tail | None = None
    valid: tuple[float, float] = (-math.inf, math.inf)  # the W that the sampler vouches for
    carrying: np.ndarray | float = 1.0  # the share of a row's samples that carry its weight
    searched: str = ""  # how hidden routes were looked for, if the model can have any
    _repr_html_: ClassVar[Callable[["Distribution"], str]]  # for Jupyter: reporting/notebook.py

    @property
    def trusted(self) -> np.ndarray:
        """For each row, whether the verdict vouches for it."""
        inside = (self.valid[0] <= self.work) & (self.work <= self.valid[1])
        enough = np.rint(self.count * self.carrying) >= FEWEST_COUNTS
        sound = enough & (self.log10_p_err <= RELIABLE) & inside
        return sound & (not self.problems)

    @property
    def reach(self) -> dict[str, dict[str, float | None]]:
        """The outermost trusted row on the low and on the high side of W."""
        rows = np.flatnonzero(self.trusted)
        rows = rows[np.argsort(self.work[rows])]
        return {
            side: {
                name: float(getattr(self, name)[rows[end]]) if len(rows) else None
                for name in ("work", "log10_p")
            }
            for side, end in (("low", 0), ("high", -1))
        }

    @property
    def depth(self) -> float | None:
        """The lowest log10 P whose error is at most 0.25."""
        reliable = self.log10_p[self.log10_p_err <= RELIABLE]
        return float(reliable.min()) if len(reliable) else None

    @property
    def warnings(self) -> list[str]:
        return self.problems + self.caveats

    @property
    def verdict(self) -> str:
        if self.depth is None:
            return "There is no result yet."
        if self.problems:
            return "Do not trust this result as it stands: see the warnings."
        low, high = (side["log10_p"] for side in self.reach.values())
        if low is None or high is None:
            return "No check fails, but no row has enough samples to be trusted."
        exact = "It agrees with the exact curve."
        if not self.agrees_with_exact:
            exact = "There was no exact curve to check it against."
        return (
            f"The result passes every check, down to 10^{low:.1f} at low W and 10^{high:.1f} at "
            f"high W. {exact}{' Mind the warnings.' * bool(self.caveats)} {self.searched}"
        ).strip()
