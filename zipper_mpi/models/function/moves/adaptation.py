"""Fit the moves to a rung: the proposals to its states, and their mix to their gain per cost."""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from . import tuning as t
from .metropolis import GAIN_UNIT, GAINS, TRIES
from .parameters import MOVES
from .proposals import TAILS, bin_of, route_of

_NORMAL_BINS = np.abs(np.diff(np.r_[TAILS[::-1], TAILS[1:]]))
ALL_KINDS = tuple(range(t.JUMP))


def unbiased_tuning(n: int) -> np.ndarray:
    """Every move is an independent draw of all numbers."""
    tuning = t.with_gaussians(None, [t.Gaussian(np.zeros(n), np.ones(n), 1)])
    named, chances = t.parts(tuning), np.zeros((t.KINDS, t.SIZES))
    chances[t.REDRAW, -1], chances[t.REPEAT, 0] = 1, MOVES.repeats
    named.metadata[t.SPREAD], named.arms[:] = 1, chances.cumsum()
    named.cells[:] = np.arange(len(named.cells)) + 1
    set_pooled(named, _NORMAL_BINS)
    return tuning


def set_pooled(tuning: t.Tuning, counts: np.ndarray) -> None:
    """Fit the pooled distribution to these counts of normal numbers in its bins."""
    # Some unbiased counts keep a few states from ruling it, and leave no bin empty.
    bins = counts + _NORMAL_BINS * 4 * t.BINS
    bins /= bins.sum()
    tuning.log_factors[:] = np.log(bins / _NORMAL_BINS)
    tuning.pooled[:-1], tuning.pooled[-1] = bins.cumsum()[:-1], 1
    tuning.guide[:] = np.searchsorted(tuning.pooled, np.arange(2 * t.BINS) / (2 * t.BINS))


def without_jumps(tunings: np.ndarray) -> np.ndarray:
    """A copy of these rows, in which the other moves share all the time."""
    result = tunings.copy()
    for named in map(t.parts, result):
        chances = np.diff(named.arms, prepend=0).reshape(t.KINDS, t.SIZES)
        chances[t.JUMP] = 0
        named.arms[:] = chances.cumsum()
    return result


def add_tally(tuning: t.Tuning, tally: np.ndarray) -> None:
    """Take in the tries and gains of one pass, which follow its counts of calls and failures."""
    counted = tally[2:].reshape(-1, 2)
    tuning.tries[:] = MOVES.forgetting * tuning.tries + counted[:, TRIES]
    tuning.gains[:] = MOVES.forgetting * tuning.gains + counted[:, GAINS] * GAIN_UNIT


def _counts(n: int) -> np.ndarray:
    """About how many numbers each size changes."""
    return n ** np.minimum((np.arange(t.SIZES) + 0.5) / (t.SIZES - 1), 1)


def _costs(tuning: t.Tuning, call: tuple[float, float]) -> np.ndarray:
    """Of one move of each kind and size."""
    routes, n = tuning.centres.shape
    changed = np.tile(_counts(n), (t.KINDS, 1))
    changed[t.NUDGE], changed[t.SHIFT], changed[t.JUMP] = n / 10, n, n * (1 + routes / 4)
    changed[[t.PULL, t.EXCHANGE], :-1] *= 3
    return call[0] + call[1] * n + MOVES.changed_number * changed


def _favouring(rates: np.ndarray) -> np.ndarray:
    """Shares of time along the last axis. Noisy rates that are nearly the best still get some."""
    return t.exploring((rates / rates.max(axis=-1, keepdims=True)) ** 3)


def share_time(
    tuning: t.Tuning,
    call: tuple[float, float],
    kinds: tuple[int, ...] = ALL_KINDS,
    evenly: bool = False,
) -> None:
    """Give most time to the kinds and sizes whose mean squared change of W is the cheapest.

    With `evenly`, the kinds get equal times, and only their sizes are chosen.
    """
    costs, used = _costs(tuning, call), list(kinds)
    mean_gains = (tuning.gains / (tuning.tries + 2))[: t.ARMS]
    rates = mean_gains.reshape(costs.shape) / costs + 1e-100
    sizes, time = _favouring(rates), np.zeros(t.KINDS)
    time[used] = 1 / len(used) if evenly else _favouring((sizes * rates).sum(axis=1)[used])
    if len(tuning.shares) > 1:
        off_the_main_route = tuning.shares.sum() - tuning.shares.max()
        time[t.JUMP] = MOVES.jumps[0] + MOVES.jumps[1] * off_the_main_route
    chances = time[:, None] * sizes / costs
    chances[t.REPEAT, 0] = MOVES.repeats * chances.sum()
    tuning.arms[:] = chances.cumsum() / chances.sum()
    tuning.cells[:] = _stretch_chances(tuning, costs[t.REDRAW_STRETCH]).cumsum()


def _stretch_chances(tuning: t.Tuning, costs: np.ndarray) -> np.ndarray:
    """Each cell gets the lengths that suit it, and the more stretches the shorter these are.

    So all cells are renewed equally often. Where only short stretches are accepted lies a slow
    mode, which would get next to no time for its small gain.
    """
    gains = tuning.gains[t.ARMS :].astype(float).reshape(t.SIZES, t.CELLS).T
    tries = tuning.tries[t.ARMS :].astype(float).reshape(t.SIZES, t.CELLS).T
    # A size that a cell has seldom tried is guessed from that size elsewhere, and from the cell.
    usual = gains.sum(axis=0) / (tries.sum(axis=0) + 2) + 1e-100
    ease = gains.sum(axis=1) / ((tries * usual).sum(axis=1) + 1e-9)
    guess = np.outer(np.minimum(ease + MOVES.exploration, 1), usual)
    rates = (gains + MOVES.cell_tries * guess) / (tries + MOVES.cell_tries) / costs
    chances = _favouring(rates) / costs
    chances /= chances.sum(axis=1, keepdims=True)
    lengths = np.exp((chances * np.log(_counts(len(tuning.focus)))).sum(axis=1))
    return (chances.T / lengths).ravel()


