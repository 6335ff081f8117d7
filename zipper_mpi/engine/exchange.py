"""Replica exchange, as rank 0 sees it. `rounds.py` has what each rank does.

Rank 0 distributes the replicas in contiguous blocks for some rounds, and collects the results. The
other ranks keep nothing, so the blocks may differ from one slice to the next.
"""

from collections.abc import Iterator

import numpy as np

from .blocks import Block, BlockResult, split_by_cost, whole_block
from .keeping import Keeper
from .kernel import CALLS, FAILURES, Executor, Kernel, Pace, kernel_for
from .rounds import run_block
from .samples import Trips
from .swaps import follow_replicas
from .types import Event, Run, Rung

MOST_VALUES = 2**19  # of a slice, over all rungs, for each 50 ranks; it bounds every rank's memory


def exchange(run: Run, executor: Executor, rungs: list[Rung], wanted: int) -> Iterator[Event]:
    """Give each rung so many samples. Those with the fewest go alone until they have caught up."""
    while (fewest := min(len(rung.samples) for rung in rungs)) < wanted:
        behind = [rung for rung in rungs if len(rung.samples) == fewest]
        until = min([wanted, *(len(rung.samples) for rung in rungs if len(rung.samples) > fewest)])
        for _ in _slices(run, executor, behind, until, wanted):
            if len(behind[0].samples) < wanted:
                yield Event.SAMPLING


def _slices(
    run: Run, executor: Executor, rungs: list[Rung], until: int, wanted: int
) -> Iterator[None]:
    """Sample rungs that have equally many samples, in whole rounds."""
    kernel, pace = kernel_for(executor, run.windowed), Pace(run, executor)
    block = whole_block(rungs, run.entropy, run.windowed)
    block.first_round, last_round = len(rungs[0].samples) // run.ladders, -(-until // run.ladders)
    store = _store(rungs, last_round * run.ladders, kernel)
    keeper, costs = Keeper(run, rungs, kernel, wanted), block.moves.astype(float)
    most_rounds = max(1, MOST_VALUES * max(1, executor.size // 50) // len(costs))
    while left := last_round - block.first_round:
        allowed = pace.begin(block.states.nbytes + block.tunings.nbytes) / block.moves.sum()
        rounds = int(np.clip(allowed, 1, min(left, most_rounds)))
        block.keep = keeper.wanted(block.first_round, rounds)
        block.cuts = split_by_cost(costs, min(executor.size, len(costs)))
        result = executor.divide(run_block, block)
        keeper.add(block.first_round, block.keep, result.kept)
        _collect(run, rungs, block, store, result)
        _count_swaps(run, rungs, block.first_round, result.accepted)
        expected = np.add.reduceat(costs, block.cuts[:-1]) * rounds
        costs *= np.repeat(np.sqrt(result.seconds / expected), np.diff(block.cuts))
        block.first_round += rounds
        pace.end(rounds * block.moves.sum())
        del result
        yield


def _store(rungs: list[Rung], count: int, kernel: Kernel) -> np.ndarray:
    """Room for each rung's samples, in the smallest type that holds any value within the bounds."""
    whole = np.int32 if max(map(abs, kernel.bounds)) < 2**31 else np.int64
    store = np.empty((len(rungs), count), whole if kernel.lattice else float)
    for row, rung in zip(store, rungs, strict=True):
        row[: len(rung.samples)] = rung.samples
        rung.samples = row[: len(rung.samples)]
    return store


def _collect(
    run: Run, rungs: list[Rung], block: Block, store: np.ndarray, result: BlockResult
) -> None:
    np.concatenate(result.states, out=block.states)
    block.streams[:] = result.streams
    done, values = len(rungs[0].samples), result.values.T.reshape(-1, len(rungs))
    store[:, done : done + len(values)] = values.T
    tallies = result.tally.reshape(run.ladders, len(rungs), -1).sum(axis=0).tolist()
    for rung, row, tally in zip(rungs, store, tallies, strict=True):
        rung.samples = row[: done + len(values)]
        rung.calls, rung.failures = rung.calls + tally[CALLS], rung.failures + tally[FAILURES]
        run.calls += tally[CALLS]


def _count_swaps(run: Run, rungs: list[Rung], first_round: int, accepted: np.ndarray) -> None:
    """`accepted` has the shape (replicas, rounds). Pair i is offered a swap in rounds like i."""
    ladder, (replicas, rounds) = run.placed or run.ladder, accepted.shape
    offered = (rounds + (np.arange(replicas) + first_round + 1) % 2) // 2
    counts = np.c_[offered, accepted.sum(axis=1)].reshape(run.ladders, len(rungs), 2).sum(axis=0)
    above = {id(lower): upper for lower, upper in zip(ladder, ladder[1:], strict=False)}
    for lower, upper, (offers, swaps) in zip(rungs, rungs[1:], counts.tolist(), strict=False):
        if above[id(lower)] is upper:  # new rungs at the two ends have old ones between them
            lower.offered, lower.accepted = lower.offered + offers, lower.accepted + swaps
    if len(rungs) < len(ladder):
        return
    if len(run.trips.heading) != replicas:
        places = np.tile(np.arange(len(rungs)), run.ladders)
        run.trips = Trips(places, np.zeros_like(places), np.zeros_like(places))
    for first in range(0, replicas, len(rungs)):
        ours = slice(first, first + len(rungs))
        trips = run.trips.replica_at[ours], run.trips.heading[ours], run.trips.round_trips[ours]
        follow_replicas(accepted[ours][:-1].T.copy(), *trips)
