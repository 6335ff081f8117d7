"""Jarzynski's and Bennett's estimates of Delta F, and how many pulls an experiment needs for them.

All work here is in units of kT. The estimates are those of C. Jarzynski, Phys. Rev. Lett. 78, 2690
(1997), and of C. H. Bennett, J. Comput. Phys. 22, 245 (1976).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, log_expit, log_softmax, logsumexp

from .distribution import LN10

CLEARANCE = 2.5  # standard deviations from the work that dominates an average to the lowest row

Weighted = tuple[np.ndarray, np.ndarray]  # work with its own sign, and ln of each value's weight
MOST_STEPS = 300  # bisection alone would then have used up a double's digits
STEP = 0.5  # the integrand is analytic, so the trapezoid rule errs by e^(-pi^2 / STEP)
FINE_NODES, COARSE_NODES = 2500, 1000
BELOW, ABOVE = 3.5, 20.0  # beyond these, 1 - exp(-e^-z) is 1, or e^-z
NEGLIGIBLE = -32.0
EXPERIMENTS, LOWEST = 600, 14  # simulated experiments, and the lowest pulls drawn in each
ENOUGH = 6  # pulls in the overlap, from which on Bennett's variance has its limiting form
Error = Callable[[float], tuple[float, float]]  # ln N -> the bias and the standard deviation
MOST_ROWS = 19


@dataclass(frozen=True)
class Law:
    """A distribution of work, as `pulls_needed` takes it.

    Attributes:
        work: W / kT, shape (rows,).
        log_p: The natural logarithm of each row's probability, up to a constant, shape (rows,).
        whole: No lower work is possible, so the rows are not merely cut off there.

    Example:
        >>> work = np.linspace(-150, 150, 5000)
        >>> normal = analysis.Law(work, -((work - 50) ** 2) / 200)  # its spread is 10 kT
    """

    work: np.ndarray
    log_p: np.ndarray
    whole: bool = False

    def tidy(self) -> "Law":
        """The rows that have a probability, by rising work, and normalised."""
        work, log_p = np.asarray(self.work, float), np.asarray(self.log_p, float)
        rows = np.flatnonzero(np.isfinite(log_p))
        rows = rows[np.argsort(work[rows], kind="stable")]
        total = logsumexp(log_p[rows]) if len(rows) else 0
        return Law(work[rows], log_p[rows] - total, self.whole)

    def delta_f(self) -> float:
        """-ln <e^-W>."""
        return -logsumexp(self.log_p - self.work)

    def spread(self) -> float:
        p = np.exp(self.log_p)
        return float(np.sqrt(p @ (self.work - p @ self.work) ** 2))

    def shifted(self, by: float) -> "Law":
        return Law(self.work + by, self.log_p, self.whole)

    def reaches(self, log_factor: np.ndarray) -> bool:
        """Whether the rows go low enough that P times the factor is negligible below them."""
        product = Law(self.work - self.work[0], log_softmax(self.log_p + log_factor))
        mean = np.exp(product.log_p) @ product.work
        return self.whole or bool(mean > CLEARANCE * product.spread() > 0)

    def merged(self, width: float) -> "Law":
        """One row for each cell of this width, with the same probability and <e^-W>."""
        cells = np.floor((self.work - self.work[0]) / width)
        first = np.diff(cells, prepend=-1) > 0
        starts, cell = np.flatnonzero(first), first.cumsum() - 1
        top, left = np.maximum.reduceat(self.log_p, starts), self.work[starts]
        p = np.exp(self.log_p - top[cell])
        total = np.add.reduceat(p, starts)
        tilted = np.add.reduceat(p * np.exp(left[cell] - self.work), starts)
        return Law(left - np.log(tilted / total), top + np.log(total), self.whole)


def _log_sums_from(terms: np.ndarray) -> np.ndarray:
    """ln of the sum of e^terms from each index on, and then of the empty sum."""
    return np.append(np.logaddexp.accumulate(terms[::-1])[::-1], -np.inf)


def solve_bennett(forward: Weighted, reverse: Weighted, tolerance: float = 1e-12) -> np.ndarray:
    """The f at which sum_F w / (1 + e^(W - f)) = sum_R w / (1 + e^(W + f)).

    The sums run over the first axis, and any further axis holds independent equations. The ratio of
    the two sides rises with f, so Newton's method on its logarithm is kept within a bracket.
    """
    (x, x_weights), (y, y_weights) = forward, reverse
    margin = 1 + np.abs(logsumexp(x_weights, axis=0) - logsumexp(y_weights, axis=0))
    low = np.minimum(x.min(axis=0), -y.max(axis=0)) - margin
    high = np.maximum(x.max(axis=0), -y.min(axis=0)) + margin
    f = (x.min(axis=0) - y.min(axis=0)) / 2
    for _ in range(MOST_STEPS):
        (left, rise), (right, fall) = _side(x - f, x_weights), _side(y + f, y_weights)
        low, high = np.where(left <= right, f, low), np.where(left >= right, f, high)
        newton = f - (left - right) / np.maximum(rise + fall, 1e-100)
        close = np.abs(newton - f) <= tolerance
        moved = np.where(close | (low < newton) & (newton < high), newton, (low + high) / 2)
        if np.all(np.abs(moved - f) <= tolerance + 1e-15 * np.abs(f)):
            break
        f = moved
    return moved


def _side(work: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln sum w / (1 + e^W), and how fast it falls as all W rise."""
    terms = log_weights + log_expit(-work)
    total = logsumexp(terms, axis=0)
    return total, (np.exp(terms - total) * expit(work)).sum(axis=0)


