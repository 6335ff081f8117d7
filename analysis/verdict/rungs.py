"""Checks of the rungs: do they overlap, is each long and steady, and do they fit their biases?

Whatever P is, the log-ratio of two rungs' densities is a constant plus d(x), the difference of
their biases (M. R. Shirts, J. Chem. Theory Comput. 9, 909, 2013). A logistic regression tests the
factor of d, which must be 1. Its score weighs each sample by its rank, not by its value, so that a
rare and distant peak cannot raise an alarm.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax, stdtrit

from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.mbar import Mbar

from ..reweighting.rungs import RungSamples

THIN = 0.03  # the least share of their area that two neighbours' histograms must have in common

FEWEST_INDEPENDENT = 50
NEIGHBOURS = 5  # rungs on each side, with whose median a rung's noisy estimate of tau is compared
CHANCE_FACTOR = 5  # from 100 independent samples, tau comes out this much too long once in 20,000
LONGER = "run longer (in the sampler, raise --samples)"
_AGAIN = "run longer, or repeat the run with another --seed"
PAIR_LIMIT, JOINT_LIMIT = 5.0, 4.0  # standard errors
CELLS = 500  # for each rung of a pair
# A rung fails if this share of its samples is missing from one side of a value, and by so many
# standard errors. Across a thin overlap, such a share can shift log10 P by 0.1.
MISSING_SHARE, MISSING_LIMIT = 0.03, 5.5


def gap_problems(rungs: list[RungSamples], overlap: np.ndarray, linked: np.ndarray) -> list[str]:
    def pairs(which: np.ndarray) -> str:
        return "; ".join(f"{rungs[i].name} and {rungs[i + 1].name}" for i in np.flatnonzero(which))

    problems = []
    if (sparse := ~linked & (overlap >= THIN)).any():
        problems.append(
            f"too few samples lie where the rungs at theta = {pairs(sparse)} overlap, so nothing "
            "beyond them is used; run longer, or add rungs between them"
        )
    if (apart := ~linked & (overlap < THIN)).any():
        problems.append(
            f"no overlap between the rungs at theta = {pairs(apart)}, so nothing beyond a gap "
            "is used; add rungs between them (in the sampler, more --rungs)"
        )
    if (thin := linked & (overlap < THIN)).any():
        problems.append(
            f"the rungs at theta = {pairs(thin)} barely overlap, so the error bars beyond them "
            "are rough; add rungs between them"
        )
    return problems


def series_problems(rungs: list[RungSamples]) -> list[str]:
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


def are_short(rungs: list[RungSamples]) -> list[bool]:
    """For rungs in order, whether each has too few independent samples.

    Among many rungs, some estimate of tau is far too long by chance. So a rung that seems short
    still passes if the rungs around it are long enough, and its tau exceeds theirs by no more than
    chance allows.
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


def drifts(rung: RungSamples) -> bool:
    """Whether the means of the two halves differ by 5.5 standard errors."""
    series = rung.clipped()
    early, late = np.array_split(series / (series.max() or 1), 2)
    excess = abs(early.mean() - late.mean()) * np.sqrt(rung.size) / (2 * 5.5)
    spread = np.append(early, late).std()
    # A drift inflates the whole series' tau and so its own error bar. Hence the late half's tau.
    return excess > spread and excess > spread * np.sqrt(
        min(rung.bulk_tau, 2 * integrated_time(late))
    )


def missing_scores(rungs: list[RungSamples], mbar: Mbar) -> np.ndarray:
    """For each rung: by how many errors its distribution differs from P(x) times its bias."""
    expected, scores = np.zeros(len(rungs)), np.zeros(len(rungs))
    for points, ours, shares, _ in mbar.mixture.pieces(mbar.values):
        sums = expected[ours, None] + np.cumsum(shares * mbar.counts[points], axis=1)
        expected[ours], cuts = sums[:, -1], np.linspace(0, sums.shape[1] - 1, 16).astype(int)
        for number, below in zip(range(len(rungs))[ours], sums[:, cuts], strict=True):
            rung = rungs[number]
            both = np.array([below, rung.count_up_to(mbar.values[points][cuts])]) / rung.size
            if (large := abs(both[0] - both[1]) > MISSING_SHARE).any():
                variance = np.maximum((both * (1 - both)).max(axis=0), MISSING_SHARE / 2)
                errors = np.sqrt(variance * rung.bulk_tau / rung.size)
                scores[number] = max(scores[number], (abs(both[0] - both[1]) / errors)[large].max())
    return scores


