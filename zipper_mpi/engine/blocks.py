"""A stretch of replicas as a task for some ranks, and what comes back.

The independent ladders are laid end to end, so any number of ranks can share them.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from .types import Rung

_ROWS = "moves", "states", "streams", "keep", "places"


@dataclass
class Block:
    """The replicas cuts[0]..cuts[-1]-1, for the rounds first_round..first_round+rounds-1."""

    cuts: np.ndarray  # where one rank's replicas end, and the next one's begin
    rungs: int  # of one ladder
    biases: np.ndarray  # a row for each replica, and one more on each side
    moves: np.ndarray  # of each replica
    states: np.ndarray
    streams: np.ndarray
    keep: np.ndarray  # (replicas, rounds): whether its state is wanted
    places: np.ndarray  # of its ladder, from 0 to 1
    tuning_of: np.ndarray  # its row of the tunings
    tunings: np.ndarray
    entropy: int  # of the swaps' random numbers
    first_round: int = 0
    windowed: bool = False

    @property
    def parts(self) -> int:
        return len(self.cuts) - 1

    def halves(self) -> tuple["Block", "Block"]:
        middle = (self.parts + 1) // 2
        return self._part(self.cuts[: middle + 1]), self._part(self.cuts[middle:])

    def _part(self, cuts: np.ndarray) -> "Block":
        first, end = cuts[[0, -1]] - self.cuts[0]
        rows = {n: getattr(self, n)[first:end] for n in _ROWS}
        used, rows["tuning_of"] = np.unique(self.tuning_of[first:end], return_inverse=True)
        tunings = self.tunings if len(used) == len(self.tunings) else self.tunings[used]
        return replace(
            self, cuts=cuts, biases=self.biases[first : end + 2], tunings=tunings, **rows
        )


def whole_block(rungs: list[Rung], entropy: int, windowed: bool) -> Block:
    """All ladders, for one rank and one round, of which no state is kept.

    The rungs' arrays become views of the block's, so that memory holds them only once.
    """
    size, first = len(rungs), rungs[0]
    count, shape = size * len(first.states), max(rung.tuning.shape for rung in rungs)
    states = np.empty((count, *first.states.shape[1:]), first.states.dtype)
    streams = np.empty((count, first.streams.shape[1]), np.uint64)
    tunings = np.zeros((size, *shape), first.tuning.dtype)
    for number, rung in enumerate(rungs):
        tuning = tunings[number, ..., : rung.tuning.shape[-1]]  # some may be shorter
        views = states[number::size], streams[number::size], tuning
        for view, array in zip(views, (rung.states, rung.streams, rung.tuning), strict=True):
            view[:] = array
        rung.states, rung.streams, rung.tuning = views
    rung_of = np.arange(count) % size
    return Block(
        cuts=np.array([0, count]),
        rungs=size,
        biases=np.pad(np.array([rung.bias for rung in rungs], float)[rung_of], ((1, 1), (0, 0))),
        moves=np.array([rung.thinning for rung in rungs])[rung_of],
        states=states,
        streams=streams,
        keep=np.zeros((count, 1), bool),
        places=(np.arange(count) - rung_of) / count,
        tuning_of=rung_of,
        tunings=tunings,
        entropy=entropy,
        windowed=windowed,
    )


def split_by_cost(costs: np.ndarray, parts: int) -> np.ndarray:
    """The parts + 1 bounds of contiguous blocks, none empty, and the costliest as cheap as can be.

    Neighbours wait for each other, so that one sets the pace of all.
    """
    sums = [0.0, *np.cumsum(costs).tolist()]

    def filled_to(most: float) -> list[int]:
        bounds = [0]
        for later in reversed(range(parts)):
            end = bisect_right(sums, sums[bounds[-1]] + most) - 1
            bounds.append(min(max(end, bounds[-1] + 1), len(costs) - later))
        return bounds

    low = max(sums[-1] / parts, costs.max())
    high = 1.001 * (sums[-1] / parts + costs.max())
    while high > 1.001 * low:  # the costs are known no better
        middle = (low + high) / 2
        low, high = (low, middle) if filled_to(middle)[-1] == len(costs) else (middle, high)
    return np.array(filled_to(high))


@dataclass
class BlockResult:
    """Each array but the last two has a row for each replica."""

    states: list[np.ndarray]  # in pieces, as they may be too large to copy once more
    streams: np.ndarray
    values: np.ndarray  # (replicas, rounds)
    accepted: np.ndarray  # (replicas, rounds): whether it swapped with the next
    tally: np.ndarray  # its calls and failures
    kept: np.ndarray  # in the order of the block's `keep`
    seconds: np.ndarray  # that each rank spent in the kernel

    def joined(self, following: list["BlockResult"]) -> "BlockResult":
        states, *columns = zip(*(vars(one).values() for one in (self, *following)), strict=True)
        return BlockResult(sum(states, []), *map(np.concatenate, columns)) if following else self