class JarzynskiError:
    """The bias and the error of Jarzynski's estimate from N pulls, by quadrature.

    The estimate is off by -ln S, where S is the mean of N values of Y = e^-(W - Delta F). For an
    independent exponential variable E,

        P(ln E - ln S > u) = <exp(-e^u S)> = <exp(-e^u Y / N)>^N.

    So one Laplace transform of Y gives the distribution of ln E - ln S for every N. The moments of
    ln E are known.
    """

    def __init__(self, law: Law) -> None:
        law = law.shifted(-law.delta_f())
        matters = np.maximum(law.log_p, law.log_p - law.work) > NEGLIGIBLE
        law = Law(law.work[matters], law.log_p[matters])
        law = law.merged(float(np.clip(np.ptp(law.work) / 1000, 1e-12, 0.25)))
        self.log_plenty = 12 - min(law.work[0], 0)  # ln N at which every row has been drawn often
        # With few pulls the error is about the width of P(W), so high work needs no fine steps.
        low, high = -self.log_plenty - 30, max(law.work[-1], 0) + 5
        self.nodes = low + STEP * np.arange(min(FINE_NODES, (high - low) / STEP + 1))
        if self.nodes[-1] < high - STEP:
            count = int(min(COARSE_NODES, (high - self.nodes[-1]) / STEP + 2))
            self.nodes = np.append(self.nodes, np.linspace(self.nodes[-1], high, count)[1:])
        self.widths = np.gradient(self.nodes)
        self.log_rate = _log_rate(law, self.nodes)

    def __call__(self, log_pulls: float) -> tuple[float, float]:
        """The bias and the standard deviation of the estimate."""
        u = self.nodes + log_pulls
        survival = np.exp(-np.exp(np.minimum(self.log_rate + log_pulls, 50)))
        if self.widths[np.searchsorted(u, 5).clip(max=len(u) - 1)] > 1.01 * STEP:
            # Coarse steps cannot resolve ln E, so take the moments of ln E - ln S and subtract.
            weights, middles = -np.diff(survival), (u[1:] + u[:-1]) / 2
            mean = weights @ middles
            variance = weights @ (middles - mean) ** 2 - np.pi**2 / 6
            return float(mean + np.euler_gamma), float(np.sqrt(max(variance, 0)))
        excess = (survival - np.exp(-np.exp(np.minimum(u, 50)))) * self.widths
        bias = excess.sum()
        square = 2 * (u + np.euler_gamma) @ excess
        return float(bias), float(np.sqrt(max(square - bias**2, 0)))


def _log_rate(law: Law, nodes: np.ndarray) -> np.ndarray:
    """ln(-ln <exp(-e^(v - W))>) at each node v."""
    work, log_p = law.work, law.log_p
    first = np.searchsorted(work, nodes - BELOW)
    width = max(1, int((np.searchsorted(work, nodes + ABOVE) - first).max()))
    rows = first[:, None] + np.arange(width)
    z = nodes[:, None] - np.append(work, np.zeros(width))[rows]
    near = np.clip(z, -40, 40)
    band = np.append(log_p, np.full(width, -np.inf))[rows]
    band += np.log(-np.expm1(-np.exp(near))) + np.minimum(z - near, 0)
    below = np.append(-np.inf, np.logaddexp.accumulate(log_p))[first]
    above = nodes + _log_sums_from(log_p - work)[np.minimum(first + width, len(work))]
    log_q = logsumexp(np.column_stack([below, band, above]), axis=1)  # q = 1 - <...>
    q = np.exp(np.clip(log_q, -40, 0))
    # Within 1e-10 of 1, q differs from 1 only by rounding and by the rows that were dropped.
    rate = np.where(q < 1 - 1e-10, -np.log1p(-np.minimum(q, 1 - 1e-10)), 1e3)
    return log_q + np.log(rate / q)


