"""Where the draws of a simulation lie in the state.

Each kind of draw reads a stream of its own, so that a loop which grows does not shift the draws of
another kind (Wingate, Stuhlmüller and Goodman 2011). The state's numbers are a seed and then the
streams, each with a capacity. Draws beyond that are a hash of the seed, so a state is valid at any
capacity, and can be widened without a change of W.
"""

import math

import numpy as np

from zipper_mpi.numerics.compiling import Native, compiled, inlined
from zipper_mpi.numerics.normal import cdf, quantile

from ..jit.pointers import doubles_at, integers_at
from ..moves.state import HEAD, OWN, SIZE, VALUE, normals, states_at, uniforms

# The streams before ORDER give uniform numbers, and the others normal ones, which resolve both
# tails. EXPONENTIAL gives exponential ones: they are common, and quickly made from uniform ones.
STREAMS = 8
UNIFORM, INTEGER, BITS, ORDER, NORMAL, EXPONENTIAL, COUNT, OTHER = range(STREAMS)
# In the header: each stream's capacity, how much of it the last call read, and that call's results.
CAPACITY, READ, RESULTS = OWN, OWN + STREAMS, OWN + 2 * STREAMS
# A cursor is an array of integers: for each stream its next, first and last + 1 place in the state,
# and then the state's address and the most draws of a stream. Compiled code gets it by its address.
FIRST, END, STATE, LIMIT = STREAMS, 2 * STREAMS, 3 * STREAMS, 3 * STREAMS + 1
MOST_DRAWS = 10**6  # of one stream in one call; it ends a loop that would never end
_CENTRAL = 0.499  # within this of 1/2, the logarithm of 1 - u keeps eleven digits
TOO_MANY = f"drew over {MOST_DRAWS:,} numbers of one kind in one call, which is the limit"
ROOM = 1.5  # a stream whose use varies gets this many times the most that was read
CROWDED = 1.2  # and grows once it has less than this, so not after every pass
MOST_GROWN = 10**5  # a rare, very long call must not fill the memory; the hash serves its end
# A call at a wild input may draw this many times the largest capacity, as a rare branch may do all
# the work again; and at least so many numbers, which take plain Python some hundredths of a second.
WILD_GROWTH, LEAST_WILD_DRAWS = 2, 20_000


def new_cursor() -> np.ndarray:
    cursor = np.zeros(LIMIT + 1, np.int64)
    cursor[LIMIT] = MOST_DRAWS
    return cursor


@compiled
def rewind(address: int, state_address: int) -> None:
    cursor, state = integers_at(address), doubles_at(state_address)
    place, size = int(state[HEAD]) + 1, int(state[SIZE])
    cursor[STATE] = state_address
    for stream in range(STREAMS):
        capacity = int(state[CAPACITY + stream])
        cursor[stream] = cursor[FIRST + stream] = place + size * (stream < ORDER)
        cursor[END + stream] = cursor[stream] + capacity
        place += capacity


@compiled
def record(address: int) -> bool:
    """Note in the header how much was read. Returns whether that was within the limit."""
    cursor, within = integers_at(address), True
    for stream in range(STREAMS):
        read = cursor[stream] - cursor[FIRST + stream]
        doubles_at(cursor[STATE])[READ + stream] = read
        within &= read <= cursor[LIMIT]
    return within


@compiled
def hashed(x: float, counter: int) -> np.uint64:
    """SplitMix64's output function, on the bits of x and then on those and the counter."""
    word = np.float64(x).view(np.uint64)
    for step in (1, counter + 1):
        word += np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
    return word


@compiled
def _spare_normal(seed: float, stream: int, position: int) -> float:
    return quantile(((hashed(seed, position * STREAMS + stream) >> np.uint64(12)) + 0.5) * 2.0**-52)


@compiled
def spare_normals(seeds: np.ndarray, stream: int, first: int, end: int) -> np.ndarray:
    """For each seed, a row of the normal numbers that a stream has from `first` on."""
    z = np.empty((len(seeds), end - first))
    for row in range(len(seeds)):
        for position in range(first, end):
            z[row, position - first] = _spare_normal(seeds[row], stream, position)
    return z


@compiled
def exponential_at(z: float) -> float:
    return -math.log1p(-cdf(z)) if z < 0 else -math.log(cdf(-z))


