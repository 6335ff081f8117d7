"""Delta F from lists of work values, all in units of kT. Reverse work has its own sign."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..gluing.acceptance import solve_bennett
from ..gluing.pulls import Law
from ..gluing.pulls.jarzynski import JarzynskiError
from ..gluing.pulls.law import log_sum

WIDEST = 100.0  # kT; a normal law of this spread already needs 10^2000 pulls
LINEAR = 1e-4  # kT; within so narrow a range, e^-W is a line, and rounding would rule its sums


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
    """-ln <e^-W>, with the bias and error that it has for a normal law like the lower half.

    The values' own scatter is blind to the tail that was not drawn, so it only sets a floor.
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
    """The bias and the error of Jarzynski's estimate for a normal law."""
    if spread < LINEAR:
        return spread**2 / 2 / pulls, spread / pulls**0.5
    capped = min(spread, WIDEST)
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

    By Crooks' relation, a bin's ratio belongs to ln <e^W> over its reverse values, and equally to
    -ln <e^-W> over its forward ones. Its centre would flatten the line.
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
            places = np.log(len(a)) - log_sum(-a), log_sum(b) - np.log(len(b))
            ratio = np.log(len(a) / len(forward) * len(reverse) / len(b))
            place = np.average(places, weights=(len(a), len(b)))
            rows.append((place, ratio, np.sqrt(1 / len(a) + 1 / len(b))))
    return tuple(np.reshape(rows, (-1, 3)).T)
