"""Is each rung's series long enough, and steady?"""

import numpy as np

from zipper_mpi.numerics.autocorrelation import integrated_time

from ..gluing.rungs import Rung
from .common import listed

FEWEST_INDEPENDENT = 50
LONGER = "run longer (in the sampler, raise --samples)"


def series_problems(rungs: list[Rung]) -> list[str]:
    short = [rung.name for rung in rungs if is_short(rung)]
    drifting = [r.name for r in rungs if r.counts is None and not is_short(r) and drifts(r)]
    findings = [
        (short, f"have fewer than {FEWEST_INDEPENDENT} independent samples; {LONGER}"),
        (drifting, "drift between their first and second half; run longer, or less deep"),
    ]
    return [f"the rungs at theta = {listed(names)} {text}" for names, text in findings if names]


def is_short(rung: Rung) -> bool:
    return rung.size / rung.tau < FEWEST_INDEPENDENT


def drifts(rung: Rung) -> bool:
    """Whether the means of the two halves differ by 5.5 standard errors."""
    series = rung.clipped()
    early, late = np.array_split(series / (series.max() or 1), 2)
    excess = abs(early.mean() - late.mean()) * np.sqrt(rung.size) / (2 * 5.5)
    spread = np.append(early, late).std()
    # A drift inflates the whole series' tau, and would hide behind it.
    return excess > spread and excess > spread * np.sqrt(
        min(rung.bulk_tau, 2 * integrated_time(late))
    )
