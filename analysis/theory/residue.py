"""The paper's residue sum for N = inf, with its exponent corrected to N_s - 1 + k."""

import math
from dataclasses import replace

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import Failure, require
from zipper_mpi.models.zipper.physics import Zipper, log_mu

from .limits import critical_force
from .work import log_work_distribution

GUARD = 96  # bits kept beyond the cancellation


def why_no_residue_sum(zipper: Zipper) -> str:
    """Why the residue sum does not describe this pull, or "" if it does."""
    if not zipper.uniform:
        return "it needs one binding energy for all sites"
    if zipper.moves_per_step:
        return "it needs a quasistatic pull"
    critical = critical_force(zipper.temperature, zipper.binding)
    if max(zipper.f_start, zipper.f_end) >= critical:
        return f"it needs all forces below f_c = {critical:.6g}"
    return "" if zipper.unit else "it needs forces that differ"


def _bits_cancelled(zipper: Zipper) -> int:
    """log2 of the largest term at k = 0, where the terms sum to 1."""
    decay, j = abs(zipper.unit) / zipper.temperature, np.arange(zipper.steps)
    products = np.append(0, np.cumsum(np.log(-np.expm1(-decay * j[1:]))))
    return math.ceil((-decay * j * (j + 1) / 2 - products - products[::-1]).max() / math.log(2))


def log_residue_sum(zipper: Zipper, k: ArrayLike) -> np.ndarray:
    """ln P(k) = ln[prod_l (1 - mu_l) sum_m mu_m^(N_s-1+k) / prod_(n != m) (mu_m - mu_n)].

    `zipper.sites` is ignored. The sum alternates, so it is done in as many digits as cancel.

    `k` holds whole numbers, and gives the result its shape.

    >>> theory.log_residue_sum(theory.Zipper(steps=5), [0, 1]).round(3).tolist()
    [-3.318, -2.485]
    """
    reason = why_no_residue_sum(zipper)
    require(not reason, f"no residue sum: {reason}; use log_work_distribution at a finite N")
    k = np.asarray(k)
    require(np.all((k >= 0) & (k == np.floor(k)) & (k < 2**53)), "k must be 0, 1, 2, ...")
    wanted, where = np.unique(np.append(0, k).astype(np.int64), return_inverse=True)
    sums = _log_scaled_sums(zipper, wanted.tolist())
    if abs(sums[0]) > 1e-14:  # the worst cancellation, and its answer is known
        raise Failure("the residue sum lost its precision; use log_work_distribution")
    logs = log_mu(zipper, zipper.forces)
    result = np.log(-np.expm1(logs)).sum() + wanted * logs.max() + sums
    return result[where[1:]].reshape(k.shape)[()]


def _log_scaled_sums(zipper: Zipper, ks: list[int]) -> np.ndarray:
    """ln sum_j c_j r^(j k) for ascending k from 0, where r^j = mu_j / mu_max.

    As the mu are in geometric progression, c_j = (-1)^j r^(j(j+1)/2) / (A_j A_(N_s-1-j)) with
    A_j = (1 - r) ... (1 - r^j). mpmath gives these; the loop over k is in fixed point, which is
    faster. The sum grows with k, so bits and terms can be dropped along the way.
    """
    n, bits = zipper.steps, _bits_cancelled(zipper) + 2 * GUARD
    with mpmath.workprec(bits + GUARD):
        decay = abs(mpmath.mpf(zipper.unit)) / zipper.temperature
        ratio, power, signed = mpmath.exp(-decay), mpmath.mpf(1), mpmath.mpf(1)
        products, numerators = [mpmath.mpf(1)], [signed]
        for _ in range(1, n):
            power *= ratio
            signed *= -power
            products.append(products[-1] * (1 - power))
            numerators.append(signed)
        terms = [
            int(mpmath.ldexp(numerator / (a * b), GUARD))
            for numerator, a, b in zip(numerators, products, products[::-1], strict=True)
        ]
        logs, scale, stride, factors = [], -GUARD, 0, []
        for count, (k, last) in enumerate(zip(ks, [0, *ks], strict=False)):
            if k - last != stride or count % 64 == 1:
                excess = max(0, sum(terms).bit_length() - GUARD - 1)
                terms, scale = [term >> excess for term in terms], scale + excess
                while abs(terms[-1]) <= 1:
                    terms.pop()
                stride, bits = k - last, max(map(abs, terms)).bit_length() + 32
                first, factors = int(mpmath.ldexp(mpmath.exp(-decay * stride), bits)), [1 << bits]
                for _ in terms[1:]:
                    factors.append(factors[-1] * first >> bits)
            if stride:
                terms = [t * factor >> bits for t, factor in zip(terms, factors, strict=True)]
            total = sum(terms)
            size = total.bit_length()
            logs.append(math.log(total / (1 << size)) + (size + scale) * math.log(2))
    return np.array(logs)


def log_infinite_chain(zipper: Zipper, k: np.ndarray) -> np.ndarray:
    """ln P(k) for N = inf: the residue sum, or the equal recursion where the sum would be slow."""
    if zipper.steps <= 700 and _bits_cancelled(zipper) <= 1600 and len(k) <= 200_000:
        return log_residue_sum(zipper, k)
    return log_work_distribution(replace(zipper, sites=math.inf), int(k.max()))[k]  # type: ignore[arg-type]
