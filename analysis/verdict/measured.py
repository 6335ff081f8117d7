"""Delta F from lists of measured work, and the checks of those lists.

All work is in units of kT, and reverse work has its own sign. By Crooks' relation, the log-odds
that a value of W comes from a forward pull rise with slope 1. So the relation is tested by logistic
regression, which needs no bins.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from zipper_mpi.numerics.autocorrelation import integrated_time

from ..reweighting.free_energy import JarzynskiError, Law, solve_bennett

WIDEST_NORMAL = 100.0  # kT; normal work of this spread already needs 10^2000 pulls
LINEAR = 1e-4  # kT; in so narrow a range e^-W is linear, and rounding would dominate its sums

FEWEST_PULLS = 20
LEAST_SHARED = 1.5  # of `Bennett.shared`; below this, Bennett's error bar is itself unreliable
MOST_ONE_WAY_ERROR = 0.8  # kT; it is below 1 because a list that missed its tail looks too narrow
LIMIT = 3.1  # standard errors; chance exceeds it once in 500
# kT. Work of this spread dissipates under 1e-8 kT, or some 500,000 kT: no experiment's is like it.
NARROWEST, WIDEST = 1e-4, 1e3
NARROW = 0.05  # kT; work of a usual spread looks this narrow in eV
ROUNDING = 1e-6  # of a value that was computed in single precision
SKEW_FACTOR = 5  # by which skewed work or another kT may change the work that a cycle takes


@dataclass
class Jarzynski:
    delta_f: float
    error: float  # the standard deviation
    bias: float  # by how much such an estimate is too high on average


@dataclass
class Bennett:
    delta_f: float
    error: float
    shared: float  # sum of p (1 - p), with p the chance that a value came from a forward pull


def jarzynski(work: np.ndarray, tau: float = 1) -> Jarzynski:
    """-ln <e^-W>, with the bias and error that it would have for normally distributed work.

    The normal's width is that of the lower half of the values. Their own scatter cannot show the
    tail that was never drawn, so it only sets a least error.
    """
    size = len(work)
    delta_f = work.min() - np.log1p(np.expm1(work.min() - work).mean())
    own = np.expm1(delta_f - work).std(ddof=1) * np.sqrt(tau / size)
    lower = np.sort(work - np.median(work))[: size // 2]
    spread = float(np.sqrt(np.mean(lower**2)))
    pulls = max(size / tau, 1)
    # A list that missed the tail has both a high estimate and a narrow spread, so the error is
    # that of a spread one standard error wider.
    error = _if_normal(spread * (1 + pulls**-0.5), pulls)[1]
    return Jarzynski(float(delta_f), max(error, float(own)), _if_normal(spread, pulls)[0])


def _if_normal(spread: float, pulls: float) -> tuple[float, float]:
    """The bias and the error of Jarzynski's estimate for normally distributed work."""
    if spread < LINEAR:
        return spread**2 / 2 / pulls, spread / pulls**0.5
    capped = min(spread, WIDEST_NORMAL)
    z = np.linspace(-capped - 9, 9, 2000 + int(5 * capped**2))
    bias, error = JarzynskiError(Law(capped * z, -(z**2) / 2).tidy())(np.log(pulls))
    return bias + (spread**2 - capped**2) / 2, error


def bennett(forward: np.ndarray, reverse: np.ndarray) -> Bennett:
    """The acceptance ratio, with the variance 1 / sum p (1 - p) - 1 / n_F - 1 / n_R."""
    odds, both = np.log(len(forward) / len(reverse)), np.append(forward, -reverse)
    if np.ptp(both) < LINEAR:
        shared, offsets = len(forward) * len(reverse) / len(both), both - both[0]
        return Bennett(
            float(both[0] + offsets.mean()), float(offsets.std() / len(both) ** 0.5), shared
        )
    delta_f = float(solve_bennett((forward + odds, 0 * forward), (reverse - odds, 0 * reverse)))
    z = both - delta_f + odds
    shared = float(expit(z) @ expit(-z))
    variance = 1 / max(shared, 1e-300) - 1 / len(forward) - 1 / len(reverse)
    return Bennett(delta_f, float(np.sqrt(max(variance, 0))), shared)