def moments_size(tuning: np.ndarray) -> int:
    routes, n = t.parts(tuning).centres.shape
    return routes * (4 * n + 2) + t.BINS


@compiled
def _gather(
    states: np.ndarray, tuning: np.ndarray, sums: np.ndarray, counts: np.ndarray, bins: np.ndarray
) -> None:
    named = t.parts(tuning)
    for row in range(len(states)):
        z, half = np.ascontiguousarray(states[row]), 2 * row // len(states)
        route = route_of(z, named)
        firsts, seconds = sums[route, half, 0], sums[route, half, 1]
        counts[route, half] += 1
        for i in range(len(z)):
            firsts[i] += z[i]
            seconds[i] += z[i] * z[i]
            bins[bin_of(z[i])] += 1


def refitted(tuning: np.ndarray, moments: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The tuning after further rows of normal numbers, whose two halves are independent.

    The moments gather, for each route and half, the sums of z and z^2 and their count; and then the
    counts in the bins of the pooled distribution.
    """
    old, gaussians = t.gaussians_of(tuning), []
    sums, counts, bins = np.split(moments, [len(moments) - t.BINS - 2 * len(old), -t.BINS])
    sums, counts = sums.reshape(len(old), 2, 2, -1), counts.reshape(-1, 2)
    _gather(z, tuning, sums, counts, bins)
    for gaussian, its_sums, seen in zip(old, sums, counts, strict=True):
        if seen.min() >= MOVES.fewest_states:
            centres, widths = fitted(its_sums, seen)
            # Duplicated states bias the fitted variance low, and too narrow a Gaussian is a trap.
            new = t.Gaussian(centres, np.maximum(widths, gaussian.widths / 2))
            means, squares = its_sums.sum(axis=0) / seen.sum()
            if _misfit(new, means, squares) <= _misfit(gaussian, means, squares):
                gaussian = new
        gaussians.append(gaussian._replace(share=seen.sum() / counts.sum()))
    tuning = t.with_gaussians(tuning, gaussians)
    set_pooled(t.parts(tuning), bins)
    return tuning


def _misfit(gaussian: t.Gaussian, means: np.ndarray, squares: np.ndarray) -> float:
    """-ln of its density, averaged over normal numbers with these moments."""
    centres, widths, _ = gaussian
    return ((squares - 2 * means * centres + centres**2) / (2 * widths**2) + np.log(widths)).sum()


def fitted(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths, from sums of z and z^2, shape (2, 2, n), over two independent halves."""
    means, squares = sums.sum(axis=0) / counts.sum()
    variances = np.maximum(squares - means**2, 1e-14)
    # How far the halves disagree shows how many of the states are independent.
    apart = (sums[0, 0] / counts[0] - sums[1, 0] / counts[1]) ** 2 / variances
    noise = max(1 / counts.sum(), apart.mean() * counts.prod() / counts.sum() ** 2)
    logs = np.log(variances)
    shape = np.exp(logs.mean() + denoised(logs - logs.mean(), 2 * noise, 2 * noise))
    centres = denoised(means, noise * _rough_median(variances), noise * np.fmax(variances, shape))
    # The scatter about the denoised centres has no bias, however few the independent states are.
    scale = ((variances + (means - centres) ** 2) / shape).mean()
    return centres, np.sqrt(scale * shape)


def denoised(estimate: np.ndarray, noise: float, own_noise: np.ndarray | float) -> np.ndarray:
    """Drop what stands out neither among the numbers nor in their spectrum.

    Thousands of means from a hundred states are mostly noise, and a move about them would never be
    accepted. But a tail seldom pushes the numbers irregularly: it pushes a few, or all alike, or
    along a smooth or periodic pattern (Donoho and Johnstone 1994).

    `noise` is the typical variance of an estimate, and `own_noise` that of each.
    """
    limit, smooth = (2 * math.log(len(estimate)) + 6) * own_noise, np.array(_rough_median(estimate))
    for _ in range(2):
        spikes = (estimate - smooth) ** 2 > limit
        smooth = _filtered(np.where(spikes, smooth, estimate), max(noise, 1e-200))
        if not spikes.any():
            break
    return np.where((estimate - smooth) ** 2 > limit, estimate, smooth)


def _filtered(estimate: np.ndarray, noise: float) -> np.ndarray:
    """Keep the strong frequencies, and of the others the share that is not noise."""
    n, spectrum = len(estimate), np.fft.rfft(estimate)
    power = (spectrum.real**2 + spectrum.imag**2) / (n * noise)
    weak = power < math.log(n) + 3  # noise alone passes this at one frequency in forty spectra
    weak[0] = power[0] < 4
    if weak.any():
        spectrum[weak] *= 1 - 1 / max(power[weak].mean() / (1.1 + 1 / math.sqrt(n)), 1)
    return np.fft.irfft(spectrum, n)


def _rough_median(values: np.ndarray) -> float:
    return float(np.median(values[:: len(values) // 500 + 1]))
