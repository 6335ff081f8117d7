"""Metropolis-Hastings moves on a vector xi of uniform numbers.

Each entry is kept with its normal score z, xi = Phi(z). A redraw gives some entries fresh values.
A shift sets z' = c + sqrt(1 - s^2) (z - c) + s w g, with g a fresh normal number, so that xi moves
by less the closer it is to 0 or 1. That is in detailed balance with a normal distribution of centre
c and width w, and the acceptance corrects for its ratio to the standard one. A nudge is a plain
random step of one z, which frees an entry that c and w describe badly.
"""

import math
from collections.abc import Callable

import numpy as np

from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.streams import LANES, buffer_for, fill, uniform

# A state is: the value; whether an entry is nearly out of range; in how many samples that was so,
# and of how many; all z; all xi.
VALUE, BEYOND, AT_LIMIT, SEEN, HEAD = range(5)
Z_LOW, Z_HIGH = -37.0, 7.8  # xi = 6e-300, and 1 - xi = 3e-15, with 30 doubles left below 1
# A tuning is: the tilt; the entries of a redraw; s; the chances of a redraw and of a shift of all
# entries; all c; all w.
TILT, COUNT, SIZE, REDRAW_SHARE, SHIFT_SHARE, CENTRES = range(6)
REDRAW, SHIFT, NUDGE = range(3)
FINE, NOT_FINITE, CHANGED, OFF_LATTICE = range(4)


@inlined
def _cdf(z: float) -> float:
    return min(max(0.5 * math.erfc(-z / math.sqrt(2)), 1e-307), 1 - 2.0**-53)


@compiled
def _propose(
    state: np.ndarray, stream: np.ndarray, tuning: np.ndarray, trial: np.ndarray, xi: np.ndarray
) -> tuple[int, float]:
    """Fill `trial` and `xi`. Returns the kind of move, and what dW / theta must exceed."""
    n = len(xi)
    head = np.empty(LANES, np.uint64)
    fill(stream, head)
    choice, spread, threshold = uniform(head[0]), uniform(head[1]), math.log(uniform(head[2]))
    if choice < tuning[REDRAW_SHARE]:
        kind, count, size = REDRAW, int(tuning[COUNT] + 0.5), 1.0
    elif choice < tuning[REDRAW_SHARE] + tuning[SHIFT_SHARE]:
        kind, count, size = SHIFT, n, min(1.0, tuning[SIZE] * 1.5 * spread)
    else:
        kind, count, size = NUDGE, 1, 3 * spread**2
    words = buffer_for(2 * count + 1)
    fill(stream, words)
    for i in range(len(state)):
        trial[i] = state[i]
    kept, spare = 1.0 if kind == NUDGE else math.sqrt(1 - size * size), 0.0
    for j in range(count):
        z = spare
        if j % 2 == 0:
            radius = math.sqrt(-2 * math.log(uniform(words[j])))
            angle = 2 * math.pi * uniform(words[j + 1])
            z, spare = radius * math.cos(angle), radius * math.sin(angle)
        i = j if count == n else int(uniform(words[count + 1 + j]) * n)
        if kind != REDRAW:
            centre, width, old = tuning[CENTRES + i], tuning[CENTRES + n + i], trial[HEAD + i]
            before = (old - centre) / width
            after = kept * before + size * z
            z = centre + width * after
            threshold += (z * z - old * old) / 2
            if kind == SHIFT:
                threshold -= (after * after - before * before) / 2
        trial[HEAD + i], trial[HEAD + n + i] = z, _cdf(z)
    beyond = False
    for i in range(n):
        beyond |= (trial[HEAD + i] < Z_LOW) | (trial[HEAD + i] > Z_HIGH)
        xi[i] = trial[HEAD + n + i]  # a copy, as the model may write to its argument
    trial[BEYOND] = beyond
    return kind, threshold


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def driver(
    work: Callable[[np.ndarray], float], unit: float, lattice: bool
) -> Callable[..., tuple[int, float]]:
    """The loop around `work`, written so that it runs both compiled and as plain Python."""

    def advance(
        states: np.ndarray,
        streams: np.ndarray,
        tunings: np.ndarray,
        moves: np.ndarray,
        values: np.ndarray,
        tally: np.ndarray,
        trial: np.ndarray,
        xi: np.ndarray,
    ) -> tuple[int, float]:
        for rung in range(len(states)):
            state, stream, tuning = states[rung], streams[rung], tunings[rung]
            _copy(state[HEAD + len(xi) :], xi)
            again = work(xi) / unit
            if not math.isfinite(again):
                return NOT_FINITE, again
            if math.isnan(state[VALUE]):
                state[VALUE] = np.rint(again) if lattice else again
            if abs(again - state[VALUE]) > (0.5 if lattice else 1e-9 * (1 + abs(again))):
                return CHANGED, again
            for sample in range(len(values)):
                for _ in range(moves[rung]):
                    kind, threshold = _propose(state, stream, tuning, trial, xi)
                    value = work(xi) / unit
                    if not math.isfinite(value):
                        return NOT_FINITE, value
                    if lattice:
                        whole = np.rint(value)
                        if abs(value - whole) > 1e-6 + 1e-12 * abs(whole) or abs(whole) > 2.0**53:
                            return OFF_LATTICE, value
                        value = whole
                    change = value - state[VALUE]
                    tally[kind, 0] += 1
                    if threshold < tuning[TILT] * change:
                        tally[kind, 1] += 1
                        tally[kind, 2] += min(abs(change), 1e150) ** 2
                        trial[VALUE] = value
                        _copy(trial, state)
                values[sample, rung] = state[VALUE]
                state[AT_LIMIT] += state[BEYOND]
                state[SEEN] += 1
        return FINE, 0.0

    return advance
