"""Is each rung's series long enough, and steady?"""

import numpy as np

from zipper_mpi.numerics.autocorrelation import integrated_time

from ..gluing.rungs import Rung
from .common import listed

FEWEST_INDEPENDENT = 50
NEIGHBOURS = 5  # on each side, whose median shows what a rung's noisy estimate of tau should be
CHANCE_FACTOR = 5  # from 100 independent samples, tau comes out this much too long once in 20,000
LONGER = "run longer (in the sampler, raise --samples)"


def series_problems(rungs: list[Rung]) -> list[str]:
    judged = list(zip(rungs, are_short(rungs), strict=True))
    short = [rung.name for rung, few in judged if few]
    drifting = [
        rung.name for rung, few in judged if rung.counts is None and not few and drifts(rung)
    ]
    findings = [
        (short, f"have fewer than {FEWEST_INDEPENDENT} independent samples; {LONGER}"),
        (drifting, "drift between their first and second half; run longer, or less deep"),
    ]
    return [f"the rungs at theta = {listed(names)} {text}" for names, text in findings if names]


def are_short(rungs: list[Rung]) -> list[bool]:
    """For rungs in order, whether each has too few independent samples.

    Among many rungs, some estimate of tau is far too long by chance. So a series is excused if the
    rungs around it are long enough, and it differs from them by no more than chance allows.
    """
    independent, short = np.array([rung.size / rung.tau for rung in rungs]), []
    for i, rung in enumerate(rungs):
        first = max(0, min(i - NEIGHBOURS, len(rungs) - 2 * NEIGHBOURS - 1))
        usual = min(np.median(independent[first : first + 2 * NEIGHBOURS + 1]), rung.size)
        excused = (
            rung.counts is None and FEWEST_INDEPENDENT <= usual <= CHANCE_FACTOR * independent[i]
        )
        short.append(bool(independent[i] < FEWEST_INDEPENDENT and not excused))
    return short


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
