"""Which states a run keeps. That depends on its length alone, and a longer run needs no state
from a round that a shorter one dropped.
"""

from collections.abc import Callable

import numpy as np

from .types import Kept, Run

MOST_BYTES = 100_000_000
GOLDEN = 0.6180339887498949
Observe = Callable[[np.ndarray], dict[str, np.ndarray]]


def chosen(rounds: int, rungs: int, wanted: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rounds and the rungs whose states are kept, if each takes `size` bytes."""
    room = MOST_BYTES // size
    count = min(wanted, max(room // rungs, 1), rounds) if room else 0
    if not count:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    # Rounds are ranked by the largest power of two in their number, and then by the golden ratio.
    stride = 1 << (rounds // count).bit_length() - 1
    numbers = np.arange(stride, rounds + 1, stride)
    best = np.lexsort((numbers * GOLDEN % 1, -(numbers & -numbers)))[:count]
    places = np.linspace(0, rungs - 1, min(rungs, room)).round().astype(np.int64)
    return np.sort(numbers[best]) - 1, places


def _room_for(kept: Kept, rungs: int, example: np.ndarray) -> np.ndarray:
    """As much as any length of the run can need. It is used again, or memory would hold both."""
    count = min(kept.wanted * rungs, MOST_BYTES // example.nbytes)
    shape, old = (count, example.shape[1]), kept.states.base
    if isinstance(old, np.ndarray) and old.shape == shape and old.dtype == example.dtype:
        return old
    return np.empty(shape, example.dtype)


class Keeper:
    """Drops the states that are no longer chosen, and takes in new ones without copying the old.

    A state's `round` is its row of the samples, in which the families take turns.
    """

    def __init__(self, run: Run, example: np.ndarray, observe: Observe) -> None:
        self._kept, self._observe = kept, _ = run.kept, observe
        self._shape = families, rungs = run.families, len(run.tilts)
        rows, self._rungs = chosen(run.samples_wanted, rungs, kept.wanted, example.nbytes)
        # Powers of two would all fall on one family, so each round's families are turned.
        turns = (rows // families * GOLDEN % 1 * families).astype(int)
        self._rows = np.sort(rows // families * families + (rows + turns) % families)
        self._rows = self._rows[self._rows < run.samples_wanted]
        self._rows = self._rows[self._rows >= run.burn_in(run.samples_wanted)]
        stay = np.flatnonzero(np.isin(kept.rounds, self._rows) & np.isin(kept.rungs, self._rungs))
        self._store = _room_for(kept, rungs, example)
        for new, old in enumerate(stay):
            self._store[new] = kept.states[old]
        kept.states = self._store[: len(stay)]
        kept.rounds, kept.rungs = kept.rounds[stay], kept.rungs[stay]
        kept.observed = {name: column[stay] for name, column in kept.observed.items()}

    def wanted(self, first_round: int, rounds: int) -> np.ndarray:
        """Shape (replicas, rounds)."""
        keep = np.zeros((*self._shape, rounds), bool)
        times, families = np.divmod(self._rows - first_round * len(keep), len(keep))
        ours = (times >= 0) & (times < rounds)
        keep[families[ours, None], self._rungs, times[ours, None]] = True
        return keep.reshape(-1, rounds)

    def add(self, first_round: int, keep: np.ndarray, states: np.ndarray) -> None:
        kept, count = self._kept, len(self._kept.rounds)
        families, rungs, times = np.nonzero(keep.reshape(*self._shape, -1))
        rows = (first_round + times) * self._shape[0] + families
        order = np.lexsort((rungs, rows))
        kept.states = self._store[: count + len(states)]
        kept.states[count + np.argsort(order)] = states
        kept.rounds = np.append(kept.rounds, rows[order])
        kept.rungs = np.append(kept.rungs, rungs[order])
        for name, column in self._observe(kept.states[count:]).items() if len(states) else ():
            kept.observed[name] = np.append(kept.observed.get(name, np.full(count, np.nan)), column)


def shortage(run: Run) -> str:
    """A note if the size limit has left fewer states than were wanted, or ""."""
    states, wanted = run.kept.states, min(run.kept.wanted, len(run.samples)) * len(run.tilts)
    if not run.complete or not len(states) or wanted * states[0].nbytes <= MOST_BYTES:
        return ""
    return f"{len(states):,} states were kept, not {wanted:,}: the limit is {MOST_BYTES / 1e6:g} MB"
