"""Rank 0 deals the ladder out in contiguous blocks for some rounds, and collects the results.

The other ranks keep nothing, so the blocks may differ from one deal to the next.
"""

import time
from collections.abc import Iterator

import numpy as np

from . import keeping
from .blocks import BlockResult, whole_block
from .chain import Chain, Team
from .rounds import run_block
from .state import Run
from .swaps import follow_replicas

MOST_VALUES = 2**19  # of a deal, over all rungs, for each 50 ranks; it bounds every rank's memory


def sample(run: Run, team: Team, chain: Chain, observe: keeping.Observe) -> Iterator[None]:
    """Sample up to `run.samples_wanted`. After each yield the run can be saved and resumed."""
    store, size = _store(run, chain.bounds), chain.kept(run.replicas.states[:1]).nbytes
    costs, rounds = run.ladder.moves.astype(float), 1
    keep, kept_rungs = keeping.chosen(run.samples_wanted, len(costs), run.kept.wanted, size)
    block = whole_block(run.biases, run.ladder.moves, run.replicas, run.entropy)
    block.windowed, block.kept[kept_rungs] = run.windowed, True
    most_rounds = MOST_VALUES * max(1, team.size // 50) // len(costs)
    while not run.complete:
        began, done = time.monotonic(), len(run.samples)
        block.first_round, block.rounds = done, min(rounds, run.samples_wanted - done)
        block.cuts = split_by_cost(costs, min(team.size, len(costs)))
        block.kept_rounds = keep[(done <= keep) & (keep < done + block.rounds)].tolist()
        result = team.divide(run_block, block)
        _collect(run, store, result)
        new = dict(zip(block.kept_rounds, result.kept.swapaxes(0, 1), strict=True))
        keeping.update(run.kept, keep, kept_rungs, new, observe)
        expected = np.add.reduceat(costs, block.cuts[:-1]) * block.rounds
        costs *= np.repeat(np.sqrt(result.seconds / expected), np.diff(block.cuts))
        growth = min(8, team.slice_seconds() / (time.monotonic() - began))
        rounds = max(1, min(round(block.rounds * growth), most_rounds))
        yield


def _store(run: Run, bounds: tuple[float, float]) -> np.ndarray:
    """Room for all samples, in the smallest type that holds any value within the bounds."""
    whole = np.int32 if max(map(abs, bounds)) < 2**31 else np.int64
    store = np.empty((run.samples_wanted, run.samples.shape[1]), whole if run.lattice else float)
    store[: len(run.samples)] = run.samples
    return store


def _collect(run: Run, store: np.ndarray, result: BlockResult) -> None:
    done, rounds, swaps = len(run.samples), result.values.shape[1], run.swaps
    run.replicas.states[:], run.replicas.streams[:] = result.states, result.streams
    store[done : done + rounds] = result.values.T
    accepted = np.ascontiguousarray(result.accepted[:-1].T)
    swaps.accepted += accepted.sum(axis=0)
    follow_replicas(accepted, swaps.replica_at, swaps.heading, swaps.round_trips)
    run.samples = store[: done + rounds]


def split_by_cost(costs: np.ndarray, parts: int) -> np.ndarray:
    """The parts + 1 bounds of contiguous blocks, none empty, of about equal cost."""
    middles = np.cumsum(costs) - costs / 2
    bounds = np.searchsorted(middles, np.linspace(0, costs.sum(), parts + 1))
    bounds[-1], order = len(costs), np.arange(parts + 1)
    slack = np.maximum.accumulate(np.clip(bounds - order, 0, len(costs) - parts))
    return order + slack