def missed_peak_problems(rungs: list[RungSamples], mbar: Mbar) -> list[str]:
    """A bias may favour a distant peak that its chain never reaches. Its neighbours cannot tell."""
    names = [rungs[i].name for i in np.flatnonzero(missing_scores(rungs, mbar) > MISSING_LIMIT)]
    found = "miss values that the others show their bias to favour, such as a distant peak"
    return [f"the rungs at theta = {listed(names)} {found}; {_AGAIN}"] if names else []


def grid_problems(rungs: list[RungSamples], mbar: Mbar) -> list[str]:
    """Find histograms with other bins: they lack values of which the rest predict many counts."""
    odd = []
    for rung in rungs:
        if rung.counts is not None:
            expected = rung.size * softmax(
                mbar.log_weights(rung.bias.change(rung.mean, mbar.values))
            )
            missing = (expected >= 20) & ~np.isin(mbar.values, rung.values[rung.counts > 0])
            if expected[missing].sum() > 0.05 * rung.size:
                odd.append(rung.name)
    text = "lack values that their neighbours have; all histograms must use the same bins"
    return [f"the counts at theta = {listed(odd)} {text}"] if odd else []


@dataclass
class _Pair:
    """The samples of two neighbouring rungs, counted in common cells."""

    counts: np.ndarray  # shape (2, cells)
    difference: np.ndarray  # d in each cell
    rounding: float  # by how much values that were rounded after sampling can lower the factor

    def score(self, factor: float) -> tuple[float, float, float, float]:
        """The score, its derivative by the true factor, and its variance from each rung."""
        total, logits = self.counts.sum(axis=0), factor * self.difference
        rank = (np.cumsum(total) - total / 2) / total.sum()
        # The regression's constant must predict the upper rung's number of samples.
        reach = 40 + 2 * np.abs(logits).max()
        offset = brentq(
            lambda c: total @ expit(logits + c) - self.counts[1].sum(), -reach, reach, disp=False
        )
        upper = expit(logits + offset)
        weight = total * upper * (1 - upper)
        rank -= weight @ rank / (weight.sum() + 1e-300)
        score = (self.counts[1] - total * upper) @ rank
        spreads = weight * rank**2
        return score, weight @ (rank * self.difference), spreads @ upper, spreads @ (1 - upper)


