"""Replica exchange on one rank: in each round every rung moves, stores a sample, and may swap."""

import time
from typing import NamedTuple

import numpy as np

from ..errors import Failure
from .blocks import Block, BlockResult
from .kernel import CALLS, Exchange, Kernel, Worker, kernel_for
from .swaps import swap_coins, swap_round


def run_block(worker: Worker, block: Block) -> BlockResult:
    kernel, (count, rounds) = kernel_for(worker, block.windowed), block.keep.shape
    rungs, values = _Rungs(kernel, block), np.empty((rounds, count))
    example, keeping = kernel.kept(rungs.states[:1]), set(np.nonzero(block.keep)[1].tolist())
    kept = np.empty((block.keep.sum(), example.shape[1]), example.dtype)
    places = block.keep.cumsum().reshape(count, rounds) - 1 if keeping else block.keep
    with worker.exchanger(rungs.below, rungs.above, rungs.boxes) as exchange:
        for now in range(rounds):
            values[now] = rungs.move(now, exchange)
            if now in keeping:
                ours = block.keep[:, now]
                kept[places[ours, now]] = kernel.kept(rungs.states[ours])
            rungs.swap(now, exchange)
    if rungs.failure:
        raise rungs.failure
    small = kernel.lattice and max(map(abs, kernel.bounds)) < 2**31
    values = values.T.astype(
        np.int32 if small else np.int64 if kernel.lattice else float, copy=False
    )
    if not rungs.tally.any():
        rungs.tally[:, CALLS] = block.moves * rounds
    rows = rungs.streams, values, rungs.accepted[:, 1:].T, rungs.tally
    return BlockResult([rungs.states], *rows, kept, np.array([rungs.seconds]))


_Group = tuple[tuple[np.ndarray, ...], np.ndarray]  # arguments for the kernel, and their tally


class _Plan(NamedTuple):
    """What a block does in every second round."""

    down: bool  # whether it trades with the rank below
    up: bool
    edges: list[_Group]
    inner: list[_Group]
    sent: list[tuple[np.ndarray, np.ndarray]]
    received: list[tuple[np.ndarray, np.ndarray]]
    lowest: int  # the first pair that may swap


class _Rungs:
    """A block at work. The first and last row of its private arrays are the neighbours' rungs."""

    def __init__(self, kernel: Kernel, block: Block) -> None:
        (count, rounds), first = block.keep.shape, int(block.cuts[0])
        self.below, self.above = first % block.rungs > 0, (first + count) % block.rungs > 0
        coins = swap_coins(
            block.entropy, range(first - 1, first + count), block.first_round, rounds
        )
        coins[-first % block.rungs :: block.rungs] = np.inf  # no swap joins two ladders
        states = np.concatenate([block.states[:1], block.states, block.states[:1]])
        tunings = kernel.tunings_for(block.tunings, block.tuning_of, block.places)
        self.tally = np.zeros((count, 2), np.int64)
        words, latest = states.reshape(count + 2, -1).view(np.uint32), np.zeros(count + 2)
        self.states, self.streams, self._values = (
            states[1:-1],
            block.streams.copy(),
            latest[1:-1],
        )
        self.accepted = np.zeros((rounds, count + 1), bool)
        self._swapping, self._end = (
            (words, latest, block.biases, coins, self.accepted),
            count + self.above,
        )
        # boxes[side, 0] is sent and boxes[side, 1] received: a value, then its state.
        boxes = np.zeros((2, 2), [("value", float), ("state", np.uint32, words.shape[1:])])
        self.boxes = boxes.view(np.uint8).reshape(2, 2, -1)
        self._step, self.seconds = kernel.step, 0.0
        self.failure: Failure | None = None

        def rows(start: int, end: int) -> list[_Group]:
            own = self.states, self.streams, tunings, block.moves
            arguments = *(c[start:end] for c in own), self._values[None, start:end]
            return [(arguments, self.tally[start:end])] * (start < end)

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

    def _move(self, groups: list[_Group]) -> None:
        began = time.perf_counter()
        try:
            for arguments, tally in groups if self.failure is None else ():
                if (counted := self._step(*arguments)) is not None:
                    tally += counted[: len(tally)]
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
