"""What the probes write down about one call of the model. Each site of the source has a record.

A site is a place where the code decides, and it has several outcomes. The record counts the hits
of each outcome. Of the misses it keeps the smallest gap, which is the branch distance of software
testing (Korel 1990; McMinn 2004): for `u < 0.01` and u = 0.3, the outcome True has a gap of 0.29.
"""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from ..jit.pointers import doubles_at, integers_at
from ..rng import tape

# A site tells so many thresholds, cells or rivals apart. More are a loop over like things.
MOST_APART = 8
OUTCOMES = 2 + 2 * MOST_APART
# A record has a counter, whether the site had too much to tell apart, whether it compares things
# other than numbers, and the thresholds that it has seen. Then come the hits of all outcomes, and
# then their gaps.
COUNTER, CROWDED, SYMBOLIC, THRESHOLDS = range(4)
HITS = THRESHOLDS + MOST_APART
GAPS = HITS + OUTCOMES
WIDTH = GAPS + OUTCOMES
ROUNDING = -1.0  # in place of a gap so small that a rounding error could close it
_LAST_DIGITS = 1e-14
STORED = 10_000  # the most numbers of an argument that are stored
_FAR = 1000.0  # beyond any normal number


def blank_records(sites: int) -> np.ndarray:
    records = np.zeros((sites, WIDTH))
    records[:, GAPS:] = math.inf
    return records


@compiled
def note(record: int, outcome: int, hits: float, gap: float) -> None:
    """The gap counts only if there was no hit."""
    fields = doubles_at(record)
    fields[HITS + outcome] += hits
    if not hits and gap < fields[GAPS + outcome]:
        fields[GAPS + outcome] = gap


@compiled
def _gap(value: float, threshold: float) -> float:
    gap = abs(value - threshold)
    return ROUNDING if 0 < gap < _LAST_DIGITS * abs(threshold) else gap


@compiled
def restart(record: int) -> None:
    doubles_at(record)[COUNTER] = 0


@compiled
def note_order(record: int, result: bool, value: float, threshold: float) -> None:
    """Outcomes 0 and 1 are False and True. The others are the same, for each threshold apart.

    One line may test several components, or several reactions, of which only one is rare.
    """
    fields, gap = doubles_at(record), _gap(value, threshold)
    note(record, 0, 1.0 - result, gap)
    note(record, 1, 1.0 * result, gap)
    if fields[CROWDED]:
        return
    place = 0
    while place < fields[COUNTER] and fields[THRESHOLDS + place] != threshold:
        place += 1
    if place == MOST_APART or value == np.floor(value):  # a counter has no threshold of chance
        fields[CROWDED] = 1
        return
    fields[THRESHOLDS + place], fields[COUNTER] = threshold, max(fields[COUNTER], place + 1)
    note(record, 2 + 2 * place, 1.0 - result, gap)
    note(record, 3 + 2 * place, 1.0 * result, gap)


@compiled
def note_equality(record: int, value: float, other: float) -> None:
    """Outcome 1 is that they are equal. Fractions are equal only by accident, and have no gap."""
    whole = value == np.floor(value) and other == np.floor(other)
    note(record, 0, 1.0 * (value != other), 1.0)
    note(record, 1, 1.0 * (value == other), abs(value - other) if whole else math.inf)


@compiled
def note_symbols(record: int, differences: float) -> None:
    """Outcome 1 is that two strings, sets or other objects have none of these differences."""
    doubles_at(record)[SYMBOLIC] = 1
    note_equality(record, differences, 0.0)


@compiled
def note_arrays(
    record: int, is_order: bool, results: np.ndarray, values: np.ndarray, others: np.ndarray
) -> None:
    """A comparison, element by element. The shorter operand repeats."""
    restart(record)
    for i in range(len(results) if len(values) and len(others) else 0):
        value, other = values[i % len(values)], others[i % len(others)]
        if is_order:
            note_order(record, results[i] > 0, value, other)
        else:
            note_equality(record, value, other)


@compiled
def note_member(record: int, value: float, members: np.ndarray) -> None:
    if len(members):
        note_equality(record, value, members[np.abs(members - value).argmin()])


@compiled
def note_flags(record: int, flags: np.ndarray) -> None:
    """Outcome 1 is that all are true, and outcome 0 that none is."""
    if len(flags):
        true = 1.0 * np.count_nonzero(flags)
        note(record, 0, 1.0 * (true == 0), true)
        note(record, 1, 1.0 * (true == len(flags)), len(flags) - true)


@compiled
def note_both(record: int, ones: np.ndarray, others: np.ndarray) -> None:
    """Outcome 1 is that two flags are both true, and outcome 0 that both are false."""
    for i in range(max(len(ones), len(others)) if len(ones) and len(others) else 0):
        true = ones[i % len(ones)] + others[i % len(others)]
        note(record, 0, 1.0 * (true == 0), true)
        note(record, 1, 1.0 * (true == 2), 2 - true)


