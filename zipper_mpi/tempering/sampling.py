"""Rank 0 deals the ladder out in contiguous blocks for some rounds, and collects the results.

The other ranks keep nothing, so the blocks may differ from one deal to the next.
"""

import time
from collections.abc import Iterator

import numpy as np

from . import keeping
from .chain import Chain, Team
from .rounds import Block, BlockResult, run_block
from .state import Replicas, Run
from .swaps import follow_replicas

MOST_VALUES = 2**19  # of a deal, over all rungs, for each 50 ranks; it bounds every rank's memory


def sample(run: Run, team: Team, chain: Chain, observe: keeping.Observe) -> Iterator[None]:
    """Sample up to `run.samples_wanted`. After each yield the run can be saved and resumed."""
    store, size = _store(run, chain.bounds), chain.kept(run.replicas.states[:1]).nbytes
    costs, rounds = run.ladder.moves.astype(float), 1
    keep, kept_rungs = keeping.chosen(run.samples_wanted, len(costs), run.kept.wanted, size)
    most_rounds = MOST_VALUES * max(1, team.size // 50) // len(costs)
    while not run.complete:
        began, rounds = time.monotonic(), min(rounds, run.samples_wanted - len(run.samples))
        cuts = split_by_cost(costs, min(team.size, len(costs))).tolist()
        spans = [slice(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]
        blocks = [_block(run, span, rounds, keep, kept_rungs) for span in spans]
        results = [result for result in team.map(run_block, blocks) if result]
        _collect(run, store, costs, spans, results)
        new = {now: np.concatenate([r.kept[now] for r in results]) for now in results[0].kept}
        keeping.update(run.kept, keep, kept_rungs, new, observe)
        growth = min(8, team.slice_seconds() / (time.monotonic() - began))
        rounds = max(1, min(round(rounds * growth), most_rounds))
        yield


def _store(run: Run, bounds: tuple[float, float]) -> np.ndarray:
    """Room for all samples, in the smallest type that holds any value within the bounds."""
    whole = np.int32 if max(map(abs, bounds)) < 2**31 else np.int64
    store = np.empty((run.samples_wanted, run.samples.shape[1]), whole if run.lattice else float)
    store[: len(run.samples)] = run.samples
    return store


def _block(run: Run, span: slice, rounds: int, keep: np.ndarray, kept_rungs: np.ndarray) -> Block:
    rows = Replicas(*(column[span] for column in vars(run.replicas).values()))
    done, ours = len(run.samples), kept_rungs[(span.start <= kept_rungs) & (kept_rungs < span.stop)]
    wanted = dict.fromkeys(
        keep[(done <= keep) & (keep < done + rounds)].tolist(), ours - span.start
    )
    moves = run.ladder.moves[span]
    return Block(
        span.start, run.biases, moves, rows, run.entropy, done, rounds, run.windowed, wanted
    )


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
