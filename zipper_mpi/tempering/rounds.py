"""Sampling: in each round, every rung advances, records a sample, and may swap.

Rank 0 deals the ladder out in contiguous blocks for some rounds, and collects the samples and
states. The other ranks keep nothing, so the blocks may differ from one deal to the next.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import Failure
from .chain import Team, Worker
from .state import Replicas, Run
from .swaps import follow_replicas, swap_coins, swap_round

MOST_VALUES = 2**19  # of a deal, over all rungs, for each 50 ranks; it bounds every rank's memory


@dataclass
class Block:
    """The rungs first..first+len(moves)-1, for the rounds first_round..first_round+rounds-1."""

    first: int
    tilts: np.ndarray  # of the whole ladder
    moves: np.ndarray
    replicas: Replicas
    entropy: int
    first_round: int
    rounds: int


@dataclass
class Harvest:
    states: np.ndarray
    streams: np.ndarray
    values: np.ndarray  # (rounds, rungs of the block)
    accepted: np.ndarray  # (rounds, rungs of the block): whether each swapped with the next
    seconds: float  # spent in the chain


def run_block(worker: Worker, block: Block) -> Harvest:
    """Run the rounds. Rows 0 and count + 1 of the local arrays stand for the neighbours' rungs."""
    count, rounds, replicas = len(block.moves), block.rounds, block.replicas
    below, above = block.first > 0, block.first + count < len(block.tilts)
    tilts = np.pad(block.tilts, 1)[block.first : block.first + count + 2]
    pairs = range(block.first - 1, block.first + count)
    coins = swap_coins(block.entropy, pairs, block.first_round, rounds)
    states = np.concatenate([replicas.states[:1], replicas.states, replicas.states[:1]])
    words = states.reshape(count + 2, -1).view(np.uint32)
    latest = np.zeros(count + 2)
    streams, record = replicas.streams.copy(), latest[None, 1:-1]
    own = states[1:-1], streams, replicas.tunings, block.moves, record
    values, accepted = np.empty((rounds, count)), np.zeros((rounds, count + 1), bool)
    # boxes[side, 0] is sent and boxes[side, 1] received: a value, then its state.
    boxes = np.zeros((2, 2), [("value", float), ("state", np.uint32, words.shape[1:])])
    box_values, box_states = boxes["value"], boxes["state"]
    seconds, failure = 0.0, None

    with worker.exchanger(below, above, boxes.view(np.uint8).reshape(2, 2, -1)) as exchange:
        for now in range(rounds):
            began = time.perf_counter()
            try:
                if failure is None:
                    worker.chain.advance(*own)
            except Failure as error:  # the neighbours still expect their messages
                failure = error
            seconds += time.perf_counter() - began
            values[now] = record

            first = (block.first_round + now + block.first + 1) % 2
            down, up = below and first == 0, above and (count - first) % 2 == 0
            if down or up:
                if down:
                    box_values[0, 0], box_states[0, 0] = latest[1], words[1]
                if up:
                    box_values[1, 0], box_states[1, 0] = latest[-2], words[-2]
                exchange(down, up)
                if down:
                    latest[0], words[0] = box_values[0, 1], box_states[0, 1]
                if up:
                    latest[-1], words[-1] = box_values[1, 1], box_states[1, 1]
            first = first if first or below else 2
            swap_round(words, latest, tilts, coins, accepted, now, first, count + above)
    if failure:
        raise failure
    return Harvest(states[1:-1], streams, values, accepted[:, 1:], seconds)


def split_by_cost(costs: np.ndarray, parts: int) -> np.ndarray:
    """The parts + 1 bounds of contiguous blocks, none empty, of about equal cost."""
    middles = np.cumsum(costs) - costs / 2
    bounds = np.searchsorted(middles, np.linspace(0, costs.sum(), parts + 1))
    bounds[-1], order = len(costs), np.arange(parts + 1)
    slack = np.maximum.accumulate(np.clip(bounds - order, 0, len(costs) - parts))
    return order + slack


def sample_type(run: Run, bounds: tuple[float, float]) -> type:
    if not run.lattice:
        return np.float64
    return np.int32 if max(map(abs, bounds)) < 2**31 else np.int64


def sample(run: Run, team: Team, dtype: type) -> Iterator[None]:
    """Sample until the run is complete. After each yield it can be saved and resumed."""
    ladder, replicas, swaps, tilts = run.ladder, run.replicas, run.swaps, run.tilts
    done, rungs = run.samples.shape
    store: np.ndarray = np.empty((run.samples_wanted, rungs), dtype)
    store[:done] = run.samples
    costs, rounds = ladder.moves.astype(float), 1
    most_rounds = MOST_VALUES * max(1, team.size // 50) // rungs
    while done < run.samples_wanted:
        began, rounds = time.monotonic(), min(rounds, run.samples_wanted - done)
        bounds = split_by_cost(costs, min(team.size, rungs))
        spans = [slice(a, b) for a, b in zip(bounds[:-1], bounds[1:], strict=True)]
        blocks = []
        for span in spans:
            rows = Replicas(replicas.states[span], replicas.streams[span], replicas.tunings[span])
            first = int(span.start)
            blocks.append(Block(first, tilts, ladder.moves[span], rows, run.entropy, done, rounds))
        harvests = team.map(run_block, blocks)

        for span, harvest in zip(spans, harvests, strict=True):
            replicas.states[span], replicas.streams[span] = harvest.states, harvest.streams
            store[done : done + rounds, span] = harvest.values
            costs[span] *= (harvest.seconds / rounds / costs[span].sum()) ** 0.5
        accepted = np.concatenate([harvest.accepted for harvest in harvests], axis=1)
        accepted = np.ascontiguousarray(accepted[:, :-1])
        swaps.accepted += accepted.sum(axis=0)
        follow_replicas(accepted, swaps.replica_at, swaps.heading, swaps.round_trips)
        done += rounds
        run.samples = store[:done]

        growth = min(8, team.slice_seconds() / (time.monotonic() - began))
        rounds = max(1, min(round(rounds * growth), most_rounds))
        yield