class BennettError:
    """The bias and the error of Bennett's estimate from N pulls in each direction.

    The overlap of the two directions is O = <2 / (1 + e^(W - Delta F))>. If many pulls fall in it,
    the variance is 2 (1 / O - 1) / N. If few do, only the lowest values of each direction count.
    They are drawn as order statistics, from a fixed stratified design, at a cost that does not
    depend on N.
    """

    def __init__(self, forward: Law, reverse: Law) -> None:
        # Merging rows saves time, and changes nothing if cells are far narrower than kT and P(W).
        laws = [law.merged(min(0.1, law.spread() / 20) + 1e-12) for law in (forward, reverse)]
        delta_f = float(solve_bennett((laws[0].work, laws[0].log_p), (laws[1].work, laws[1].log_p)))
        self.laws = laws[0].shifted(-delta_f), laws[1].shifted(delta_f)
        self.reaches = all(law.reaches(log_expit(-law.work)) for law in self.laws)
        one = self.laws[0]
        self.log_overlap = min(np.log(2) + logsumexp(one.log_p + log_expit(-one.work)), 0)
        self.log_plenty = np.log(ENOUGH) - self.log_overlap
        if self.log_plenty < 30:
            self.log_plenty = np.log(np.ceil(np.exp(self.log_plenty)))
        strata = np.tile(np.arange(EXPERIMENTS) + 0.5, (2, LOWEST, 1)) / EXPERIMENTS
        self.spacings = -np.log(np.random.default_rng(0).permuted(strata, axis=2))
        self.tails = [_Tail(law) for law in self.laws]
        self.junction = self._drawn(self.log_plenty)

    def __call__(self, log_pulls: float) -> tuple[float, float]:
        """The bias and the standard deviation of the estimate."""
        if log_pulls < self.log_plenty:
            return self._drawn(log_pulls)
        # The bias falls as 1 / N, and the variance approaches its limiting form as 1 / N^2.
        share, (bias, error) = np.exp(self.log_plenty - log_pulls), self.junction
        limit = -2 * np.expm1(self.log_overlap) * np.exp(-self.log_overlap - self.log_plenty)
        return bias * share, float(np.sqrt(share * (limit + share * (error**2 - limit))))

    def _drawn(self, log_pulls: float) -> tuple[float, float]:
        forward, reverse = (
            tail.lowest(spacings, log_pulls)
            for tail, spacings in zip(self.tails, self.spacings, strict=True)
        )
        estimates = solve_bennett(forward, reverse, tolerance=0.05)  # Newton's next step is tiny
        return float(estimates.mean()), float(estimates.std())


