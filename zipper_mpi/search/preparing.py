"""Prepare a rung of the ladder: measure its tau, and see that starts at the extremes meet it."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.bias import Bias
from ..tempering.chain import CALLS, Worker, chain_for, run_replicas
from ..tempering.parameters import LADDER, POPULATION
from .population import decorrelation


class Site(NamedTuple):
    """A rung, with a state and a stream for each family. It goes to a rank, and comes back."""

    windowed: bool
    bias: Bias
    states: np.ndarray
    streams: np.ndarray
    tuning: np.ndarray
    tau: float
    met: bool
    meeting: np.ndarray
    calls: int = 0


class _Runner:
    def __init__(self, worker: Worker, site: Site) -> None:
        self.worker, self.chain, self.calls = worker, chain_for(worker, site.windowed), 0
        self.streams = site.streams.copy()
        self.tuning = self.chain.tune(site.bias, site.states[0], self.streams[0], site.tuning)

    def values(self, states: np.ndarray, moves: int, count: int) -> np.ndarray:
        """They are taken in pieces, so that a request to stop is soon seen."""
        pieces = []
        for size in np.diff(np.linspace(0, count, 2 + min(moves // 10, count - 1)).astype(int)):
            self.worker.check()
            replicas = states, self.streams, np.arange(len(states)) / len(states)
            values, tally = run_replicas(self.chain, *replicas, self.tuning, moves, size)
            pieces.append(values)
            self.calls += int(tally[CALLS])
        return np.concatenate(pieces, axis=1)


def prepare(worker: Worker, site: Site) -> Site:
    runner, states = _Runner(worker, site), site.states.copy()
    chain, moves = runner.chain, max(int(site.tau / POPULATION.records_per_tau), 1)
    while True:
        runner.values(states, moves, 2 * POPULATION.records)
        values = runner.values(states, moves, LADDER.tau_samples // len(states))
        tau, settled = decorrelation(values)
        if settled or moves >= chain.patience:
            break
        moves *= 2
    met, meeting = site.met and settled and not chain.fault(states), site.meeting.copy()
    for row, side in enumerate((-1, 0, 1) if chain.has_extremes else ()):
        start, spacing = chain.start(side, runner.streams[0])[None], moves
        history = [runner.values(start, 0, 1)[0], runner.values(start, moves, LADDER.trace)[0]]
        while met:
            history.append(runner.values(start, spacing, LADDER.trace)[0])
            if _agree(history[-1], values.ravel(), tau):
                break
            met, spacing = spacing < 2 * chain.patience, 3 * spacing
        meeting[row] = np.concatenate(history)[: -1 : len(history) - 1]
    found = states, runner.streams, runner.tuning, tau * moves, met, meeting, runner.calls
    return Site(site.windowed, site.bias, *found)


def _agree(values: np.ndarray, reference: np.ndarray, tau: float) -> bool:
    """Whether the means are the same, within their errors."""
    origin, scale = reference[0], np.ptp(reference) or 1.0
    reference, values = ((x - origin) / scale for x in (reference, values))
    # One value may differ by chance, even from a reference that never varied.
    variance = max(reference.var(), min(values.var(), 4 * reference.var() + 1 / len(values)))
    error = math.sqrt(variance * tau * (1 / len(values) + 1 / len(reference)))
    return abs(values.mean() - reference.mean()) <= LADDER.meeting * error
