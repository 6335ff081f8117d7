"""Checks of each rung's series."""

import numpy as np

from ..gluing.estimates import Glued
from ..gluing.rungs import Rung
from .common import listed

FEWEST_INDEPENDENT = 50
LONGER = "run longer (in the sampler, raise --samples)"


def series_problems(rungs: list[Rung], glued: Glued) -> list[str]:
    """Rungs that are too short, that drift, or that contradict their neighbours."""
    short, drifting, odd = [], [], []
    for rung, expected in zip(rungs, glued.rung_means, strict=True):
        if rung.size / rung.tau < FEWEST_INDEPENDENT:
            short.append(rung.theta)
        elif rung.counts is None and rung.spread:
            error = rung.spread * np.sqrt(rung.tau / rung.size)
            early, late = np.array_split(rung.values - rung.mean, 2)
            # A drift inflates the whole series' tau, and would hide behind it.
            steady = np.sqrt(min(rung.tau, 2 * Rung(0, "", late).tau) / rung.tau)
            if abs(early.mean() - late.mean()) > 5.5 * 2 * error * steady:
                drifting.append(rung.theta)
            elif abs(rung.mean - expected) > 5.5 * error + 1e-12 * abs(expected):
                odd.append(rung.theta)
    findings = [
        (short, f"have fewer than {FEWEST_INDEPENDENT} independent samples; {LONGER}"),
        (drifting, "drift between their first and second half; run longer, or less deep"),
        (odd, "contradict their neighbours; check their theta and the sign of the bias"),
    ]
    return [f"the rungs at theta = {listed(names)} {text}" for names, text in findings if names]