def log_ratio(forward: np.ndarray, reverse: np.ndarray) -> tuple[np.ndarray, ...]:
    """For bins that both directions fill: W, ln[P_F(W) / P_R(-W)] and its error.

    By Crooks' relation, a bin's ratio must be plotted at W = ln <e^W> over its reverse values, or
    equally at -ln <e^-W> over its forward ones. Plotted at the bin's centre, the line is too flat.
    """
    sides = forward, -reverse
    both = np.concatenate(sides)
    inside = both[(both >= max(map(np.min, sides))) & (both <= min(map(np.max, sides)))]
    bins = int(np.clip(np.sqrt(len(inside)) / 1.3, 1, 25))
    edges, rows = np.quantile(inside, np.linspace(0, 1, bins + 1)), []
    edges[-1] = np.nextafter(edges[-1], np.inf)
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        a, b = (side[(low <= side) & (side < high)] for side in sides)
        if len(a) and len(b):
            places = np.log(len(a)) - logsumexp(-a), logsumexp(b) - np.log(len(b))
            ratio = np.log(len(a) / len(forward) * len(reverse) / len(b))
            place = np.average(places, weights=(len(a), len(b)))
            rows.append((place, ratio, np.sqrt(1 / len(a) + 1 / len(b))))
    return tuple(np.reshape(rows, (-1, 3)).T)


@dataclass
class CrooksFit:
    slope: float
    slope_err: float
    slope_deviation: float  # from 1, in standard errors, by the ratio of likelihoods
    curvature_deviation: float  # from a straight line, likewise

    @property
    def holds(self) -> bool:
        return max(self.slope_deviation, self.curvature_deviation) <= LIMIT


def correlation_time(work: np.ndarray) -> float:
    """tau of successive pulls, or 1 if chance explains it or the list was sorted."""
    steps, centred = np.diff(work), work - work.mean()
    if (steps >= 0).all() or (steps <= 0).all() or is_constant(work):
        return 1.0
    centred /= np.abs(centred).max()
    neighbours = centred[1:] @ centred[:-1] / (centred @ centred)
    return integrated_time(work) if neighbours * np.sqrt(len(work)) > LIMIT else 1.0


def is_constant(work: np.ndarray) -> bool:
    return bool(np.ptp(work) <= min(ROUNDING * np.abs(work).max(), NARROWEST))


def is_reversible(forward: np.ndarray, reverse: np.ndarray) -> bool:
    return is_constant(np.append(forward, -reverse))


def unit_problems(work: list[np.ndarray]) -> list[str]:
    spreads = [one.std() for one in work if not is_constant(one)]
    return [
        f"the spread of the work is {spread:.2g} kT, which is absurd; give --kt in the unit of the "
        "files (at 300 K, kT is 4.14e-21 J, 4.14 pN nm or 2494 J/mol)"
        for spread in spreads
        if not NARROWEST <= spread <= WIDEST
    ][:1]


def narrow_caveats(work: list[np.ndarray]) -> list[str]:
    if all(map(is_constant, work)):
        return ["every pull took the same work, as only a reversible one does; check the column"]
    if len(work) == 1 and NARROWEST <= work[0].std() < NARROW:
        return [f"the spread of the work is only {work[0].std():.2g} kT; check --kt"]
    return []


def overlap(forward: np.ndarray, reverse: np.ndarray) -> bool:
    return bool(forward.min() <= -reverse.min() and -reverse.max() <= forward.max())


def fit_crooks(forward: np.ndarray, reverse: np.ndarray, tau: float = 1) -> CrooksFit | None:
    """None if the two directions have no range in common, or are one and the same value."""
    work = np.append(forward, -reverse)
    if not overlap(forward, reverse) or is_reversible(forward, reverse):
        return None
    sign = np.append(np.ones(len(forward)), -np.ones(len(reverse)))
    work -= bennett(forward, reverse).delta_f
    exact = log_expit(sign * (work + np.log(len(forward) / len(reverse)))).sum()
    scale = work.std()
    powers = np.vander((work - work.mean()) / scale, 3, increasing=True)
    line, weights, covariance = _logistic(powers[:, :2], sign)
    curved = _logistic(powers, sign)[0]
    deviations = np.sqrt(2 * np.maximum([line - exact, curved - line], 0) / tau).tolist()
    error = float(np.sqrt(abs(covariance[1, 1]) * tau) / scale)
    return CrooksFit(float(weights[1] / scale), error, *deviations)