def _pair(a: RungSamples, b: RungSamples, rounded: bool) -> _Pair:
    edges = np.unique(np.concatenate([r.table[0][:: len(r.table[0]) // CELLS + 1] for r in (a, b)]))
    counts, sums = np.zeros((2, len(edges))), np.zeros(len(edges))
    for row, (values, numbers) in zip(counts, (a.table, b.table), strict=True):
        cells = np.searchsorted(edges, values, side="right") - 1
        row += np.bincount(cells, numbers, len(edges))
        difference = b.bias.change(a.mean, values) - a.bias.change(a.mean, values)
        sums += np.bincount(cells, numbers * difference, len(edges))
    grid = np.diff(edges).min() if rounded and len(edges) > 1 else 0.0
    rounding = min(0.15, (grid / (min(a.spread, b.spread) or grid or 1)) ** 2 / 9)
    return _Pair(counts, sums / counts.sum(axis=0), rounding)


class _Joint(NamedTuple):
    step: float  # the change of the factor that fits all pairs best
    error: float
    deviation: float  # in standard errors
    scatter: float  # the pairs' chi-square about it, for each degree of freedom


@dataclass
class _Fit:
    """The pairs' scores at one factor, as arrays over the pairs."""

    scores: np.ndarray
    slopes: np.ndarray
    variances: np.ndarray  # shape (pairs, 2)
    rounding: np.ndarray

    def deviations(self) -> np.ndarray:
        """Of each pair, in standard errors."""
        allowed = np.where(self.scores * self.slopes < 0, self.rounding * np.abs(self.slopes), 0)
        # One sample more or less on each side is always within chance.
        return (np.abs(self.scores) - allowed) / np.sqrt(self.variances.sum(axis=1) + 1)

    def joint(self) -> _Joint:
        variances = self.variances.sum(axis=1) + 1
        weights = self.slopes / variances
        if not (information := weights @ self.slopes) > 0:
            return _Joint(0.0, 0.0, 0.0, 1.0)
        step = weights @ self.scores / information
        # Two pairs share each rung. Its two parts are taken to be fully correlated.
        parts = np.abs(weights)[:, None] * np.sqrt(self.variances + 0.5)
        error = np.linalg.norm(np.append(parts[:, 0], 0) + np.append(0, parts[:, 1])) / information
        allowed = (step < 0) * weights @ (self.slopes * self.rounding) / information
        scatter = ((self.scores - step * self.slopes) ** 2 / variances).sum() / max(
            len(parts) - 1, 1
        )
        return _Joint(step, error, (abs(step) - allowed) / error, scatter)


def _fit(pairs: list[_Pair], factor: float, taus: np.ndarray) -> _Fit:
    table = np.array([pair.score(factor) for pair in pairs])
    variances = table[:, 2:] * np.c_[taus[:-1], taus[1:]]
    return _Fit(table[:, 0], table[:, 1], variances, np.array([pair.rounding for pair in pairs]))


def slope_problems(rungs: list[RungSamples], rounded: bool) -> list[str]:
    """`rounded` allows for values that were rounded or binned after they were sampled."""
    pairs = [_pair(a, b, rounded) for a, b in zip(rungs, rungs[1:], strict=False)]
    if not pairs:
        return []
    fit = _fit(pairs, 1.0, np.array([rung.tau for rung in rungs]))
    *_, deviation, scatter = fit.joint()
    if deviation <= JOINT_LIMIT and fit.deviations().max() <= PAIR_LIMIT:
        return []
    unknown = rungs[0].counts is not None and rungs[0].stated_tau is None
    # Counts without --tau have no known errors. Two tests remain: one takes the errors from the
    # pairs' scatter, and the other assumes the longest tau that a sound run can have.
    gross = (
        unknown
        and len(pairs) > 2
        and deviation > -stdtrit(len(pairs) - 1, 1e-4) * max(scatter, 1) ** 0.5
    )
    # A short rung has a problem of its own, and no reliable tau. It counts as one sample here.
    taus = np.where(
        are_short(rungs), [r.size for r in rungs], [_longest_tau(r, unknown) for r in rungs]
    )
    fit = _fit(pairs, 1.0, taus)
    failing = fit.deviations() > PAIR_LIMIT
    if gross or fit.joint().deviation > JOINT_LIMIT:
        factor = 1.0
        for _ in range(12):  # damped Newton steps towards the factor that fits best
            fitted = _fit(pairs, factor, taus)
            factor += float(np.clip(fitted.joint().step, -1, 1)) * max(1, abs(factor)) / 2
        if not failing.any() or fitted.deviations().max() <= PAIR_LIMIT:
            return [
                f"the rungs contradict their biases, and would fit with every theta multiplied by "
                f"{1 / factor:.3f} +- {fitted.joint().error / factor**2:.2g}; "
                "check kT, the units of theta and the sign of the bias"
            ]
    return _blame(rungs, failing)


def _longest_tau(rung: RungSamples, unknown: bool) -> float:
    return max(1, rung.size / FEWEST_INDEPENDENT) if unknown else rung.bulk_tau


def _blame(rungs: list[RungSamples], failing: np.ndarray) -> list[str]:
    """Name the rungs that contradict both neighbours, and the pairs where it could be either."""
    guilty = np.append(False, failing) & np.append(failing, False)
    names = [rung.name for rung, bad in zip(rungs, guilty, strict=True) if bad]
    unclear = np.flatnonzero(failing & ~guilty[:-1] & ~guilty[1:])
    pairs = [f"{rungs[i].name} and {rungs[i + 1].name}" for i in unclear]
    return [
        f"the rungs at theta = {listed(found)} contradict {whom}; check their theta, and that "
        "they are in equilibrium"
        for found, whom in ((names, "their neighbours"), (pairs, "each other"))
        if found
    ]


def listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
