"""Which states a run keeps. That depends on its length alone, and a longer run needs no state
from a round that a shorter one dropped.
"""

from collections.abc import Callable

import numpy as np

from .state import Kept, Run

MOST_BYTES = 100_000_000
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
    best = np.lexsort((numbers * 0.6180339887498949 % 1, -(numbers & -numbers)))[:count]
    places = np.linspace(0, rungs - 1, min(rungs, room)).round().astype(np.int64)
    return np.sort(numbers[best]) - 1, places


def update(
    kept: Kept, rounds: np.ndarray, rungs: np.ndarray, new: dict[int, np.ndarray], observe: Observe
) -> None:
    """Drop what is no longer chosen. Add the new rounds, which have a state a rung."""
    stay = np.isin(kept.rounds, rounds) & np.isin(kept.rungs, rungs)
    if not stay.all():
        kept.states, kept.rounds, kept.rungs = (
            kept.states[stay],
            kept.rounds[stay],
            kept.rungs[stay],
        )
        kept.observed = {name: column[stay] for name, column in kept.observed.items()}
    if new:
        states, count = np.concatenate(list(new.values())), len(kept.rounds)
        kept.states = np.concatenate([kept.states, states]) if count else states
        kept.rounds = np.append(kept.rounds, np.repeat(list(new), len(rungs)))
        kept.rungs = np.append(kept.rungs, np.tile(rungs, len(new)))
        kept.observed = {
            name: np.append(kept.observed.get(name, np.full(count, np.nan)), column)
            for name, column in observe(states).items()
        }


def shortage(run: Run) -> str:
    """A note if the size limit has left fewer states than were wanted, or ""."""
    states, wanted = run.kept.states, min(run.kept.wanted, len(run.samples)) * len(run.tilts)
    if not run.complete or not len(states) or wanted * states[0].nbytes <= MOST_BYTES:
        return ""
    return f"{len(states):,} states were kept, not {wanted:,}: the limit is {MOST_BYTES / 1e6:g} MB"
