"""A stretch of the ladder as a task for some ranks, and what comes back."""

from dataclasses import dataclass, field, replace

import numpy as np

from .state import Replicas


@dataclass
class Block:
    """The rungs cuts[0]..cuts[-1]-1, for the rounds first_round..first_round+rounds-1."""

    cuts: np.ndarray  # where one rank's rungs end, and the next one's begin
    rungs: int  # of the whole ladder
    biases: np.ndarray  # a row for each rung, and one more on each side
    moves: np.ndarray
    replicas: Replicas
    kept: np.ndarray  # for each rung, whether its states are wanted
    entropy: int
    first_round: int
    rounds: int
    windowed: bool = False
    kept_rounds: list[int] = field(default_factory=list)

    @property
    def parts(self) -> int:
        return len(self.cuts) - 1

    def halves(self) -> tuple["Block", "Block"]:
        middle = (self.parts + 1) // 2
        return self._part(self.cuts[: middle + 1]), self._part(self.cuts[middle:])

    def _part(self, cuts: np.ndarray) -> "Block":
        first, end = cuts[[0, -1]] - self.cuts[0]
        rows = Replicas(*(column[first:end] for column in vars(self.replicas).values()))
        biases, moves, kept = (
            self.biases[first : end + 2],
            self.moves[first:end],
            self.kept[first:end],
        )
        return replace(self, cuts=cuts, biases=biases, moves=moves, replicas=rows, kept=kept)


def whole_block(biases: np.ndarray, moves: np.ndarray, replicas: Replicas, entropy: int) -> Block:
    """A ladder for one rank and one round, of which no state is kept."""
    count, padded = len(moves), np.pad(biases, ((1, 1), (0, 0)))
    return Block(
        np.array([0, count]), count, padded, moves, replicas, np.zeros(count, bool), entropy, 0, 1
    )


@dataclass
class BlockResult:
    """Each array has a row for each rung, or for each kept one."""

    states: np.ndarray
    streams: np.ndarray
    values: np.ndarray  # (rungs, rounds)
    accepted: np.ndarray  # (rungs, rounds): whether it swapped with the next
    kept: np.ndarray  # (kept rungs, kept rounds, width)
    seconds: np.ndarray  # that each rank spent in the chain

    def joined(self, following: list["BlockResult"]) -> "BlockResult":
        columns = zip(*(vars(result).values() for result in (self, *following)), strict=True)
        return BlockResult(*map(np.concatenate, columns)) if following else self
