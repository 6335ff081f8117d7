"""The distribution as users get it: its rows, which of them are trusted, and the verdict."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypedDict

import numpy as np

LN10 = math.log(10)
RELIABLE = 0.25  # the largest error of log10 P in a trusted row, unless --error allows more
FEWEST_COUNTS = 10  # in a row that can be trusted

# The verdict names a gap between rows if it exceeds GAP_SHARE of their range and GAP_STEPS times
# their usual spacing. Smaller gaps are common where a tail thins out.
GAP_SHARE, GAP_STEPS = 0.1, 4
# It names a valley that lies this many decades below both ends. A shallower one can come from
# noise, or from bins of unequal width.
VALLEY = 1.0


class _Provisional(TypedDict, total=False):
    provisional: bool  # there, and true, only for a run that stopped in its search


class Tail(_Provisional):
    """The probability of W at or beyond `work`. It is None beyond the reach."""

    work: float
    log10_p: float | None
    log10_p_err: float | None


@dataclass
class Distribution:
    """The unbiased distribution of W, with its verdict. Jupyter shows it as a table and a plot.

    Its arrays have the shape (rows,), and are the columns of distribution.csv. Every key of
    summary.json is a field too. What does not apply is None.

    Attributes:
        work: W of each row, in the model's unit: a lattice value, or the centre of a bin
            between `work_low` and `work_high`.
        log10_p: The probability of the row. Each field that ends in `_err` is a standard error.
        log10_at_least: P(W >= the row's lowest W). `log10_at_most` is its mirror image.
        trusted: For each row, whether it is precise enough and passes the checks.
        provisional: For each row, whether it is a first estimate by a run that stopped in its
            search. Such a row is never trusted, as it can be too low by more than its error.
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
    valid: tuple[float, float] = (-math.inf, math.inf)  # the W in which the sampler equilibrated
    carrying: np.ndarray | float = 1.0  # a row's effective sample size, over its count
    # By "low" and "high": the warning of a side of W that has ended short of the depth.
    limits: dict[str, str] = field(default_factory=dict)
    tolerance: float = RELIABLE  # the largest error of log10 P in a trusted row
    from_search: bool = False  # whether it rests on the search alone, without replica exchange
    details: dict[str, Any] = field(default_factory=dict)  # the further keys of summary.json
    searched: str = ""  # how hidden routes were looked for, if the model can have any
    _repr_html_: ClassVar[Callable[["Distribution"], str]]  # for Jupyter: reporting/text.py

    def __getattr__(self, name: str) -> Any:
        if name in (details := vars(self).get("details", {})):
            return details[name]
        raise AttributeError(f"'Distribution' object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.details]

    @property
    def inside(self) -> np.ndarray:
        """For each row, whether the whole of it lies within the run's limits."""
        low, high = (
            self.work if edge is None else edge for edge in (self.work_low, self.work_high)
        )
        return (self.valid[0] <= low) & (high <= self.valid[1])

    @property
    def _filled(self) -> np.ndarray:
        enough = np.rint(self.count * self.carrying) >= FEWEST_COUNTS
        return enough & self.inside & (not self.problems)

    @property
    def trusted(self) -> np.ndarray:
        """For each row, whether it is precise enough and passes the checks."""
        return self._filled & (self.log10_p_err <= self.tolerance) & (not self.from_search)

    @property
    def provisional(self) -> np.ndarray:
        """For each row, whether it is a first estimate by a run that stopped in its search."""
        return self._filled & self.from_search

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
        """The lowest log10 P within the run's limits whose error is small enough."""
        reliable = self.log10_p[(self.log10_p_err <= self.tolerance) & self.inside]
        return float(reliable.min()) if len(reliable) else None

    @property
    def warnings(self) -> list[str]:
        return self.problems + self.caveats

    @property
    def verdict(self) -> str:
        return " ".join(
            filter(None, ["This run is unfinished." * (not self.complete), *self._findings()])
        )

    def _findings(self) -> list[str]:
        limits = [f"The result does not reach --depth, as {text}." for text in self.limits.values()]
        if not len(self.work):
            return ["There is no result yet.", *limits]
        if self.problems:
            return ["Do not trust this result as it stands: see the warnings.", *limits]
        if not (rows := self.trusted | self.provisional).any():
            return [*limits, "No check fails, but no row has enough samples to be trusted."]
        covered = coverage_text(
            self.work[rows], self.log10_p[rows], self._widths[rows], self.limits
        )
        if self.from_search:
            return [
                "It stopped in its search, so no row is trusted yet.",
                f"There are provisional rows {covered}.",
                "They can be too low by more than their errors.",
                *limits,
            ]
        passes = "The result passes every check"
        if self.limits or not self.complete:
            passes = (
                "Within that limit, no check fails" if self.limits else "So far, no check fails"
            )
        exact = "It agrees with the exact curve."
        if not self.agrees_with_exact:
            exact = "There was no exact curve to check it against."
        rough = f"As --error allows, trusted rows have errors up to {self.tolerance:g} in log10 P."
        return [
            *limits,
            f"{passes} {covered}.",
            rough * bool(self.log10_p_err[rows].max() > RELIABLE),
            exact,
            "Mind the warnings." * bool(self.caveats),
            self.searched,
        ]

    @property
    def _widths(self) -> np.ndarray:
        if self.work_low is None or self.work_high is None:
            return np.zeros(len(self.work))
        return self.work_high - self.work_low


def coverage_text(
    work: np.ndarray, log10_p: np.ndarray, widths: np.ndarray, limited: Container[str]
) -> str:
    """Which range of W these rows cover, and how far down in P they go.

    The depth of a `limited` side is left out, because its warning gives it.
    """
    order = np.argsort(work)
    work, log10_p, widths = work[order], log10_p[order], widths[order]
    text = f"for W from {work[0]:.5g} to {work[-1]:.5g}"
    steps = np.diff(work)
    if len(steps):
        gaps = steps - (widths[1:] + widths[:-1]) / 2
        if gaps[i := gaps.argmax()] > max(GAP_SHARE * np.ptp(work), GAP_STEPS * np.median(steps)):
            low, high = work[i] + widths[i] / 2, work[i + 1] - widths[i + 1] / 2
            text += f" (but not between {low:.5g} and {high:.5g})"
    depths = [
        f"10^{log10_p[end]:.1f} at {side} W"
        for side, end in (("low", 0), ("high", -1))
        if side not in limited
    ]
    if log10_p[lowest := log10_p.argmin()] < log10_p[[0, -1]].min() - VALLEY:
        depths = [f"10^{log10_p[lowest]:.1f} in a valley at W = {work[lowest]:.5g}"]
    return f"{text}, down to {' and '.join(depths)}" if depths else text
