"""A few values so far from all others that a fault is likelier than a tail."""

import numpy as np

MOST_SPIKES = 8
TAIL = 20  # the values from which the weight of the tail is estimated
LEAST_GAP = 4.0
CHANCE = 2e-4


def spikes(values: np.ndarray) -> np.ndarray:
    """The indices of the spikes, in order.

    With distances d_1 >= d_2 >= ... from the median, k ln(d_k / d_k+1) is exponential in a
    power-law tail. Its mean is estimated from the next values, so a heavy tail needs a wider gap.
    """
    moves = np.diff(values, prepend=np.nan) != 0  # a chain that stays put makes one visit
    distances = np.abs(values[moves] - np.median(values))
    size = min(MOST_SPIKES + TAIL + 1, len(distances) // 2, int(np.count_nonzero(distances)))
    if size < 4:
        return np.zeros(0, int)
    top = np.argpartition(-distances, size - 1)[:size]
    top = top[np.argsort(-distances[top])]
    gaps = -np.diff(np.log(distances[top]))
    scaled = gaps * np.arange(1, size)
    for count in range(min(MOST_SPIKES, size // 3), 0, -1):
        rest = scaled[count : count + TAIL]
        limit = rest.sum() * (CHANCE ** (-1 / len(rest)) - 1)
        if gaps[count - 1] > np.log(LEAST_GAP) and scaled[count - 1] > limit:
            return np.flatnonzero(np.isin(moves.cumsum() - 1, top[:count]))
    return np.zeros(0, int)


def is_second_peak(value: float, bulk: np.ndarray, others: list[np.ndarray]) -> bool:
    """Whether another series often visits both the value and the bulk, but seldom the gap."""
    low, high = bulk.min(), bulk.max()
    edge = high if value > high else low
    reach = abs(value - edge) / 4
    for other in others:
        there, between = ((np.abs(other - x) < reach).sum() for x in (value, (value + edge) / 2))
        if min(there, ((low <= other) & (other <= high)).sum()) >= 10 + between:
            return True
    return False


def spike_problem(where: str, found: np.ndarray, rest: np.ndarray) -> str:
    return (
        f"{where}: {found[0]:.8g} is a spike, far from the other values ({rest.min():.6g} to "
        f"{rest.max():.6g}), and is left out; remove it if it is a fault, or else sample until "
        "such values are common"
    )