def _logistic(terms: np.ndarray, sign: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The greatest log-likelihood, its coefficients and their covariance, by Newton steps."""
    signed, weights = terms * sign[:, None], np.zeros(terms.shape[1])
    best = -len(sign) * np.log(2)
    for _ in range(60):
        miss = expit(-signed @ weights)
        covariance = np.linalg.pinv(terms.T * (miss * (1 - miss)) @ terms)
        step = covariance @ (miss @ signed)
        while (value := log_expit(signed @ (weights + step)).sum()) < best - 1e-9:
            step /= 2
        weights, gain, best = weights + step, value - best, value
        if gain < 1e-8:
            break
    return float(best), weights, covariance


def one_way_problems(estimate: Jarzynski) -> list[str]:
    if np.hypot(estimate.bias, estimate.error) <= MOST_ONE_WAY_ERROR:
        return []
    return [
        f"too few pulls for so wide a spread: Jarzynski's estimate is too high by about "
        f"{estimate.bias:.2g} kT; pull more slowly or more often, add reverse pulls, and check --kt"
    ]


def two_way_problems(
    forward: np.ndarray, reverse: np.ndarray, fit: CrooksFit | None, kt: float, tau: float = 1
) -> list[str]:
    problems: list[str] = []
    if is_reversible(forward, reverse):
        return problems
    if fit is None and forward.mean() + reverse.mean() > 0:
        problems.append(
            "the two directions do not overlap, so Delta F is only known to lie between their "
            "means; pull more slowly, or more often"
        )
    elif fit is None or (fit.slope <= 0 and fit.slope_deviation > LIMIT):
        problems.append(
            "the cycle takes no work on average, against Crooks' relation and the second law; "
            "check the signs of both files"
        )
    elif fit.curvature_deviation > LIMIT:
        problems.append(
            "Crooks' relation fails: the log-ratio is curved, which no other kT mends; check that "
            "the two protocols mirror each other, and that each starts in equilibrium"
        )
    elif fit.slope_deviation > LIMIT:
        problems.append(
            f"Crooks' relation fails: its slope is {fit.slope:.3g} +- {fit.slope_err:.2g}, not 1. "
            f"kT times the factor {1 / fit.slope:.3g} would fit (--kt {kt / fit.slope:.3g}); "
            "check the unit and the temperature"
        )
    if _other_sign_is_better(forward, reverse, fit, tau):
        problems.insert(
            0,
            "the reverse work seems to have the wrong sign, as the opposite one fits far better; "
            "add --reverse-negated, or take it away",
        )
    if not problems and bennett(forward, reverse).shared < LEAST_SHARED * tau:
        problems.append(
            "too few pulls lie where the two directions overlap; pull more slowly, or more often"
        )
    return problems


def _other_sign_is_better(
    forward: np.ndarray, reverse: np.ndarray, fit: CrooksFit | None, tau: float
) -> bool:
    if _suits_the_spread(forward, -reverse, tau) and not _suits_the_spread(forward, reverse, tau):
        given, other = (abs(forward.mean() + sign * reverse.mean()) for sign in (1, -1))
        if given > 10 * (other + forward.std() + reverse.std()):
            return True
    rival = fit_crooks(forward, -reverse, tau)
    if rival is None or not rival.holds:
        return False
    if fit is None:
        # Even without overlap, the means of near-normal work lie one variance apart.
        expected = (forward.var() + reverse.var()) / 2
        return abs(forward.mean() + reverse.mean() - expected) > expected / 2
    return not fit.holds or fit.slope_deviation**2 - rival.slope_deviation**2 > 6


def _suits_the_spread(forward: np.ndarray, reverse: np.ndarray, tau: float) -> bool:
    """Whether a cycle's mean work is roughly the work's variance, as it is for normal work."""
    cycle, expected = forward.mean() + reverse.mean(), (forward.var() + reverse.var()) / 2
    chance = LIMIT * np.sqrt(tau * (forward.var() / len(forward) + reverse.var() / len(reverse)))
    suits = expected / SKEW_FACTOR - chance <= cycle <= expected * SKEW_FACTOR + chance
    return bool(suits) or is_reversible(forward, reverse)


def sign_caveats(forward: np.ndarray, reverse: np.ndarray, kt: float, tau: float) -> list[str]:
    """Where Delta F is only a few kT, Crooks' relation may hold for both signs."""
    rival = fit_crooks(forward, -reverse, tau)
    ours, other = bennett(forward, reverse), bennett(forward, -reverse)
    if not (rival and rival.holds and abs(ours.delta_f - other.delta_f) > ours.error):
        return []
    return [
        "the data cannot confirm the sign of the reverse work: the opposite one also fits, and "
        f"gives Delta F = {kt * other.delta_f:.4g}"
    ]
