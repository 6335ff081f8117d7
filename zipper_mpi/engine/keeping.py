"""Which states a run keeps.

That depends on its length alone, and a longer run needs no state that a shorter one has dropped.
"""

import math

import numpy as np

from .kernel import Kernel
from .samples import stacked
from .types import Run, Rung

GOLDEN = 0.6180339887498949


def chosen(samples: int, count: int) -> np.ndarray:
    """So many places among a rung's samples, in ascending order."""
    if not (count := min(count, samples)):
        return np.zeros(0, np.int64)
    # Places are ranked by the largest power of two in their number, and then by the golden ratio.
    stride = 1 << (samples // count).bit_length() - 1
    numbers = np.arange(stride, samples + 1, stride)
    best = np.lexsort((numbers * GOLDEN % 1, -(numbers & -numbers)))[:count]
    return np.sort(numbers[best]) - 1


def _places(run: Run, samples: int, count: int) -> np.ndarray:
    """Powers of two would all fall on one of the ladders, so each round's ladders are turned."""
    places, ladders = chosen(samples, count), run.ladders
    turns = (places // ladders * GOLDEN % 1 * ladders).astype(int)
    places = np.sort(places // ladders * ladders + (places + turns) % ladders)
    return places[(run.burn_in(samples) <= places) & (places < samples)]


class Keeper:
    """Drops the states that are no longer chosen, and takes in those of the `rungs` at work."""

    def __init__(self, run: Run, rungs: list[Rung], kernel: Kernel, samples: int) -> None:
        self._run, self._rungs, self._kernel = run, rungs, kernel
        ladder = run.placed or run.ladder
        room = run.kept_bytes // kernel.kept(rungs[0].states[:1]).nbytes
        count = min(run.states_wanted, max(room // len(ladder), 1))
        # Without room for one state of each rung, only some rungs keep one.
        spread = np.linspace(0, len(ladder) - 1, min(len(ladder), room)).round().astype(int)
        keeping = {id(ladder[number]) for number in spread}
        self._keeping = np.flatnonzero([id(rung) in keeping for rung in rungs])
        # A stage may make more samples than --samples lets into the result.
        most = (run.goal.most_samples or math.inf) if run.goal.error else run.samples_wanted
        lengths = {max(len(rung.samples), samples) for rung in ladder} | {samples}
        places = {length: _places(run, int(min(length, most)), count) for length in lengths}
        self._places = places[samples]
        for rung in ladder:
            wanted = places[max(len(rung.samples), samples)]
            if not (stay := np.isin(rung.kept_at, wanted) & (id(rung) in keeping)).all():
                rung.kept, rung.kept_at = rung.kept[stay], rung.kept_at[stay]
                rung.observed = rung.observed[stay]

    def wanted(self, first_round: int, rounds: int) -> np.ndarray:
        """Whether each replica's state is to be kept in each of these rounds."""
        ladders = self._run.ladders
        keep = np.zeros((ladders, len(self._rungs), rounds), bool)
        times, turns = np.divmod(self._places - first_round * ladders, ladders)
        ours = (times >= 0) & (times < rounds)
        keep[turns[ours, None], self._keeping, times[ours, None]] = True
        return keep.reshape(-1, rounds)

    def add(self, first_round: int, keep: np.ndarray, states: np.ndarray) -> None:
        """`states` are in the order of the true cells of `keep`."""
        if not len(states):
            return
        run, observed = self._run, self._kernel.observe(states)
        run.observables = list(dict.fromkeys([*run.observables, *observed]))
        unknown = np.full(len(states), np.nan)
        table = np.array([observed.get(name, unknown) for name in run.observables], float)
        table = table.reshape(-1, len(states)).T
        turns, numbers, times = np.nonzero(keep.reshape(run.ladders, len(self._rungs), -1))
        places = (first_round + times) * run.ladders + turns
        order = np.lexsort((places, numbers))
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            rung = self._rungs[numbers[rows[0]]]
            rung.kept = stacked([rung.kept, states[rows]], 0)
            rung.observed = stacked([rung.observed, table[rows]], np.nan)
            rung.kept_at = np.append(rung.kept_at, places[rows])
