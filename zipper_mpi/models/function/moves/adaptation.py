"""Fit the moves to a rung: their laws from its states, their sizes and mix by gain per cost."""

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
    """Every move is an independent draw of all entries."""
    tuning = t.with_laws(None, [t.new_law(np.zeros(n), np.ones(n))])
    named, chances = t.parts(tuning), np.zeros((t.KINDS, t.SIZES))
    named.facts[t.SPREAD], chances[t.REDRAW, -1], chances[t.REPEAT, 0] = 1, 1, MOVES.repeats
    named.arms[:], named.cells[:] = chances.cumsum(), np.arange(len(named.cells)) + 1
    set_pooled_law(named, _NORMAL_BINS)
    return tuning


def set_pooled_law(tuning: t.Tuning, counts: np.ndarray) -> None:
    # One more count in each bin of average height keeps a few states from ruling the law.
    bins = counts + _NORMAL_BINS * (MOVES.unbiased_share * counts.sum() + 4 * t.BINS)
    bins /= bins.sum()
    tuning.log_factors[:] = np.log(bins / _NORMAL_BINS)
    tuning.pooled[:-1], tuning.pooled[-1] = bins.cumsum()[:-1], 1
    tuning.guide[:] = np.searchsorted(tuning.pooled, np.arange(2 * t.BINS) / (2 * t.BINS))


def _counts(n: int) -> np.ndarray:
    """About how many entries each size changes."""
    return n ** np.minimum((np.arange(t.SIZES) + 0.5) / (t.SIZES - 1), 1)


def _costs(n: int, laws: int, call: tuple[float, float]) -> np.ndarray:
    changed = np.tile(_counts(n), (t.KINDS, 1))
    changed[[t.NUDGE, t.LEAP]], changed[t.NUDGE_EXTREME] = 1, n / 10
    changed[t.SHIFT], changed[t.JUMP] = n, n * (1 + laws / 4)
    changed[[t.PULL, t.EXCHANGE], :-1] *= 3
    return call[0] + call[1] * n + MOVES.changed_entry * changed


def _with_neighbours(table: np.ndarray) -> np.ndarray:
    padded = np.pad(table[: t.ARMS].reshape(t.KINDS, t.SIZES), ((0, 0), (1, 1)))
    return padded[:, 1:-1] + MOVES.neighbours * (padded[:, :-2] + padded[:, 2:])


def share_time(
    tuning: t.Tuning,
    call: tuple[float, float],
    kinds: tuple[int, ...] = ALL_KINDS,
    evenly: bool = False,
) -> None:
    """Give most time to the sizes and kinds whose mean squared change of W is the cheapest."""
    costs = _costs(len(tuning.focus), len(tuning.laws), call)
    rates = _with_neighbours(tuning.gains) / (_with_neighbours(tuning.tries) + 2) / costs + 1e-100
    sizes = (rates / rates.max(axis=1, keepdims=True)) ** 3 + MOVES.least_size
    sizes /= sizes.sum(axis=1, keepdims=True)
    used = np.isin(np.arange(t.KINDS), kinds)
    merits = ((sizes * rates).sum(axis=1) / rates.max()) ** (0 if evenly else 3) * used
    time = np.minimum(merits / merits.sum(), MOVES.most_kind) + MOVES.least_kind * used
    weights = tuning.laws[:, t.WEIGHT]
    aside = 1 - weights.max() / weights.sum()
    time[t.JUMP] = (MOVES.jumps[0] + MOVES.jumps[1] * aside) * (len(weights) > 1)
    chances = time[:, None] * sizes / costs
    chances[t.REPEAT, 0] = MOVES.repeats * chances.sum()
    tuning.arms[:] = chances.cumsum()
    tuning.cells[:] = _stretch_chances(tuning, costs[t.REDRAW_STRETCH]).cumsum()


def _stretch_chances(tuning: t.Tuning, costs: np.ndarray) -> np.ndarray:
    """Each cell gets the lengths that suit it, and the more stretches the shorter these are.

    So all cells are renewed equally often. Where only short stretches are accepted lies a slow
    mode, which would get next to no time for its small gain.
    """
    gains, tries = (x[t.ARMS :].reshape(t.SIZES, t.CELLS) for x in (tuning.gains, tuning.tries))
    usual = gains.sum(axis=1, keepdims=True) / (tries.sum(axis=1, keepdims=True) + 2) + 1e-100
    prior = (
        MOVES.cell_tries
        * usual
        * np.minimum(gains.sum(axis=0) / ((tries * usual).sum(axis=0) + 1e-9) + 0.1, 1)
    )
    rates = (gains + prior) / (tries + MOVES.cell_tries) / costs[:, None]
    chances = (rates / rates.max(axis=0)) ** 3 + 3 * MOVES.least_size * costs[0] / costs[:, None]
    chances /= chances.sum(axis=0)
    lengths = np.exp((chances * np.log(_counts(len(tuning.focus)))[:, None]).sum(axis=0))
    return (chances / lengths).ravel()


