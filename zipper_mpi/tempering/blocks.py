"""A stretch of replicas as a task for some ranks, and what comes back.

The ladders of all families are laid end to end, so any number of ranks can share them.
"""

from dataclasses import dataclass, replace

import numpy as np

from .state import Replicas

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
    places: np.ndarray  # of its family, from 0 to 1
    tuning_of: np.ndarray  # its row of the tunings
    tunings: np.ndarray
    entropy: int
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


def whole_block(biases: np.ndarray, moves: np.ndarray, replicas: Replicas, entropy: int) -> Block:
    """All ladders, for one rank and one round, of which no state is kept."""
    count = len(replicas.states)
    rung = np.arange(count) % len(moves)
    rows = moves[rung], replicas.states, replicas.streams, np.zeros((count, 1), bool)
    places = (np.arange(count) - rung) / count
    padded = np.pad(biases[rung], ((1, 1), (0, 0)))
    return Block(
        np.array([0, count]), len(moves), padded, *rows, places, rung, replicas.tunings, entropy
    )


@dataclass
class BlockResult:
    """Each array but the last two has a row for each replica."""

    states: list[np.ndarray]  # in pieces, as they may be too large to copy once more
    streams: np.ndarray
    values: np.ndarray  # (replicas, rounds)
    accepted: np.ndarray  # (replicas, rounds): whether it swapped with the next
    tally: np.ndarray  # its calls and failures
    kept: np.ndarray  # in the order of the block's `keep`
    seconds: np.ndarray  # that each rank spent in the chain

    def joined(self, following: list["BlockResult"]) -> "BlockResult":
        states, *columns = zip(*(vars(one).values() for one in (self, *following)), strict=True)
        return BlockResult(sum(states, []), *map(np.concatenate, columns)) if following else self
