"""The statistical tests behind the verdict. Each finding says what to change."""

import numpy as np
from scipy.special import chdtri, logsumexp, softmax, stdtrit

from .gluing.estimates import Estimate, Glued
from .rungs import Rung

FALSE_ALARMS = 0.003  # the chance that one test rejects a correct run
THIN = 0.03  # an overlap
FEWEST_INDEPENDENT = 50
LONGER = "run longer (in the sampler, raise --samples)"


def listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def gap_problems(rungs: list[Rung], overlap: np.ndarray, linked: np.ndarray) -> list[str]:
    def pairs(which: np.ndarray) -> str:
        return "; ".join(
            f"{rungs[i].theta} and {rungs[i + 1].theta}" for i in np.flatnonzero(which)
        )

    problems = []
    if not linked.all():
        problems.append(
            f"no overlap between the rungs at theta = {pairs(~linked)}, so nothing beyond a gap "
            "is glued; add rungs between them (in the sampler, more --rungs)"
        )
    if (thin := linked & (overlap < THIN)).any():
        problems.append(
            f"the rungs at theta = {pairs(thin)} barely overlap, so the error bars beyond them "
            "are rough; add rungs between them"
        )
    return problems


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


def grid_problems(rungs: list[Rung], glued: Glued) -> list[str]:
    """Tables of counts that lack values of which the others predict many: their bins differ."""
    odd = []
    for rung in rungs:
        if rung.counts is not None:
            expected = rung.size * softmax(glued.log_weights(rung.tilt * glued.values))
            missing = (expected >= 20) & ~np.isin(glued.values, rung.values[rung.counts > 0])
            if expected[missing].sum() > 0.05 * rung.size:
                odd.append(rung.theta)
    text = "lack values that their neighbours have; all histograms must use the same bins"
    return [f"the counts at theta = {listed(odd)} {text}"] if odd else []


def window_starts(counts: np.ndarray, most: int = 60) -> np.ndarray:
    """Cut the values into windows of about equal counts, of some hundreds at least."""
    before = np.cumsum(counts) - counts
    windows = int(np.clip(counts.sum() // 400, 1, most))
    starts = np.unique(np.searchsorted(before, np.arange(windows) / windows * counts.sum()))
    starts = starts[starts < len(counts)]
    return starts[(np.add.reduceat(counts, starts) >= 200) | (starts == 0)]


def largest_deviation(residuals: Estimate, floor: float, blocks: int) -> tuple[float, float]:
    """The largest residual, or step between neighbours, in standard errors; and its limit.

    Residuals at different values share the offsets' errors, so no chi-square applies. The limit is
    Bonferroni's, for Student's t, and holds whatever the correlation.
    """
    both = [residuals, residuals[1:] - residuals[:-1]]
    scores = np.concatenate([np.abs(r.value) / np.hypot(r.error, floor) for r in both])
    return float(scores.max()), float(-stdtrit(blocks - 1, FALSE_ALARMS / len(scores)))


def compare_with_exact(
    glued: Glued, log_exact: np.ndarray, tau: float
) -> tuple[bool, float, float]:
    """Whether the samples fit the exact ln P(k) for k = 0, 1, ...; the deviation and its limit.

    Counts are compared with those that the exact curve predicts, unseen values included.
    """
    seen = glued.values.astype(np.int64)
    k = np.arange(seen[0], seen[-1] + 1)
    tilt = float(np.clip(0, glued.tilts[0], glued.tilts[-1]))  # where both can be normalised
    total = glued.log_sums(tilt * glued.values)
    exact_total = logsumexp(log_exact[k] + tilt * k) if tilt else 0.0
    log_expected = log_exact[k] - exact_total + glued.mixture.log_density(k * 1.0) + total.value

    starts = window_starts(glued.counts)
    observed = glued.log_sums(glued.log_density, starts)
    predicted = np.logaddexp.reduceat(log_expected, seen[starts] - k[0])
    residuals = observed - Estimate(predicted, total.influences)
    deviation, limit = largest_deviation(residuals, 3 / glued.counts.sum(), total.influences.size)

    # Within the windows, the counts must scatter as counts do: that finds a fault at single k.
    window = np.searchsorted(seen[starts], k, side="right") - 1
    expected, counts = np.exp(log_expected + residuals.value[window]), np.zeros(len(k))
    counts[seen - k[0]] = glued.counts
    ample = expected >= 10
    scatter = ((counts - expected)[ample] ** 2 / expected[ample]).sum()
    smooth = scatter <= max(tau, 1.2) * chdtri(max(ample.sum(), 1), FALSE_ALARMS)
    return bool(deviation <= limit and smooth), deviation, limit
