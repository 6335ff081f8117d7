"""A glued distribution, as users get it."""

import math
from dataclasses import dataclass, field

import numpy as np

LN10 = math.log(10)
RELIABLE = 0.25  # the largest error of log10 P that counts towards the depth


@dataclass
class Distribution:
    """A glued work distribution. Its arrays are the columns of distribution.csv, and its other
    public fields the entries of summary.json. What does not apply is None.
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
        exact = " It agrees with the exact curve." if self.agrees_with_exact else ""
        limits = " Mind the warnings." if self.caveats else ""
        return f"The result passes every check, down to 10^{self.depth:.1f}.{exact}{limits}"