@inlined
def _given(stream: int, z: float, u: float) -> float:
    """What a stream gives for the normal number z, whose uniform number is u."""
    if stream == EXPONENTIAL:
        return -math.log(1 - u) if abs(u - 0.5) < _CENTRAL else exponential_at(z)
    return u if stream < ORDER else z


@inlined
def _stored(state: Native, stream: int, place: int) -> float:
    if stream == EXPONENTIAL:
        return _given(stream, state[place], state[place + int(state[SIZE])])
    return state[place]


@compiled
def beyond(address: int, stream: int, place: int) -> float:
    """The draw at a place beyond the stream's capacity."""
    cursor = integers_at(address)
    state, position = doubles_at(cursor[STATE]), place - cursor[FIRST + stream]
    if position >= cursor[LIMIT]:
        raise OverflowError
    z = _spare_normal(state[int(state[HEAD])], stream, position)
    return _given(stream, z, cdf(z))


@compiled
def draw(address: int, stream: int) -> float:
    cursor = integers_at(address)
    place = cursor[stream]
    cursor[stream] = place + 1
    if place < cursor[END + stream]:
        return _stored(doubles_at(cursor[STATE]), stream, place)
    return beyond(address, stream, place)


@compiled
def draws(address: int, stream: int, count: int) -> np.ndarray:
    cursor = integers_at(address)
    first, state = cursor[stream], doubles_at(cursor[STATE])
    cursor[stream] += min(max(count, 0), MOST_DRAWS + 1)
    if cursor[stream] - cursor[FIRST + stream] > cursor[LIMIT]:
        raise OverflowError
    block, stored = np.empty(count), max(min(count, cursor[END + stream] - first), 0)
    for i in range(stored):
        block[i] = _stored(state, stream, first + i)
    for i in range(stored, count):
        block[i] = beyond(address, stream, first + i)
    return block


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


def gives_normals(state: np.ndarray) -> np.ndarray:
    """See `Evaluator.gives_normals`. The seed is read as a normal number too."""
    return np.r_[True, np.repeat(np.arange(STREAMS) >= ORDER, state[CAPACITY:READ].astype(int))]


def _places(counts: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Of the seed, and of the first `counts` numbers of each stream."""
    starts = 1 + np.cumsum(capacities) - capacities
    return np.concatenate([[0], *map(np.arange, starts, starts + counts)]).astype(int)


def early_places(state: np.ndarray, stream: int) -> np.ndarray:
    """Of the first third of what the state's last call has read from a stream."""
    capacities = state[CAPACITY:READ].astype(int)
    read = min(state[READ + stream], capacities[stream])
    return 1 + capacities[:stream].sum() + np.arange(max(int(read) // 3, 1))


def narrowed(state: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """See `Evaluator.narrowed`."""
    old, head = state[CAPACITY:READ], int(state[HEAD])
    new = np.minimum(old, np.maximum(state[READ:RESULTS], least[CAPACITY:READ]))
    places = _places(new, old)
    result = np.r_[state[:head], normals(state)[places], uniforms(state)[places]]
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
    z = normals(states)
    if np.array_equal(new, old):
        return states, np.arange(z.shape[1])
    counts, starts = old.astype(int).tolist(), (1 + np.cumsum(new) - new).astype(int).tolist()
    places = _places(old, new)
    wide, seeds = np.empty((len(z), 1 + int(new.sum()))), z[:, 0].copy()
    wide[:, places] = z
    for stream, (start, count) in enumerate(zip(starts, counts, strict=True)):
        end = int(new[stream])
        wide[:, start + count : start + end] = spare_normals(seeds, stream, count, end)
    head = int(states[0, HEAD])
    result = states_at(wide, own(new, head - RESULTS))
    result[:, VALUE], result[:, READ:head] = states[:, VALUE], states[:, READ:head]
    uniforms(result)[:, places] = uniforms(states)
    return result, places


def kept(states: np.ndarray) -> np.ndarray:
    """A row has the count of results, the capacities, the results, the normals, and any padding."""
    count = np.full(len(states), states[0, HEAD] - RESULTS)
    results = states[:, RESULTS : int(states[0, HEAD])]
    return np.c_[count, states[:, CAPACITY:READ], results, normals(states)]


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
