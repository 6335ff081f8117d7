"""Rows that a file holds twice, because a program went back to a checkpoint."""

import numpy as np

WINDOW = 6  # the shortest repeat that is noticed without a clock
SAME = 1e-3  # of the values' spread: a program that goes on from a checkpoint may round otherwise
CHANCE = 1e-3  # that independent rows pass for a repeat


def superseded(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows come again further down, step and value; and which share only their step.

    A second molecule or run may be numbered like the first, and then some values agree by chance.
    So a repeat is a stretch of rows that is too long for that, or all of the steps that come again.
    """
    if (times[1:] > times[:-1]).all():
        return np.zeros(len(times), bool), np.zeros(len(times), bool)
    later = seen_before(times[::-1])[::-1] & ~np.isnan(times)
    near = SAME * np.ptp(np.quantile(values, [0.3, 0.7]))
    order = np.lexsort((values, times))
    twins = (times[order[1:]] == times[order[:-1]]) & (np.diff(values[order]) <= near)
    lags = np.zeros(len(times), int)  # down to the row with the same step and value
    lags[np.minimum(order[:-1], order[1:])[twins]] = np.abs(np.diff(order))[twins]
    rest = np.sort(values[lags == 0])
    alike = np.searchsorted(rest, rest + near, "right") - np.searchsorted(rest, rest - near)
    chance, moves = alike.mean() / len(rest), np.diff(values, prepend=np.nan) != 0
    unlikely = later.sum() * chance ** _stretch_sums(lags, moves) < CHANCE
    again = (lags > 0) & (unlikely | (_stretch_sums(later, lags == 0) == 0))
    return again, later & ~again


def _stretch_sums(labels: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """For each row, the sum of the terms over the unbroken stretch of rows with its label."""
    stretch = np.append(0, np.cumsum(labels[1:] != labels[:-1]))
    return np.bincount(stretch, terms)[stretch]


def seen_before(values: np.ndarray) -> np.ndarray:
    seen = np.ones(len(values), bool)
    seen[np.unique(values, return_index=True)[1]] = False
    return seen


def echoes(values: np.ndarray) -> np.ndarray:
    """Which rows belong to a block that repeats the block before it, beyond any chance."""
    found, ordered = np.zeros(len(values), bool), np.sort(values)
    if (ordered[1:] == ordered[:-1]).sum() < WINDOW:
        return found
    codes = np.searchsorted(ordered, values).astype(np.uint64)
    keys = np.zeros(len(values) - WINDOW + 1, np.uint64)
    for shift in range(WINDOW):
        keys = keys * np.uint64(0x9E3779B97F4A7C15) + codes[shift : shift + len(keys)]
    order = np.argsort(keys, kind="stable")
    lags = np.zeros(len(keys), int)  # back to where the same window was last seen
    lags[order[1:]] = np.diff(order) * (keys[order[1:]] == keys[order[:-1]])
    starts = np.flatnonzero(np.diff(lags, prepend=-1))
    lengths = np.diff(starts, append=len(lags)) + WINDOW - 1
    blocks = (lags[starts] >= WINDOW) & (lengths >= lags[starts])
    starts, stops = starts[blocks], (starts + lengths)[blocks]
    for start, stop in zip(starts, stops, strict=True):
        found[start:stop] = True
    # A chain on few levels retraces its steps honestly, so ask how often a move finds an old value.
    moves = np.diff(values, prepend=np.nan) != 0
    returns = seen_before(values)[moves & ~found]
    chance = (returns.sum() + 1) / (len(returns) + 2)
    for start, stop in zip(starts, stops, strict=True):
        if len(values) * chance ** moves[start:stop].sum() > 1e-6:
            found[start:stop] = False
    return found