def add_tally(tuning: t.Tuning, tally: np.ndarray) -> None:
    counted = tally[2:].reshape(-1, 2)
    tuning.tries[:] = MOVES.forgetting * tuning.tries + counted[:, TRIES]
    tuning.gains[:] = MOVES.forgetting * tuning.gains + counted[:, GAINS] * GAIN_UNIT


@compiled
def _gather(
    z: np.ndarray, laws: np.ndarray, sums: np.ndarray, counts: np.ndarray, bins: np.ndarray
) -> None:
    for row in range(len(z)):
        scores, half = z[row], 2 * row // len(z)
        route = route_of(np.ascontiguousarray(scores), laws)
        firsts, seconds = sums[route, half, 0], sums[route, half, 1]
        counts[route, half] += 1
        for i in range(len(scores)):
            firsts[i] += scores[i]
            seconds[i] += scores[i] * scores[i]
            bins[bin_of(scores[i])] += 1


def _misfit(
    centres: np.ndarray, widths: np.ndarray, means: np.ndarray, squares: np.ndarray
) -> float:
    """-ln of a normal law's density, averaged over scores with these moments."""
    return ((squares - 2 * means * centres + centres**2) / (2 * widths**2) + np.log(widths)).sum()


def moments_size(tuning: np.ndarray) -> int:
    named = t.parts(tuning)
    return len(named.laws) * (4 * len(named.focus) + 2) + t.BINS


def learn_laws(tuning: np.ndarray, moments: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The tuning after further snapshots of the scores, whose two halves are independent.

    The moments gather, for each law and half, the sums of z and z^2 and their count; and then the
    counts in the bins of the pooled law.
    """
    old = t.parts(tuning).laws
    sums, counts, bins = np.split(moments, [len(moments) - t.BINS - 2 * len(old), -t.BINS])
    sums, counts, laws = sums.reshape(len(old), 2, 2, -1), counts.reshape(-1, 2), []
    _gather(z, old, sums, counts, bins)
    for law, its_sums, seen in zip(old, sums, counts, strict=True):
        centres, widths = t.centres_and_widths(law)
        if seen.min() >= MOVES.fewest_snapshots:
            found, narrow = learned(its_sums, seen)
            moments = its_sums.sum(axis=0) / seen.sum()
            # Too narrow a law would trap the chain, and copies of a few states teach nonsense.
            candidates = (found, np.maximum(narrow, widths / 2)), (centres, widths)
            centres, widths = min(candidates, key=lambda one: _misfit(*one, *moments))
        laws.append(t.new_law(centres, widths, seen.sum() / counts.sum() + MOVES.least_kind))
    tuning = t.with_laws(tuning, laws)
    set_pooled_law(t.parts(tuning), bins)
    return tuning


NARROW = 0.1  # of the usual variance; such an entry has little noise, and needs its own centre


def _filtered(estimate: np.ndarray, noise: float) -> np.ndarray:
    """Keep the strong frequencies, and of the others the share that is not noise."""
    n, spectrum = len(estimate), np.fft.rfft(estimate)
    power = (spectrum.real**2 + spectrum.imag**2) / (n * noise)
    weak = power < math.log(n) + 3  # noise alone passes this at one frequency in forty spectra
    weak[0] = power[0] < 4
    if weak.any():
        spectrum[weak] *= 1 - 1 / max(power[weak].mean() / (1.1 + 1 / math.sqrt(n)), 1)
    return np.fft.irfft(spectrum, n)


def denoised(estimate: np.ndarray, noise: float, own_noise: np.ndarray | float) -> np.ndarray:
    """`noise` is the typical variance of an estimate, and `own_noise` that of each."""
    limit, smooth = (
        (2 * math.log(len(estimate)) + 6) * own_noise,
        np.median(estimate[:: len(estimate) // 500 + 1]),
    )
    for _ in range(2):
        spikes = (estimate - smooth) ** 2 > limit
        smooth = _filtered(np.where(spikes, smooth, estimate), max(noise, 1e-200))
        if not spikes.any():
            break
    return np.where((estimate - smooth) ** 2 > limit, estimate, smooth)


def learned(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths, from sums of z and z^2, shape (2, 2, n), over two independent halves."""
    means, squares = sums.sum(axis=0) / counts.sum()
    variances = np.maximum(squares - means**2, 1e-14)
    apart = (sums[0, 0] / counts[0] - sums[1, 0] / counts[1]) ** 2 / variances
    noise = max(1 / counts.sum(), apart.mean() * counts.prod() / counts.sum() ** 2)
    usual, logs = float(np.median(variances[:: len(means) // 500 + 1])), np.log(variances)
    shape = np.exp(denoised(logs - logs.mean(), 2 * noise, 2 * noise))
    centres = denoised(means, noise * usual, noise * np.maximum(variances, usual))
    # The scatter about the denoised centres has no bias, however few the independent states are.
    scale = ((variances + (means - centres) ** 2) / shape).mean()
    return np.where(shape < NARROW, means, centres), np.sqrt(scale * shape)
