"""Rank 0 deals the ladder out in contiguous blocks for some rounds, and collects the results.

The other ranks keep nothing, so the blocks may differ from one deal to the next.
"""

import time
from collections.abc import Iterator

import numpy as np

from .chain import Team
from .rounds import Block, BlockResult, run_block
from .state import Replicas, Run
from .swaps import follow_replicas

MOST_VALUES = 2**19  # of a deal, over all rungs, for each 50 ranks; it bounds every rank's memory


def sample(run: Run, team: Team, bounds: tuple[float, float]) -> Iterator[None]:
    """Sample until the run is complete. After each yield it can be saved and resumed."""
    store = _store(run, bounds)
    costs, rounds = run.ladder.moves.astype(float), 1
    most_rounds = MOST_VALUES * max(1, team.size // 50) // len(costs)
    while not run.complete:
        began, rounds = time.monotonic(), min(rounds, run.samples_wanted - len(run.samples))
        cuts = split_by_cost(costs, min(team.size, len(costs))).tolist()
        spans = [slice(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]
        results = team.map(run_block, [_block(run, span, rounds) for span in spans])
        _collect(run, store, costs, spans, [result for result in results if result])
        growth = min(8, team.slice_seconds() / (time.monotonic() - began))
        rounds = max(1, min(round(rounds * growth), most_rounds))
        yield


def _store(run: Run, bounds: tuple[float, float]) -> np.ndarray:
    """Room for all samples, in the smallest type that holds any value within the bounds."""
    whole = np.int32 if max(map(abs, bounds)) < 2**31 else np.int64
    store = np.empty((run.samples_wanted, run.samples.shape[1]), whole if run.lattice else float)
    store[: len(run.samples)] = run.samples
    return store


def _block(run: Run, span: slice, rounds: int) -> Block:
    rows = Replicas(*(column[span] for column in vars(run.replicas).values()))
    moves = run.ladder.moves[span]
    return Block(span.start, run.tilts, moves, rows, run.entropy, len(run.samples), rounds)


def _collect(
    run: Run, store: np.ndarray, costs: np.ndarray, spans: list[slice], results: list[BlockResult]
) -> None:
    done, rounds, swaps = len(run.samples), len(results[0].values), run.swaps
    for span, result in zip(spans, results, strict=True):
        run.replicas.states[span], run.replicas.streams[span] = result.states, result.streams
        store[done : done + rounds, span] = result.values
        costs[span] *= (result.seconds / rounds / costs[span].sum()) ** 0.5
    accepted = np.concatenate([result.accepted for result in results], axis=1)
    accepted = np.ascontiguousarray(accepted[:, :-1])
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
