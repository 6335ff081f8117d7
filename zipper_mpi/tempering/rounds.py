"""The algorithm: in each round every rung moves, stores a sample, and may swap."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import Failure
from .chain import Chain, Worker, chain_for
from .state import Replicas
from .swaps import swap_coins, swap_round


@dataclass
class Block:
    """The rungs first..first+len(moves)-1, for the rounds first_round..first_round+rounds-1."""

    first: int
    biases: np.ndarray  # a row for each rung of the whole ladder
    moves: np.ndarray
    replicas: Replicas
    entropy: int
    first_round: int
    rounds: int
    windowed: bool = False
    keep: dict[int, np.ndarray] = field(default_factory=dict)  # the rungs to keep, by round


@dataclass
class BlockResult:
    states: np.ndarray
    streams: np.ndarray
    values: np.ndarray  # (rounds, rungs of the block)
    accepted: np.ndarray  # (rounds, rungs of the block): whether each swapped with the next
    seconds: float  # spent in the chain
    kept: dict[int, np.ndarray]  # the states of each round in `keep`


def run_block(worker: Worker, block: Block) -> BlockResult:
    chain = chain_for(worker, block.windowed)
    rungs, kept = _Rungs(chain, block), {}
    values = np.empty((block.rounds, len(block.moves)))
    with worker.exchanger(rungs.below, rungs.above, rungs.boxes) as exchange:
        for now in range(block.rounds):
            values[now] = rungs.move()
            if (wanted := block.keep.get(block.first_round + now)) is not None:
                kept[block.first_round + now] = chain.kept(rungs.states[wanted])
            rungs.swap(now, exchange)
    if rungs.failure:
        raise rungs.failure
    return BlockResult(
        rungs.states, rungs.streams, values, rungs.accepted[:, 1:], rungs.seconds, kept
    )


class _Rungs:
    """A block at work. The first and last row of its private arrays are the neighbours' rungs."""

    def __init__(self, chain: Chain, block: Block) -> None:
        count, replicas, self._chain = len(block.moves), block.replicas, chain
        self.below, self.above = block.first > 0, block.first + count < len(block.biases)
        self._count, self._parity = count, block.first_round + block.first + 1
        self._biases = np.pad(block.biases, ((1, 1), (0, 0)))[block.first : block.first + count + 2]
        pairs = range(block.first - 1, block.first + count)
        self._coins = swap_coins(block.entropy, pairs, block.first_round, block.rounds)
        states = np.concatenate([replicas.states[:1], replicas.states, replicas.states[:1]])
        self._words, self._latest = (
            states.reshape(count + 2, -1).view(np.uint32),
            np.zeros(count + 2),
        )
        self.states, self.streams = states[1:-1], replicas.streams.copy()
        self._own = (
            self.states,
            self.streams,
            replicas.tunings,
            block.moves,
            self._latest[None, 1:-1],
        )
        self.accepted = np.zeros((block.rounds, count + 1), bool)
        # boxes[side, 0] is sent and boxes[side, 1] received: a value, then its state.
        boxes = np.zeros((2, 2), [("value", float), ("state", np.uint32, self._words.shape[1:])])
        self._box_values, self._box_states = boxes["value"], boxes["state"]
        self.boxes = boxes.view(np.uint8).reshape(2, 2, -1)
        self.seconds = 0.0
        self.failure: Failure | None = None

    def move(self) -> np.ndarray:
        began = time.perf_counter()
        try:
            if self.failure is None:
                self._chain.advance(*self._own)
        except Failure as error:  # the neighbours still expect their messages
            self.failure = error
        self.seconds += time.perf_counter() - began
        return self._own[-1]

    def swap(self, now: int, exchange: Callable[[bool, bool], None]) -> None:
        words, latest, first = self._words, self._latest, (self._parity + now) % 2
        down, up = self.below and first == 0, self.above and (self._count - first) % 2 == 0
        if down or up:
            values, states = self._box_values, self._box_states
            if down:
                values[0, 0], states[0, 0] = latest[1], words[1]
            if up:
                values[1, 0], states[1, 0] = latest[-2], words[-2]
            exchange(down, up)
            if down:
                latest[0], words[0] = values[0, 1], states[0, 1]
            if up:
                latest[-1], words[-1] = values[1, 1], states[1, 1]
        first, end = first if first or self.below else 2, self._count + self.above
        swap_round(words, latest, self._biases, self._coins, self.accepted, now, first, end)
