"""The work of a whole pull, as k = sum_m L_m with W = unit * k."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.physics import (
    Zipper,
    length_probabilities,
    log_mu,
    steepest_slope,
)
from zipper_mpi.models.zipper.trajectory import process_of
from zipper_mpi.settings.flags import whole_number
from zipper_mpi.settings.memory import require_memory

from .convolution import convolve_steps, propagate_steps
from .equilibrium import length_mean, length_variance, log_weight_sum
from .lattice import log_lattice

MOST_OPERATIONS = 10**12  # some minutes
QUICK_OPERATIONS = 10**10  # about a second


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
