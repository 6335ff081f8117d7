"""The algorithm: in each round every rung moves, stores a sample, and may swap."""

import time
from typing import NamedTuple

import numpy as np

from ..errors import Failure
from .blocks import Block, BlockResult
from .chain import Chain, Exchange, Worker, chain_for
from .swaps import swap_coins, swap_round


def run_block(worker: Worker, block: Block) -> BlockResult:
    chain = chain_for(worker, block.windowed)
    rungs, values = _Rungs(chain, block), np.empty((block.rounds, len(block.moves)))
    example = chain.kept(rungs.states[:1])
    kept = np.empty((block.kept.sum(), len(block.kept_rounds), example.shape[1]), example.dtype)
    places = {number - block.first_round: i for i, number in enumerate(block.kept_rounds)}
    with worker.exchanger(rungs.below, rungs.above, rungs.boxes) as exchange:
        for now in range(block.rounds):
            values[now] = rungs.move(now, exchange)
            if now in places:
                kept[:, places[now]] = chain.kept(rungs.states[block.kept])
            rungs.swap(now, exchange)
    if rungs.failure:
        raise rungs.failure
    small = chain.lattice and max(map(abs, chain.bounds)) < 2**31
    values = values.T.astype(
        np.int32 if small else np.int64 if chain.lattice else float, copy=False
    )
    seconds = np.array([rungs.seconds])
    return BlockResult(rungs.states, rungs.streams, values, rungs.accepted[:, 1:].T, kept, seconds)


class _Plan(NamedTuple):
    """What a block does in every second round."""

    down: bool  # whether it trades with the rank below
    up: bool
    edges: list[tuple[np.ndarray, ...]]  # arguments for the chain
    inner: list[tuple[np.ndarray, ...]]
    sent: list[tuple[np.ndarray, np.ndarray]]
    received: list[tuple[np.ndarray, np.ndarray]]
    lowest: int  # the first pair that may swap


class _Rungs:
    """A block at work. The first and last row of its private arrays are the neighbours' rungs."""

    def __init__(self, chain: Chain, block: Block) -> None:
        count, first, replicas = len(block.moves), int(block.cuts[0]), block.replicas
        self.below, self.above = first > 0, first + count < block.rungs
        pairs = range(first - 1, first + count)
        coins = swap_coins(block.entropy, pairs, block.first_round, block.rounds)
        states = np.concatenate([replicas.states[:1], replicas.states, replicas.states[:1]])
        words, latest = states.reshape(count + 2, -1).view(np.uint32), np.zeros(count + 2)
        self.states, self.streams, self._values = (
            states[1:-1],
            replicas.streams.copy(),
            latest[1:-1],
        )
        self.accepted = np.zeros((block.rounds, count + 1), bool)
        self._swapping, self._end = (
            (words, latest, block.biases, coins, self.accepted),
            count + self.above,
        )
        # boxes[side, 0] is sent and boxes[side, 1] received: a value, then its state.
        boxes = np.zeros((2, 2), [("value", float), ("state", np.uint32, words.shape[1:])])
        self.boxes = boxes.view(np.uint8).reshape(2, 2, -1)
        self._advance, self.seconds = chain.advance, 0.0
        self.failure: Failure | None = None

        def rows(start: int, end: int) -> list[tuple[np.ndarray, ...]]:
            own = self.states, self.streams, replicas.tunings, block.moves
            return [(*(c[start:end] for c in own), self._values[None, start:end])] * (start < end)

        def copies(side: int, box: int, row: int) -> list[tuple[np.ndarray, np.ndarray]]:
            """Pairs of (target, source), from a row to an outbox or from an inbox to a row."""
            pairs = [
                (boxes["value"][side, box:][:1], latest[row:][:1]),
                (boxes["state"][side, box], words[row]),
            ]
            return [pair[::-1] for pair in pairs] if box else pairs

        # Even and odd rounds differ in the edges that trade. Those move first, and their messages
        # travel while the inner rungs move.
        self._plans = []
        for parity in (0, 1):
            lowest = (block.first_round + first + 1 + parity) % 2
            down, up = self.below and lowest == 0, self.above and (count - lowest) % 2 == 0
            self._plans.append(
                _Plan(
                    down,
                    up,
                    edges=rows(0, int(down)) + rows(count - up, count),
                    inner=rows(int(down), count - up),
                    sent=copies(0, 0, 1) * down + copies(1, 0, -2) * up,
                    received=copies(0, 1, 0) * down + copies(1, 1, -1) * up,
                    lowest=lowest if lowest or self.below else 2,
                )
            )

    def _move(self, groups: list[tuple[np.ndarray, ...]]) -> None:
        began = time.perf_counter()
        try:
            for group in groups if self.failure is None else ():
                self._advance(*group)
        except Failure as error:  # the neighbours still expect their messages
            self.failure = error
        self.seconds += time.perf_counter() - began

    def move(self, now: int, exchange: Exchange) -> np.ndarray:
        plan = self._plans[now & 1]
        if plan.edges:
            self._move(plan.edges)
            for target, source in plan.sent:
                target[:] = source
            exchange.start(plan.down, plan.up)
        self._move(plan.inner)
        return self._values

    def swap(self, now: int, exchange: Exchange) -> None:
        plan = self._plans[now & 1]
        if plan.edges:
            exchange.finish()
            for target, source in plan.received:
                target[:] = source
        swap_round(*self._swapping, now, plan.lowest, self._end)
