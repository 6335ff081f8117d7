"""Resample a population, move it on all ranks, and tell when it has decorrelated."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..numerics.autocorrelation import integrated_time, slowest_time
from ..numerics.bias import Bias
from ..numerics.streams import generator_from, new_stream
from .histogram import normalised
from .kernel import CALLS, FAILURES, Executor, Kernel, Worker, kernel_for, run_replicas
from .parameters import POPULATION
from .types import Population, Rung

PLACES = np.arange(POPULATION.chains) / POPULATION.chains


def streams_for(count: int, *key: int) -> np.ndarray:
    return np.array([new_stream(*key, number) for number in range(count)])


def independent_draws(chain: Kernel, streams: np.ndarray) -> Population:
    states = np.array([chain.init(0, stream) for stream in streams])
    tuning = chain.tune(Bias(0.0), states[0], streams[0])
    return Population(states, streams, np.zeros((len(states), 0)), np.array(Bias(0.0)), tuning)


def picked(count: int, chains: int = POPULATION.chains) -> np.ndarray:
    """So many of the chains, evenly spread over the islands; with repeats if there are too few."""
    return np.arange(count) * chains // count


def restored(rung: Rung, streams: np.ndarray) -> Population:
    """A population from the few states that a rung has kept."""
    some = picked(len(streams), len(rung.states))
    values = rung.values[picked(len(rung.states))][some]
    return Population(rung.states[some], streams, values, rung.bias, rung.tuning)


def parents(log_weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Systematic resampling within each island. Relatives stay neighbours."""
    logs = log_weights.reshape(POPULATION.islands, -1)
    sums = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -700)).cumsum(axis=1)
    size = logs.shape[1]
    levels = (np.arange(size) + generator.random((len(logs), 1))) / size * sums[:, -1:]
    chosen = (levels[:, :, None] >= sums[:, None, :-1]).sum(axis=2)
    return (chosen + size * np.arange(len(logs))[:, None]).ravel()


def _sharpened(gains: np.ndarray, wanted: float) -> np.ndarray:
    """A multiple of the gains in ln weight, with which the islands' mean gain is that wanted.

    Resampling so few chains falls short of the new bias, as the weightiest states are mostly not
    among them. The slow modes would keep that lag from rung to rung, and the tail would be too low.
    """
    islands, low, high = gains.reshape(POPULATION.islands, -1), 1.0, POPULATION.sharpest
    for _ in range(8):
        factor = (low + high) / 2
        mean = np.mean([(normalised(factor * island) * island).sum() for island in islands])
        low, high = (factor, high) if mean < wanted else (low, factor)
    return low * gains


def resampled(old: Population, chain: Kernel, bias: Bias, moves: int) -> Population:
    """The population under a new bias. Each chain keeps its stream, so copies part at once."""
    last = Bias(*old.bias)
    gains = bias.change(last.centre, old.values) - last.change(last.centre, old.values)
    gains = np.maximum(gains - gains.max(), -700)
    every = gains[:, min(POPULATION.records, gains.shape[1] // 2) :].ravel()
    logs = _sharpened(gains[:, -1], (normalised(every) * every).sum())
    states = old.states[parents(logs, generator_from(old.streams[0]))]
    tuning = chain.tune(bias, states[0], old.streams[0], old.tuning)
    return Population(states, old.streams, old.values[:, :0], np.array(bias, float), tuning, moves)


class _Share(NamedTuple):
    """Some chains of a population, for one rank."""

    windowed: bool
    states: np.ndarray
    streams: np.ndarray
    places: np.ndarray
    tuning: np.ndarray
    moves: int
    records: int


def _move(worker: Worker, share: _Share) -> tuple[np.ndarray, ...]:
    # On copies, so that a call which fails leaves the population as it can be saved.
    share = share._replace(states=share.states.copy(), streams=share.streams.copy())
    values, tally = run_replicas(kernel_for(worker, share.windowed), *share[1:])
    return share.states, share.streams, values, tally


class Mover:
    """Moves populations towards the end of their pass, in pieces that suit the clock."""

    def __init__(self, executor: Executor, windowed: bool) -> None:
        self._executor, self._windowed, self._speed = executor, windowed, 0.0  # in moves a second

    def move(self, populations: list[Population], most_calls: float) -> list[int]:
        """Returns the calls that each has made."""
        executor, began = self._executor, time.monotonic()
        seconds = executor.slice_seconds(sum(one.states.nbytes for one in populations))
        allowed = min(self._speed * seconds, most_calls) / len(populations)
        parts = min(executor.size, POPULATION.chains)
        cuts = np.arange(parts + 1) * POPULATION.chains // parts
        rows, shares = list(map(slice, cuts, cuts[1:])), []
        for one in populations:
            left = POPULATION.records - one.values.shape[1] % POPULATION.records
            records = int(np.clip(allowed // (one.moves * POPULATION.chains), 1, left))
            shares += [
                _Share(
                    self._windowed,
                    one.states[r],
                    one.streams[r],
                    PLACES[r],
                    one.tuning,
                    one.moves,
                    records,
                )
                for r in rows
            ]
        results, calls = executor.map(_move, shares), []
        for number, one in enumerate(populations):
            ours = list(filter(None, results[number * parts : (number + 1) * parts]))
            for some, (states, streams, _, _) in zip(rows, ours, strict=True):
                one.states[some], one.streams[some] = states, streams
            tally = np.sum([result[3] for result in ours], axis=0)
            new = np.concatenate([result[2] for result in ours])
            # Sums depend on the order in memory, which must be the one that a run file gives back.
            one.values = np.ascontiguousarray(np.c_[one.values, new])
            one.tally = one.tally + tally if len(one.tally) else tally
            one.calls += int(tally[CALLS])
            one.failures += int(tally[FAILURES])
            calls.append(int(tally[CALLS]))
        moved = sum(len(share.states) * share.moves * share.records for share in shares)
        self._speed = moved / (time.monotonic() - began)
        return calls


def after_burn_in(population: Population) -> np.ndarray:
    return np.ascontiguousarray(population.values[:, POPULATION.records :])


def decorrelation(values: np.ndarray) -> tuple[float, bool]:
    """tau in records, and whether the chains have enough independent ones, and no longer drift.

    The chains are joined end to end, so that what they disagree by counts towards tau.
    """
    low, high = np.quantile(values, [0.03, 0.97])
    bulk = (np.clip(values, low, high) - low) / (high - low or 1)  # outliers would hide its tau
    tau = max(integrated_time(values.ravel()), slowest_time(bulk.ravel()))
    early, late = (half.mean() for half in np.array_split(bulk, 2, axis=1))
    steady = abs(late - early) <= POPULATION.drift * 2 * bulk.std() * math.sqrt(tau / bulk.size)
    return tau, steady and values.size >= POPULATION.independent * tau


def thin(population: Population) -> None:
    """Once the records are many, drop every second one and space the next ones to match."""
    if population.values.shape[1] >= POPULATION.most_records:
        population.values, population.moves = population.values[:, 1::2], 2 * population.moves
