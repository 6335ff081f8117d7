"""The work of a whole pull, as k = sum_m L_m with W = unit * k.

The exact P(k) is built up step by step, with no subtraction. Each probability is held as m 2^e with
an integer exponent of its own. That is as accurate as a double at any size, and far cheaper to add
than a logarithm.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.physics import (
    Zipper,
    hop_probabilities,
    length_probabilities,
    log_mu,
    steepest_slope,
)
from zipper_mpi.models.zipper.trajectory import process_of
from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.settings.flags import whole_number
from zipper_mpi.settings.memory import require_memory

from .equilibrium import length_mean, length_variance, log_length_distribution, log_weight_sum
from .inversion import log_lattice

MOST_OPERATIONS = 10**12  # some minutes
QUICK_OPERATIONS = 10**10  # about a second

NOTHING = -(2**60)  # the exponent of zero


def _require_quasistatic(zipper: Zipper) -> None:
    require(
        zipper.moves_per_step is None,
        "the steps of a finite-speed pull are not independent; use log_work_distribution",
    )


def log_generating_function(zipper: Zipper, s: ArrayLike) -> np.ndarray:
    """ln <e^(-s k)>; for N = inf, sum_m ln[(1 - mu_m) / (1 - mu_m e^-s)].

    `s` has no unit, and gives the result its shape.

    >>> theory.log_generating_function(theory.Zipper(), [0.01, 0.1]).round(3).tolist()
    [-7.836, -67.216]
    """
    _require_quasistatic(zipper)
    shifted = zipper.forces - np.asarray(s, float)[..., None] * zipper.temperature / 2
    require(
        zipper.sites != math.inf or np.all(log_mu(zipper, shifted) < 0),
        "for N = inf, <e^(-s k)> needs every mu_m e^-s below 1; use a finite number of sites",
    )
    return (log_weight_sum(zipper, shifted) - log_weight_sum(zipper, zipper.forces)).sum(axis=-1)


def cumulant(zipper: Zipper, order: ArrayLike) -> np.ndarray:
    """kappa_n of k, for each order n from 1 to 150. Those of W are unit^n times as large.

    The result has the shape of `order`, and no unit.

    >>> theory.cumulant(theory.Zipper(), [1, 2]).round(3).tolist()
    [799.598, 3295.601]
    """
    _require_quasistatic(zipper)
    orders = np.array([whole_number("the order", n, 1, 150) for n in np.ravel(order)])
    total = np.zeros(max(3, orders.max() + 1))
    means = length_mean(zipper, zipper.forces)
    total[1:3] = means.sum(), length_variance(zipper, zipper.forces).sum()
    if len(total) > 3 and zipper.sites == math.inf:
        # kappa_(n+1) = x (1 + x) d kappa_n / dx, a polynomial in x = <L> with positive terms.
        x = np.polynomial.Polynomial([0, 1])
        polynomial = x * (1 + x)
        for n in range(3, len(total)):
            polynomial = x * (1 + x) * polynomial.deriv()
            total[n] = polynomial(means).sum()
    elif len(total) > 3:
        total[3:] = sum(_step_cumulants(zipper, f, len(total) - 1)[3:] for f in zipper.forces)
    return total[orders].reshape(np.shape(order))[()]


def _step_cumulants(zipper: Zipper, force: float, highest: int) -> np.ndarray:
    """Cumulants of L - <L> up to the highest order, from its moments."""
    chances = length_probabilities(zipper, force)
    lengths = np.flatnonzero(chances)
    term, offsets = chances[lengths], (lengths - chances.argmax()).astype(float)
    offsets -= term @ offsets
    moments, cumulants = np.ones(highest + 1), np.zeros(highest + 1)
    for n in range(1, highest + 1):
        term = term * offsets
        moments[n], j = term.sum(), np.arange(1, n)
        cumulants[n] = moments[n] - (comb(n - 1, j - 1) * cumulants[j] * moments[n - j]).sum()
    return cumulants


def free_energy_change(zipper: Zipper) -> float:
    """Delta F = -T ln[Z(f_end) / Z(f_start)], at any speed.

    The result is one energy, in the unit of the `zipper`'s temperature.

    >>> round(float(theory.free_energy_change(theory.Zipper())), 3)
    -1.921
    """
    start, end = log_weight_sum(zipper, [zipper.f_start, zipper.f_end])
    return float(-zipper.temperature * (end - start))


def jarzynski_free_energy(zipper: Zipper) -> float:
    """-T ln <e^(-W/T)> from the generating function. Jarzynski's identity makes it Delta F.

    The result is one energy, in the unit of the `zipper`'s temperature.

    >>> round(float(theory.jarzynski_free_energy(theory.Zipper())), 3)
    -1.921
    """
    t = zipper.temperature
    return float(-t * log_generating_function(zipper, zipper.unit / t))


def log_work_distribution(zipper: Zipper, k_max: int | None = None) -> np.ndarray:
    """The exact ln P(k) for k = 0..k_max, by default the whole support 0..N N_s.

    It holds for any forces, sequence and speed. For N = inf it gives what the residue sum does.

    The result has the shape (k_max + 1,), and W is `zipper.unit` times the index.

    >>> theory.log_work_distribution(theory.Zipper(), k_max=2).round(3).tolist()
    [-414.117, -408.554, -403.681]
    """
    support = zipper.sites * zipper.steps
    require(k_max is not None or support != math.inf, "N = inf has no last k; give k_max")
    k_max = support if k_max is None else min(whole_number("--k-max", k_max, 0, 10**12), support)
    size, rate = zipper.sites + 1, zipper.moves_per_step
    require(not rate or size != math.inf, "--moves-per-step needs a finite number of --sites")
    cost = size**2 if rate else 20 if zipper.uniform else 4 * size
    require_memory((k_max + 1) * (16 * size if rate else 200), f"the exact P(k) up to k = {k_max}")
    require(
        cost * zipper.steps * max(k_max + 1, size if rate else 0) <= MOST_OPERATIONS,
        f"the exact P(k) up to k = {k_max:,} takes more than the limit of 10^12 operations; "
        "lower --k-max, --sites or --steps, or sample it",
    )
    if not rate:
        return convolve_steps(zipper, k_max)
    require(
        zipper.sites * (steepest_slope(zipper) + 0.7) <= 650,
        "at a finite speed the exact P(k) needs N (0.7 + the largest step of ln P(L)) <= 650; "
        "lower --sites, raise --temperature, or sample it",
    )
    # The inversion is far quicker for a long pull. A sequence's traps could make P(k) a comb.
    matrices = 8 * size**2 * zipper.steps
    if zipper.uniform and matrices * k_max > 8 * QUICK_OPERATIONS and matrices < 2e8:
        logs = log_lattice(process_of(zipper), k_max)
        if not np.isnan(logs).any():
            return logs
    return propagate_steps(zipper, k_max)


def _from_logs(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    exponents = np.floor(logs / math.log(2))
    return np.exp(logs - exponents * math.log(2)), exponents.astype(np.int64)


def _to_logs(mantissas: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(mantissas) + exponents * math.log(2)


@inlined
def _power_of_two(exponent: int) -> np.float64:
    """2^exponent for an exponent below 1024, and 0 where that underflows."""
    return np.int64((max(exponent, -1023) + 1023) << 52).view(np.float64)


@inlined
def _exponent_of(value: float) -> np.int64:
    return (np.float64(value).view(np.int64) >> 52) - 1023


@inlined
def _add(m1: float, e1: int, m2: float, e2: int) -> tuple[float, int]:
    e = max(e1, e2)
    return m1 * _power_of_two(e1 - e) + m2 * _power_of_two(e2 - e), e


@inlined
def _normalised(m: float, e: int) -> tuple[float, int]:
    shift = _exponent_of(m)
    return m * _power_of_two(-shift), e + shift if m > 0 else NOTHING


@compiled
def _add_geometric_step(
    m: np.ndarray, e: np.ndarray, pm: np.ndarray, pe: np.ndarray, peak: float, rm: float, re: int
) -> None:
    """In place: p'(k) = r [sum_(L<N) mu^L p(k-L) + peak mu^N p(k-N)], where (pm, pe) are mu^0..N.

    A run of N terms is the tail of one block of N and the head of the next, so two running
    sums give every such run.
    """
    n = len(pm) - 1
    tm, te = np.zeros(n), np.full(n, NOTHING)  # a block's p(start + i) / mu^i
    sm, se = np.zeros(n), np.full(n, NOTHING)  # what the block before adds at start + i
    for start in range(0, len(m), n):
        hm, he = 0.0, NOTHING
        for i in range(min(n, len(m) - start)):
            tm[i], te[i] = m[start + i] / pm[i], e[start + i] - pe[i]
            hm, he = _add(hm, he, tm[i], te[i])
            wm, we = _add(hm, he, sm[i] * pm[n], se[i] + pe[n])
            m[start + i], e[start + i] = _normalised(wm * pm[i] * rm, we + pe[i] + re)
        hm, he = 0.0, NOTHING
        for i in range(n - 1, -1, -1):
            sm[i], se[i] = _add(hm, he, peak * tm[i], te[i])
            hm, he = _add(hm, he, tm[i], te[i])


@compiled
def _add_any_step(m: np.ndarray, e: np.ndarray, wm: np.ndarray, we: np.ndarray) -> None:
    """In place: p'(k) = sum_L w(L) p(k-L), for some hundred k at a time, from the top down."""
    for end in range(len(m), 0, -512):
        start = max(0, end - 512)
        sums, tops = np.zeros(end - start), np.full(end - start, NOTHING)
        for length in range(min(len(wm), end)):
            first = max(start, length)
            top, old = tops[first - start :], e[first - length : end - length]
            for i in range(len(old)):
                top[i] = max(top[i], old[i] + we[length])
        for length in range(min(len(wm), end)):
            first = max(start, length)
            top, old = tops[first - start :], e[first - length : end - length]
            total, mantissas = sums[first - start :], m[first - length :]
            weight, shift = wm[length], we[length]
            for i in range(len(old)):
                total[i] += weight * mantissas[i] * _power_of_two(old[i] + shift - top[i])
        for i in range(end - start):
            m[start + i], e[start + i] = _normalised(sums[i], tops[i])


