"""Resample a population, move it on all ranks, and tell when it has reached equilibrium.

A population moves in passes of a few records each. After each pass its moves are adapted, and the
first pass under a bias is burn-in.
"""

import math
from typing import NamedTuple

import numpy as np

from ..errors import require
from ..numerics.autocorrelation import integrated_time, slowest_time
from ..numerics.bias import Bias
from ..numerics.streams import generator_from, new_stream
from .histogram import normalised
from .kernel import CALLS, FAILURES, Executor, Kernel, Pace, Worker, kernel_for, run_replicas
from .parameters import POPULATION
from .types import Population, Run, Rung

PLACES = np.arange(POPULATION.chains) / POPULATION.chains


def streams_for(count: int, *key: int) -> np.ndarray:
    return np.array([new_stream(*key, number) for number in range(count)])


def picked(count: int, chains: int = POPULATION.chains) -> np.ndarray:
    """So many of the chains, evenly spread over the islands; with repeats if there are too few."""
    return np.arange(count) * chains // count


def moves_per_record(rung: Rung) -> int:
    return max(round(rung.tau / POPULATION.records_per_tau), 1)


def population_at(rung: Rung, kernel: Kernel, streams: np.ndarray) -> Population:
    """Copies of the rung's few states, or independent starts if it has none."""
    copied = picked(len(streams), len(rung.states))
    if len(rung.states):
        states = rung.states[copied]
    else:
        states = np.array([kernel.init(0, stream) for stream in streams])
    tuning, values = rung.tuning.copy(), np.zeros((len(states), 0))
    if not rung.is_equilibrated:
        tuning = kernel.tune(rung.bias, states[0], streams[0], tuning if tuning.size else None)
    elif not len(rung.samples):  # then its states still have the last values of their chains
        own_chains = picked(len(rung.states))
        values = rung.values[own_chains][copied]
    return Population(rung.bias, states, streams, values, tuning, moves_per_record(rung))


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

    Resampling so few chains falls short of the new bias, as the states of greatest weight are
    mostly not among them. Slow modes would keep that lag, and the tail would come out too low.
    """
    islands, low, high = gains.reshape(POPULATION.islands, -1), 1.0, POPULATION.sharpest
    for _ in range(8):
        factor = (low + high) / 2
        mean = np.mean([(normalised(factor * island) * island).sum() for island in islands])
        low, high = (factor, high) if mean < wanted else (low, factor)
    return low * gains


def resampled(old: Population, kernel: Kernel, bias: Bias, moves: int) -> Population:
    """The population under a new bias. Each chain keeps its stream, so copies part at once."""
    states, last = old.states, old.bias
    if old.values.size:
        gains = bias.change(last.centre, old.values) - last.change(last.centre, old.values)
        gains = np.maximum(gains - gains.max(), -700)
        every = gains[:, min(POPULATION.records, gains.shape[1] // 2) :].ravel()
        logs = _sharpened(gains[:, -1], (normalised(every) * every).sum())
        states = states[parents(logs, generator_from(old.streams[0]))]
    tuning = kernel.tune(bias, states[0], old.streams[0], old.tuning)
    return Population(bias, states, old.streams, old.values[:, :0], tuning, moves)


class _Share(NamedTuple):
    """Some chains of a population, for one rank."""

    windowed: bool
    states: np.ndarray
    streams: np.ndarray
    places: np.ndarray
    tuning: np.ndarray
    moves: int
    records: int


def _move_share(worker: Worker, share: _Share) -> tuple[np.ndarray, ...]:
    # On copies, so that a call which fails leaves the population as it can be saved.
    share = share._replace(states=share.states.copy(), streams=share.streams.copy())
    values, tally = run_replicas(kernel_for(worker, share.windowed), *share[1:])
    return share.states, share.streams, values, tally


def move(run: Run, executor: Executor, populations: list[Population], pace: Pace) -> list[int]:
    """Move each for one slice, but not beyond the end of its pass. Returns the calls of each."""
    allowed = pace.begin(sum(one.states.nbytes for one in populations)) / len(populations)
    parts = min(executor.size, POPULATION.chains)
    cuts = np.arange(parts + 1) * POPULATION.chains // parts
    rows, shares = list(map(slice, cuts, cuts[1:])), []
    for one in populations:
        left = POPULATION.records - one.values.shape[1] % POPULATION.records
        records = int(np.clip(allowed // (one.moves * POPULATION.chains), 1, left))
        for some in rows:
            chains = one.states[some], one.streams[some], PLACES[some]
            shares.append(_Share(run.windowed, *chains, one.tuning, one.moves, records))
    results, calls = executor.map(_move_share, shares), []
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
    run.calls += sum(calls)
    pace.end(sum(len(share.states) * share.moves * share.records for share in shares))
    return calls


def is_within_pass(population: Population) -> bool:
    return population.values.shape[1] % POPULATION.records > 0


def end_pass(population: Population, kernel: Kernel) -> bool:
    """Adapt the moves, if a pass has just ended. False if none has, or it must be repeated."""
    if is_within_pass(population):
        return False
    if not np.isfinite(population.values[:, -1]).all():  # some chains have had only failed calls
        require(population.moves < kernel.max_thinning, "--model: nearly every call of it fails")
        population.values, population.moves = population.values[:, :0], 2 * population.moves
        return False
    kernel.adapt(population)
    kernel.align([population])
    population.tally = population.tally[:0]
    return True


def after_burn_in(population: Population) -> np.ndarray:
    return np.ascontiguousarray(population.values[:, POPULATION.records :])


def decorrelation(values: np.ndarray, independent: float) -> tuple[float, bool]:
    """tau in records, and whether the chains have so many independent ones, and no longer drift.

    The chains are joined end to end, so that what they disagree by counts towards tau.
    """
    low, high = np.quantile(values, [0.03, 0.97])
    bulk = (np.clip(values, low, high) - low) / (high - low or 1)  # outliers would hide its tau
    tau = max(integrated_time(values.ravel()), slowest_time(bulk.ravel()))
    early, late = (half.mean() for half in np.array_split(bulk, 2, axis=1))
    steady = abs(late - early) <= POPULATION.drift * 2 * bulk.std() * math.sqrt(tau / bulk.size)
    return tau, bool(steady and values.size >= independent * tau)


def thin(population: Population) -> None:
    """Once the records are many, drop every second one and space the next ones to match."""
    if population.values.shape[1] >= POPULATION.most_records:
        population.values = np.ascontiguousarray(population.values[:, 1::2])
        population.moves *= 2
