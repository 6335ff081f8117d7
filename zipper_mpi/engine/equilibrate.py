"""The one way in which a rung comes to be sampled, whether annealing found it or it was placed.

A population moves under its bias until the values have decorrelated and no longer drift. Where the
kernel can start at the two extremes of W, chains from there must also come to agree with it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import Failure
from ..numerics.bias import Bias
from .kernel import CALLS, Executor, Kernel, Pace, Worker, kernel_for, run_replicas
from .parameters import BIAS, LADDER, POPULATION
from .population import (
    after_burn_in,
    decorrelation,
    end_pass,
    move,
    moves_per_record,
    picked,
    population_at,
    streams_for,
    thin,
)
from .types import Event, Population, Purpose, Run, Rung

NO_EQUILIBRIUM = "the chain does not reach equilibrium even without a bias"


def settle(population: Population, kernel: Kernel, independent: float, rung: Rung) -> bool:
    """At the end of a pass: if the population has settled or never will, the rung takes it in.

    `rung.met` then says which of the two it is.
    """
    if not (values := after_burn_in(population)).size:
        return False
    tau, settled = decorrelation(values, independent)
    if not settled and population.moves <= kernel.max_thinning:
        thin(population)
        return False
    settled = settled or decorrelation(values, POPULATION.independent)[1]  # enough, if not ideal
    # Annealing sets out from the unbiased rung on both sides, and needs all its chains for that.
    count = POPULATION.chains if rung.bias.is_flat else max(kernel.ladders, POPULATION.islands)
    rung.states, rung.streams = population.states[picked(count)], population.streams[picked(count)]
    rung.tuning, rung.values, rung.tau = population.tuning.copy(), values, tau * population.moves
    rung.calls, rung.failures = rung.calls + population.calls, rung.failures + population.failures
    rung.is_equilibrated = True
    if not settled and not len(rung.samples):  # samples are never given up; the verdict tests them
        rung.met = False
    return True


def equilibrate(
    run: Run, executor: Executor, rungs: list[Rung], independent: float
) -> Iterator[Event]:
    """Bring those rungs to equilibrium that are not yet, a few at a time."""
    kernel, pace = kernel_for(executor, run.windowed), Pace(run, executor)
    begun = {population.rung for population in run.equilibrating}
    waiting = [n for n, rung in enumerate(rungs) if not rung.is_equilibrated and n not in begun]
    while waiting or run.equilibrating:
        while waiting and len(run.equilibrating) * POPULATION.chains < 2 * executor.size:
            number = waiting.pop(0)
            key = run.entropy, Purpose.EQUILIBRATION, run.stage, run.step, number
            population = population_at(rungs[number], kernel, streams_for(POPULATION.chains, *key))
            run.equilibrating.append(replace(population, rung=number))
        move(run, executor, run.equilibrating, pace)
        for population in run.equilibrating:
            if end_pass(population, kernel):
                _review(population, kernel, independent, rungs[population.rung])
        run.equilibrating = [p for p in run.equilibrating if not rungs[p.rung].is_equilibrated]
        yield Event.SEARCHING


def _review(population: Population, kernel: Kernel, independent: float, rung: Rung) -> None:
    """Chains from random starts settle twice, as a few may be far off when the others have."""
    is_cold = not len(rung.states)
    if not settle(population, kernel, independent, rung):
        return
    if rung.bias.is_flat and not rung.met:
        raise Failure(NO_EQUILIBRIUM)
    if is_cold:
        rung.is_equilibrated, population.values = False, population.values[:, :0]
        population.calls = population.failures = 0
    elif not len(rung.samples) and kernel.fault(population.states):
        rung.met = False


def compare_starts(run: Run, executor: Executor, rungs: list[Rung]) -> Iterator[Event]:
    """Give each of these rungs its `meeting`, and see that its starts agree."""
    pace, waiting = Pace(run, executor), [rung for rung in rungs if not rung.meeting.size]
    if not executor.kernel.has_extremes:  # the report shows stretches of the population instead
        for rung in waiting:
            rung.meeting = np.resize(rung.values, (3, LADDER.trace))
        return
    while waiting:
        costs = np.cumsum([6 * LADDER.trace * moves_per_record(rung) for rung in waiting])
        batch = waiting[: max(int(np.searchsorted(costs, pace.begin())), executor.size)]
        results = executor.map(_meet, [(run.windowed, rung) for rung in batch])
        for rung, result in zip(batch, results, strict=True):
            if result:
                rung.met, rung.meeting, calls = result
                run.calls += calls
        pace.end(costs[len(batch) - 1])
        waiting = [rung for rung in waiting if not rung.meeting.size]
        yield Event.SEARCHING


class _Start:
    """A single chain, from a random state for side 0 and from an extreme one for -1 and 1."""

    def __init__(self, worker: Worker, kernel: Kernel, side: int, stream: np.ndarray) -> None:
        self._worker, self._kernel, self._stream, self.calls = worker, kernel, stream, 0
        self._state = kernel.init(side, stream)

    def trace(self, tuning: np.ndarray, moves: int, count: int = LADDER.trace) -> np.ndarray:
        """Its next values. They are taken in pieces, so that a request to stop is soon seen."""
        replica, pieces = (self._state[None], self._stream[None], np.zeros(1)), []
        for size in np.diff(np.linspace(0, count, 2 + min(moves // 10, count - 1)).astype(int)):
            self._worker.check()
            values, tally = run_replicas(self._kernel, *replica, tuning, moves, size)
            pieces.append(values[0])
            self.calls += int(tally[CALLS])
        return np.concatenate(pieces)

    def pull_to(self, value: float, moves: int) -> None:
        self.trace(self._kernel.tune(Bias(0.0, BIAS.wall, value), self._state, self._stream), moves)


def _meet(worker: Worker, task: tuple[bool, Rung]) -> tuple[bool, np.ndarray, int]:
    """Whether three starts all come to agree with the rung, their traces, and their calls."""
    windowed, rung = task
    kernel, reference = kernel_for(worker, windowed), rung.values.ravel()
    met, traces, calls, moves = rung.met, [], 0, moves_per_record(rung)
    stream = streams_for(1, *rung.streams[0, :2].tolist())[0]
    for side in (-1, 0, 1):
        start = _Start(worker, kernel, side, stream)
        history, spacing = [start.trace(rung.tuning, 0, 1)], moves
        # A window cannot draw a start across a valley. From the median it must still meet the
        # rung, which shows whether the rest of its state has relaxed.
        if windowed:
            start.pull_to(float(np.quantile(reference, 0.5, method="nearest")), moves)
        history.append(start.trace(rung.tuning, moves))
        while met:
            history.append(start.trace(rung.tuning, spacing))
            if _agree(history[-1], reference, rung.tau / moves):
                break
            met, spacing = spacing < 2 * kernel.max_thinning, 3 * spacing
        whole, stretches = np.concatenate(history), len(history) - 1
        traces.append(whole[:-1:stretches])  # thinned to the length of one stretch
        calls += start.calls
    return met, np.array(traces), calls


def _agree(values: np.ndarray, reference: np.ndarray, tau: float) -> bool:
    """Whether the means are the same, within their errors."""
    origin, scale = reference[0], np.ptp(reference) or 1.0
    reference, values = ((x - origin) / scale for x in (reference, values))
    # One value may differ by chance, even from a reference that never varied.
    variance = max(reference.var(), min(values.var(), 4 * reference.var() + 1 / len(values)))
    error = math.sqrt(variance * max(tau, 1) * (1 / len(values) + 1 / len(reference)))
    return abs(values.mean() - reference.mean()) <= LADDER.meeting * error