def convolve_steps(zipper: Zipper, k_max: int) -> np.ndarray:
    """ln P(k) for k = 0..k_max in a quasistatic pull: the convolution of the steps' P(L)."""
    m, e = np.zeros(k_max + 1), np.full(k_max + 1, NOTHING)
    m[0], e[0] = 1, 0
    lengths = np.arange(min(zipper.sites, k_max + 1) + 1)
    for step, force in enumerate(zipper.forces, 1):
        filled = min(k_max, step * len(lengths)) + 1
        if zipper.uniform:
            peak = 1 + math.exp(-zipper.binding / zipper.temperature)
            rm, re = _from_logs(-log_weight_sum(zipper, force) - math.log(peak))
            powers = _from_logs(log_mu(zipper, force) * lengths)
            _add_geometric_step(m[:filled], e[:filled], *powers, peak, float(rm), int(re))
        else:
            weights = _from_logs(log_length_distribution(zipper, force))
            _add_any_step(m[:filled], e[:filled], *weights)
    return _to_logs(m, e)


@compiled
def _add_lengths(
    joint: np.ndarray, exponents: np.ndarray, moved: np.ndarray, moved_exponents: np.ndarray
) -> None:
    """moved[k, L] = joint[k - L, L], where the lengths at one k share an exponent."""
    shifts = np.empty(joint.shape[1], np.int64)
    for k in range(len(moved)):
        row, top = moved[k], NOTHING
        row[:], shifts[:] = 0, NOTHING
        for length in range(max(0, k - len(joint) + 1), min(k + 1, len(row))):
            source, at = np.uint64(k - length), np.uint64(length)
            row[at], shifts[at] = joint[source, at], exponents[source]
        for length in range(len(row)):
            top = max(top, shifts[length] + _exponent_of(row[length]) if row[length] else NOTHING)
        for length in range(len(row)):
            weight = row[length] * _power_of_two(min(shifts[length] - top, 1023))
            row[length] = weight if weight > 1e-290 else 0.0
        moved_exponents[k] = top


def propagate_steps(zipper: Zipper, k_max: int) -> np.ndarray:
    """ln P(k) for k = 0..k_max at a finite speed, from the joint distribution of (k, L)."""
    assert zipper.moves_per_step
    joint, moved = np.zeros((2, k_max + 1, zipper.sites + 1))
    exponents, moved_exponents = np.zeros((2, k_max + 1), np.int64)
    joint[0], filled = length_probabilities(zipper, zipper.f_start), 1
    for force in np.append(zipper.forces[1:], zipper.f_end):
        before, filled = filled, min(filled + zipper.sites, k_max + 1)
        _add_lengths(joint[:before], exponents, moved[:filled], moved_exponents)
        exponents, moved_exponents = moved_exponents, exponents
        down, stay, up = hop_probabilities(zipper, force).T
        attempt = np.diag(stay) + np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        attempts = np.linalg.matrix_power(attempt, zipper.moves_per_step)
        np.matmul(moved[:filled], attempts, out=joint[:filled])
    return _to_logs(joint.sum(axis=1), exponents)