class _Tail:
    """The low end of a distribution, from which order statistics are drawn."""

    def __init__(self, law: Law) -> None:
        self.work, self.log_cdf = law.work, np.logaddexp.accumulate(law.log_p)
        self.moments = [_log_sums_from(law.log_p - power * law.work) for power in (1, 2)]

    def lowest(self, spacings: np.ndarray, log_pulls: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest values of N pulls and ln of their weights, of shape (values, experiments).

        A last value stands for all the others, with their expected sums of e^-W and e^-2W.
        """
        pulls = np.rint(np.exp(min(log_pulls, 40)))
        count = int(min(pulls, LOWEST))
        hazard = (spacings[:count] / (pulls - np.arange(count))[:, None]).cumsum(axis=0)
        log_u = np.log(-np.expm1(-hazard)) - max(log_pulls - 40, 0)
        rows = np.searchsorted(self.log_cdf[:-1], log_u)
        work, weights = self.work[rows], np.zeros(rows.shape)
        if pulls == count:
            return work, weights
        last = rows[-1]
        log_left = np.log(-np.expm1(np.minimum(log_u[-1] - self.log_cdf[last], -1e-12)))
        first, second = (
            np.logaddexp(sums[last + 1], self.log_cdf[last] + log_left - power * work[-1])
            for power, sums in enumerate(self.moments, 1)
        )
        log_others = log_pulls + np.log1p(-count / pulls) + hazard[-1]
        weight = log_others + 2 * first - second
        return np.vstack([work, first - second]), np.vstack([weights, weight])


@dataclass
class Curve:
    """One estimate's bias and standard deviation in kT, for each number of pulls."""

    bias: np.ndarray
    error: np.ndarray
    log10_needed: float  # of the pulls that bring the root mean square down to 1 kT

    @property
    def rms(self) -> np.ndarray:
        return np.hypot(self.bias, self.error)


@dataclass
class Pulls:
    log10_pulls: np.ndarray  # in each direction, for Bennett
    jarzynski: Curve | None = None
    bennett: Curve | None = None
    notes: list[str] = field(default_factory=list)  # why a curve is missing

    @property
    def curves(self) -> dict[str, Curve | None]:
        return {"jarzynski": self.jarzynski, "bennett": self.bennett}

    @property
    def summary(self) -> dict[str, float | None]:
        """Its entries of summary.json."""
        return {
            f"log10_pulls_{name}": curve.log10_needed if curve else None
            for name, curve in self.curves.items()
        }


def pulls_needed(forward: Law, reverse: Law | None = None) -> Pulls:
    """How many pulls an experiment needs for Delta F, if it draws them from these tables.

    Jarzynski's error is a quadrature over the Laplace transform of e^(-W/kT), so its cost does not
    depend on the number of pulls. Bennett's comes from a fixed design of 600 experiments and from
    its limit for many pulls, and is good to a few per cent.

    Args:
        forward: The distribution of the work done in the forward pull.
        reverse: That of the reverse pull, with its own sign. Bennett's estimate needs it.

    Returns:
        An object with `log10_pulls`, shape (n,), and the curves `jarzynski` and `bennett`. Each has
        `bias`, `error` and `rms` in kT, shape (n,), and `log10_needed`, the pulls in each
        direction for an rms of 1 kT. A curve is None, and `notes` says why, if a table ends within
        2.5 standard deviations of the work that dominates it.

    Example:
        >>> work = np.linspace(-150, 150, 5000)
        >>> normal = analysis.Law(work, -((work - 50) ** 2) / 200)
        >>> pulls = analysis.pulls_needed(normal, normal)
        >>> round(pulls.jarzynski.log10_needed), round(pulls.bennett.log10_needed)
        (21, 6)
    """
    forward, errors, notes = forward.tidy(), {}, []
    if len(forward.work) and forward.reaches(-forward.work):
        jarzynski = JarzynskiError(forward)
        errors["jarzynski"] = _with_needed(jarzynski, 0, jarzynski.log_plenty)
    else:
        notes.append(
            "the pulls that Jarzynski's estimate needs are not known: the distribution does not "
            "reach the low work that dominates <e^(-W/kT)>"
        )
    if reverse is not None:
        reverse = reverse.tidy()
        bennett = (
            BennettError(forward, reverse) if len(forward.work) and len(reverse.work) else None
        )
        if bennett and bennett.reaches:
            errors["bennett"] = _with_needed(bennett, bennett.log_plenty - 5, bennett.log_plenty)
        else:
            notes.append(
                "the pulls that Bennett's estimate needs are not known: the two distributions do "
                "not reach well past their crossing"
            )
    if not errors:
        return Pulls(np.zeros(0), notes=notes)
    log10_pulls = _round_numbers(max(needed for _, needed in errors.values()) / LN10 + 2)
    result = Pulls(log10_pulls, notes=notes)
    for name, (error, needed) in errors.items():
        bias, spread = np.transpose([error(n * LN10) for n in log10_pulls])
        setattr(result, name, Curve(bias, spread, needed / LN10))
    return result


def _with_needed(error: Error, guess: float, high: float) -> tuple[Error, float]:
    """The error function, and the least ln N at which the root mean square is 1."""

    def whole(log_pulls: float) -> float:
        return math.log(round(math.exp(log_pulls))) if log_pulls < 30 else log_pulls

    def enough(log_pulls: float) -> bool:
        return math.hypot(*error(log_pulls)) <= 1

    if enough(0):
        return error, 0.0
    low = whole(max(guess, 0))
    low = 0 if low and enough(low) else low
    while not enough(high):
        low, high = high, whole(high + 1)
    while high - low > 0.02 and low < (middle := whole((low + high) / 2)) < high:
        low, high = (low, middle) if enough(middle) else (middle, high)
    return error, high


def _round_numbers(decades: float) -> np.ndarray:
    """log10 of 1, 2, 5, 10, ..., or of sparser round numbers, up to at least 10^decades."""
    top = max(3, math.ceil(decades))
    for leads in ([1, 2, 5], [1, 3]):
        if top * len(leads) < MOST_ROWS:
            return np.append(np.add.outer(np.arange(top), np.log10(leads)), top)
    return np.append(np.arange(0.0, top, math.ceil(top / MOST_ROWS)), top)
