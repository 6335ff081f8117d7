"""Rank 0 deals the replicas out in contiguous blocks for some rounds, and collects the results.

The other ranks keep nothing, so the blocks may differ from one deal to the next.
"""

import time
from collections.abc import Iterator

import numpy as np

from .blocks import BlockResult, split_by_cost, whole_block
from .keeping import Keeper, Observe
from .kernel import CALLS, FAILURES, Executor, Kernel
from .rounds import run_block
from .swaps import follow_replicas
from .types import Run

MOST_VALUES = 2**19  # of a deal, over all rungs, for each 50 ranks; it bounds every rank's memory


def sample(run: Run, executor: Executor, chain: Kernel, observe: Observe) -> Iterator[None]:
    """Sample up to `run.samples_wanted`. After each yield the run can be saved and resumed."""
    store, replicas = _store(run, chain.bounds), run.replicas
    keeper = Keeper(run, chain.kept(replicas.states[:1]), observe)
    block = whole_block(run.biases, run.ladder.moves, replicas, run.entropy)
    block.windowed, costs, rounds = run.windowed, block.moves.astype(float), 1
    most_rounds = max(1, MOST_VALUES * max(1, executor.size // 50) // len(costs))
    sent = replicas.states.nbytes + replicas.tunings.nbytes
    while not run.complete:
        began, block.first_round = time.monotonic(), len(run.samples) // run.families
        left = -(-run.samples_wanted // run.families) - block.first_round
        rounds = int(
            np.clip((executor.most_calls - run.calls) / block.moves.sum(), 1, min(rounds, left))
        )
        block.keep = keeper.wanted(block.first_round, rounds)
        block.cuts = split_by_cost(costs, min(executor.size, len(costs)))
        result = executor.divide(run_block, block)
        keeper.add(block.first_round, block.keep, result.kept)
        _collect(run, store, result)
        expected = np.add.reduceat(costs, block.cuts[:-1]) * rounds
        costs *= np.repeat(np.sqrt(result.seconds / expected), np.diff(block.cuts))
        growth = min(8, executor.slice_seconds(sent) / (time.monotonic() - began))
        rounds = max(1, min(round(rounds * growth), most_rounds))
        del result
        yield


def _store(run: Run, bounds: tuple[float, float]) -> np.ndarray:
    """Room for all samples, in the smallest type that holds any value within the bounds."""
    whole = np.int32 if max(map(abs, bounds)) < 2**31 else np.int64
    shape = run.samples_wanted + run.families, run.samples.shape[1]
    store = np.empty(shape, whole if run.lattice else float)
    spare = run.replicas.spare.reshape(-1, shape[1])
    store[: len(run.samples)] = run.samples
    store[len(run.samples) :][: len(spare)] = spare
    _show(run, store, len(run.samples) + len(spare))
    return store


def _show(run: Run, store: np.ndarray, count: int) -> None:
    run.samples, run.replicas.spare = np.split(store[:count], [run.samples_wanted])


def _collect(run: Run, store: np.ndarray, result: BlockResult) -> None:
    (done, rungs), swaps, first = run.samples.shape, run.swaps, 0
    for piece in result.states:
        run.replicas.states[first : first + len(piece)], first = piece, first + len(piece)
    run.replicas.streams[:] = result.streams
    values = result.values.T.reshape(-1, rungs)
    store[done : done + len(values)] = values
    _show(run, store, done + len(values))
    tally = result.tally.reshape(run.families, rungs, -1).sum(axis=0)
    run.ladder.calls += tally[:, CALLS]
    run.ladder.failures += tally[:, FAILURES]
    run.calls += int(tally[:, CALLS].sum())
    for first in range(0, len(result.accepted), rungs):
        accepted, ours = (
            result.accepted[first : first + rungs - 1].T.copy(),
            slice(first, first + rungs),
        )
        swaps.accepted += accepted.sum(axis=0)
        follow_replicas(
            accepted, swaps.replica_at[ours], swaps.heading[ours], swaps.round_trips[ours]
        )
    if not run.is_young:
        run.sides = []
