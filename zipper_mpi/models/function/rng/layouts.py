"""The capacities of a simulation's streams: how they grow, and how a kept state records them.

A kept row has the number of results, the capacities, the results, and then the scores. It may be
padded at its end.
"""

import numpy as np

from ..moves.state import HEAD, SIZE, VALUE, entries, scores, states_at
from .tape import CAPACITY, MOST_DRAWS, ORDER, READ, RESULTS, STREAMS, spare_scores

ROOM = 1.5  # a stream whose use varies gets this many times the most that was read
CROWDED = 1.2  # and grows once it has less than this, so not after every pass
MOST_GROWN = 10**5  # a rare, very long call must not fill the memory; the hash serves its end
# A call at a wild input may draw this many times the largest capacity, as a rare branch may do all
# the work again; and at least so many numbers, which take plain Python some hundredths of a second.
WILD_GROWTH, LEAST_WILD_DRAWS = 2, 20_000


def own(capacities: np.ndarray, results: int) -> np.ndarray:
    """A simulation's part of the header."""
    return np.r_[capacities, np.zeros(STREAMS), np.full(results, np.nan)]


def typical_state(index: int, results: int) -> np.ndarray:
    """It has a seed alone, so its draws do not depend on any capacity."""
    return states_at(np.array([[index / 1024]]), own(np.zeros(STREAMS), results))[0]


def room_for(reads: np.ndarray, factor: float = ROOM) -> np.ndarray:
    """The capacities for calls that read so much, a row for each call."""
    least, most = reads.min(axis=0), reads.max(axis=0)
    varying = np.minimum(np.ceil(factor * most), np.maximum(factor * least // 1, MOST_GROWN))
    return np.where(least == most, most, varying)


def wild_limit(state: np.ndarray) -> int:
    """See `Evaluator.wild_limit`."""
    return int(np.clip(WILD_GROWTH * state[CAPACITY:READ].max(), LEAST_WILD_DRAWS, MOST_DRAWS))


def crowding(state: np.ndarray) -> float:
    """See `Evaluator.crowding`."""
    return float((state[READ:RESULTS] / (state[CAPACITY:READ] + 1e-9)).max())


def gives_scores(state: np.ndarray) -> np.ndarray:
    """See `Evaluator.gives_scores`. The seed is read as a score too."""
    return np.r_[True, np.repeat(np.arange(STREAMS) >= ORDER, state[CAPACITY:READ].astype(int))]


def _places(counts: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Of the seed, and of the first `counts` entries of each stream."""
    starts = 1 + np.cumsum(capacities) - capacities
    return np.concatenate([[0], *map(np.arange, starts, starts + counts)]).astype(int)


def narrowed(state: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """See `Evaluator.narrowed`."""
    old, head = state[CAPACITY:READ], int(state[HEAD])
    new = np.minimum(old, np.maximum(state[READ:RESULTS], least[CAPACITY:READ]))
    places = _places(new, old)
    result = np.r_[state[:head], scores(state)[places], entries(state)[places]]
    result[SIZE], result[CAPACITY:READ] = len(places), new
    return result, places


def widened(states: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """See `Evaluator.widened`."""
    old, reads = states[0, CAPACITY:READ], states[:, READ:RESULTS]
    reads, new = reads[reads.max(axis=1) <= MOST_DRAWS], old
    if len(others):
        new = np.maximum(old, others[:, CAPACITY:READ].max(axis=0))
    if len(reads):
        new = np.where(room_for(reads, CROWDED) > new, room_for(reads), new)
    z = scores(states)
    if np.array_equal(new, old):
        return states, np.arange(z.shape[1])
    counts, starts = old.astype(int).tolist(), (1 + np.cumsum(new) - new).astype(int).tolist()
    places = _places(old, new)
    wide, seeds = np.empty((len(z), 1 + int(new.sum()))), z[:, 0].copy()
    wide[:, places] = z
    for stream, (start, count) in enumerate(zip(starts, counts, strict=True)):
        end = int(new[stream])
        wide[:, start + count : start + end] = spare_scores(seeds, stream, count, end)
    head = int(states[0, HEAD])
    result = states_at(wide, own(new, head - RESULTS))
    result[:, VALUE], result[:, READ:head] = states[:, VALUE], states[:, READ:head]
    entries(result)[:, places] = entries(states)
    return result, places


def kept(states: np.ndarray) -> np.ndarray:
    count = np.full(len(states), states[0, HEAD] - RESULTS)
    results = states[:, RESULTS : int(states[0, HEAD])]
    return np.c_[count, states[:, CAPACITY:READ], results, scores(states)]


def results_in(rows: np.ndarray) -> np.ndarray:
    return rows[:, STREAMS + 1 : STREAMS + 1 + int(rows[0, 0])]


def is_kept_row(row: np.ndarray) -> bool:
    head = row[: STREAMS + 1]
    whole = len(head) > STREAMS and bool(np.all((head >= 0) & (head == np.floor(head))))
    return whole and len(row) >= STREAMS + 2 + head.sum()


def state_of(row: np.ndarray) -> np.ndarray:
    """The state that was kept as this row."""
    capacities, results = row[1 : STREAMS + 1], int(row[0])
    z = row[STREAMS + 1 + results :][: 1 + int(capacities.sum())]
    return states_at(z[None], own(capacities, results))[0]
