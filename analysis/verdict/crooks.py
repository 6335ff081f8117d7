"""Crooks' relation, P_F(W) / P_R(-W) = e^((W - Delta F) / T), for a pull and its reverse.

Both have the same k for opposite work, so the two distributions are compared at equal k.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from zipper_mpi.reweighting.estimates import Estimate

from ..result import Analysis, Summary
from .common import largest_deviation, window_starts

NOWHERE = -1e7  # ln of the weight of a value that only one direction has seen


@dataclass
class Crooks:
    work: np.ndarray  # of the forward pull, at the values that both have sampled well
    log_ratio: np.ndarray
    log_ratio_err: np.ndarray
    temperature: float
    summary: Summary


def compare(forward: Analysis, reverse: Analysis) -> Crooks | None:
    """Test the relation and estimate Delta F. None if the two runs have no range in common."""
    assert forward.model and forward.glued and reverse.glued
    unit, temperature = forward.runs[0].unit, forward.model.temperature
    both = forward.glued, reverse.glued
    common, *places = np.intersect1d(both[0].values, both[1].values, return_indices=True)
    counts = np.minimum(*(glued.counts[place] for glued, place in zip(both, places, strict=True)))
    if counts.sum() < 200 or not all(glued.covers(0) for glued in both):
        return None
    totals = [glued.log_sums() for glued in both]
    reduced = [unit * glued.values / temperature for glued in both]
    inside = [
        np.where((g.values >= common[0]) & (g.values <= common[-1]), 0, NOWHERE) for g in both
    ]

    # Bennett's acceptance ratio, on the glued distributions and over their common range.
    def factors(guess: float) -> list[np.ndarray]:
        return [
            log_expit(s * (guess - w)) + i for s, w, i in zip((1, -1), reduced, inside, strict=True)
        ]

    def imbalance(guess: float) -> float:
        sums = [
            logsumexp(glued.log_weights(factor)) - total.value[0]
            for glued, factor, total in zip(both, factors(guess), totals, strict=True)
        ]
        return float(sums[0] - sums[1])

    reach = abs(imbalance(0)) + 1  # the imbalance rises with a slope of about 1
    while imbalance(-reach) * imbalance(reach) > 0:
        reach *= 2
    reduced_f = brentq(imbalance, -reach, reach, xtol=1e-12)
    sums = [
        g.log_sums(f) - total for g, f, total in zip(both, factors(reduced_f), totals, strict=True)
    ]
    balance = _difference(sums[0], sums[1])

    # In windows of k, weigh each k by how often both runs can see it.
    cuts, windows = common[window_starts(counts)], []
    for side, glued in enumerate(both):
        x, work = glued.values, reduced[side]
        densities = [
            g.mixture.log_density(x) + t.value[0] for g, t in zip(both, totals, strict=True)
        ]
        weight = -np.logaddexp(-densities[0], work - reduced_f - densities[1]) + inside[side]
        starts = np.append(0, np.searchsorted(x, cuts[1:]))
        windows.append(glued.log_sums(weight + side * (work - reduced_f), starts) - totals[side])
    residuals = _difference(windows[0], windows[1])
    residuals.influences -= balance.influences
    blocks = min(total.influences.shape[1] for total in totals)
    deviation, limit = largest_deviation(residuals, 3 / counts.sum(), blocks)

    delta_f, error = temperature * reduced_f, temperature * balance.error.item()
    summary = {
        "holds": deviation <= limit,
        "largest_deviation": deviation,
        "deviation_limit": limit,
        "delta_f": delta_f,
        "delta_f_err": error,
        "delta_f_exact": forward.distribution.delta_f_exact,
    }
    for side, (name, sign) in enumerate((("forward", 1), ("reverse", -1))):
        mean, zero = both[side].mean(), Estimate(np.zeros(1), 0 * totals[1 - side].influences)
        signed = _difference(mean, zero) if side == 0 else _difference(zero, mean)
        # Delta F falls where the imbalance rises, so its influences are minus the balance's.
        influences = unit * signed.influences + sign * temperature * balance.influences
        dissipated = Estimate(unit * signed.value - sign * delta_f, influences)
        summary[f"dissipated_work_{name}"] = dissipated.value.item()
        summary[f"dissipated_work_{name}_err"] = dissipated.error.item()

    rows = [place[counts >= 10] for place in places]
    a, b = forward.distribution, reverse.distribution
    log_ratio = (a.log10_p[rows[0]] - b.log10_p[rows[1]]) * np.log(10)
    errors = np.hypot(a.log10_p_err[rows[0]], b.log10_p_err[rows[1]]) * np.log(10)
    return Crooks(a.work[rows[0]], log_ratio, errors, temperature, summary)


def _difference(a: Estimate, b: Estimate) -> Estimate:
    """a - b for independent runs, whose blocks stand side by side."""
    return Estimate(a.value - b.value, np.hstack([a.influences, -b.influences]))
