"""The exact P(k) at any N, built up step by step with no subtraction.

Probabilities are held as m 2^e with an integer exponent of their own. Those are as accurate as
doubles at any size, and far cheaper to add than logarithms.
"""

import math
from typing import Any

import numpy as np

from zipper_mpi.models.zipper.physics import Zipper, hop_probabilities, length_probabilities, log_mu
from zipper_mpi.numerics.compiling import compiled, inlined

from .equilibrium import log_length_distribution, log_weight_sum

NOTHING = -(2**60)  # the exponent of zero


def _from_logs(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    exponents = np.floor(logs / math.log(2))
    return np.exp(logs - exponents * math.log(2)), exponents.astype(np.int64)


def _to_logs(mantissas: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(mantissas) + exponents * math.log(2)


@inlined
def _power_of_two(exponent: Any) -> Any:
    """2^exponent for an exponent below 1024, and 0 where that underflows."""
    return np.int64((max(exponent, -1023) + 1023) << 52).view(np.float64)


@inlined
def _exponent_of(value: Any) -> Any:
    return (np.float64(value).view(np.int64) >> 52) - 1023


@inlined
def _add(m1: Any, e1: Any, m2: Any, e2: Any) -> tuple[Any, Any]:
    e = max(e1, e2)
    return m1 * _power_of_two(e1 - e) + m2 * _power_of_two(e2 - e), e


@inlined
def _normalised(m: Any, e: Any) -> tuple[Any, Any]:
    shift = _exponent_of(m)
    return m * _power_of_two(-shift), e + shift if m > 0 else NOTHING


@compiled
def _add_geometric_step(
    m: np.ndarray, e: np.ndarray, pm: np.ndarray, pe: np.ndarray, peak: float, rm: float, re: int
) -> None:
    """In place: p'(k) = r [sum_(L<N) mu^L p(k-L) + peak mu^N p(k-N)], where (pm, pe) are mu^0..N.

    A window of N terms is the tail of one block of N and the head of the next, so two running
    sums give every window.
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
