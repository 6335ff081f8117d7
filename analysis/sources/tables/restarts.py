"""Rows that a file holds twice, because a program went back to a checkpoint."""

import numpy as np

WINDOW = 6  # the shortest repeat that is noticed without a clock


def superseded(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have a time that comes again; and the rows at which the clock starts afresh.

    A clock that returns to its start with other values counts a new run, and repeats nothing.
    """
    back = np.flatnonzero(times[1:] <= times[:-1]) + 1
    again, resets = np.zeros(len(times), bool), [0]
    if not len(back):
        return again, back
    for row in back[times[back] < times[back - 1]]:
        start = resets[-1]
        if times[row] <= times[start + 1]:
            twin = start + (times[row] > times[start])
            if not np.array_equal(values[twin : twin + WINDOW], values[row : row + WINDOW]):
                resets.append(row)
    for start, stop in zip(resets, [*resets[1:], len(times)], strict=True):
        again[start:stop] = seen_before(times[start:stop][::-1])[::-1]
    return again, np.array(resets[1:], int)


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