@compiled
def note_rival(record: int, place: int, value: float, best: float) -> None:
    """Outcome j is that the j-th argument of `max` or `min` wins."""
    note(record, place, 1.0 * (value == best), abs(value - best))


@compiled
def note_rivals(record: int, place: int, values: np.ndarray, bests: np.ndarray) -> None:
    for i in range(len(bests) if len(values) else 0):
        note_rival(record, place, values[i % len(values)], bests[i])


@compiled
def note_extreme(record: int, sign: int, values: np.ndarray) -> None:
    """The same for the elements of one argument."""
    if len(values) > MOST_APART:
        doubles_at(record)[CROWDED] = 1
    elif len(values):
        best = values[(sign * values).argmax()]
        for place in range(len(values)):
            note_rival(record, place, values[place], best)


@compiled
def note_cells(record: int, edges: np.ndarray, values: np.ndarray) -> None:
    """Outcome j is that a value falls into the j-th cell between the ascending edges.

    Of many cells only the narrow ones count: outcome j is one of j + 2 decades below the mean.
    """
    count = len(edges)
    for cell in range(count + 1 if count else 0):
        low = edges[cell - 1] if cell else -math.inf
        high = edges[cell] if cell < count else math.inf
        outcome = float(cell)
        if count > MOST_APART:
            outcome = np.log10((edges[-1] - edges[0]) / count / (high - low)) - 2
        for value in values if high > low and outcome >= 0 else values[:0]:
            gap = _gap(value, low if value < low else high)
            note(record, int(min(outcome, OUTCOMES - 1)), 1.0 * (low <= value < high), gap)


@compiled
def _last_draws(cursor: int, stream: int, count: int) -> np.ndarray:
    """What the model has just drawn; nothing if it has drawn from some other generator."""
    places = integers_at(cursor)
    if not cursor or places[stream] - places[tape.FIRST + stream] < count:
        return np.zeros(0)
    places[stream] -= count
    return tape.draws(cursor, stream, count)


@compiled
def note_choice(
    record: int, cursor: int, shape: np.ndarray, weights: np.ndarray, summed: int
) -> None:
    edges, count = weights if summed else np.cumsum(weights), int(shape.prod())
    if len(edges):
        note_cells(record, edges[:-1] / edges[-1], _last_draws(cursor, tape.UNIFORM, count))


@compiled
def _note_events(record: int, outcome: int, events: float, normal: float) -> None:
    """A further event comes with a higher normal number, and most easily where none has come."""
    note(record, outcome, events, math.inf)
    note(record, outcome, 0.0, _FAR * (1 + (events > 0)) - normal)


@compiled
def note_counts(record: int, cursor: int, counts: np.ndarray, least: int, most: np.ndarray) -> None:
    """Outcome 0 is each event beyond the least count, and outcome 1 each one short of the most."""
    normals = _last_draws(cursor, tape.COUNT, len(counts))
    for i in range(len(normals)):
        _note_events(record, 0, counts[i] - least, normals[i])
        if len(most):
            _note_events(record, 1, most[i % len(most)] - counts[i], -normals[i])


@compiled
def note_classes(record: int, cursor: int, counts: np.ndarray) -> None:
    """Outcome j is each item in class j of a multinomial draw. The last class takes the rest."""
    if 1 < len(counts) <= OUTCOMES:
        normals = _last_draws(cursor, tape.COUNT, len(counts) - 1)
        for j in range(len(counts) if len(normals) else 0):
            _note_events(record, j, counts[j], normals[j] if j < len(normals) else -normals[-1])


@compiled
def note_whole_part(record: int, value: float) -> None:
    """Outcome 0 is each unit of a number that is rounded down."""
    if value >= 0:
        note(record, 0, np.floor(value), math.inf)
        note(record, 0, 0.0, _gap(value, np.floor(value) + 1))


@compiled
def note_iteration(record: int) -> None:
    """Outcome 0 is that a loop runs to its end. It comes closer with each iteration."""
    fields = doubles_at(record)
    fields[COUNTER] += 1
    note(record, 0, 0.0, 1 / fields[COUNTER])


@compiled
def repeated(value: float, count: int) -> np.ndarray:
    return np.full(count, value)


@compiled
def store(address: int, numbers: np.ndarray) -> None:
    """A store has a count, and then so many numbers."""
    fields = doubles_at(address)
    fields[0] = count = len(numbers) * (len(numbers) <= STORED)
    for i in range(count):
        fields[1 + i] = numbers[i]


@compiled
def stored(address: int) -> np.ndarray:
    fields = doubles_at(address)
    numbers = np.empty(int(fields[0]) if address else 0)
    for i in range(len(numbers)):
        numbers[i] = fields[1 + i]
    return numbers
