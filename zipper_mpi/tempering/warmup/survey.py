"""Prepare a rung: tune it, measure its autocorrelation, and see that all starts meet."""

import math
from dataclasses import dataclass

import numpy as np

from zipper_mpi.numerics.autocorrelation import slowest_time
from zipper_mpi.numerics.streams import new_stream

from ..chain import Worker
from ..state import Purpose
from .pilot import Pilot

SURVEY_SAMPLES = 1200
TRACE = 100  # samples kept of each start, for the diagnostics


@dataclass
class Surveyed:
    """A rung's rows of the Ladder and the Replicas."""

    moves: int
    tau: float
    met: bool
    meeting: np.ndarray
    states: np.ndarray
    streams: np.ndarray
    tunings: np.ndarray


def survey(
    worker: Worker, task: tuple[int, dict[int, float], list[np.ndarray]]
) -> dict[int, Surveyed]:
    """The task is (entropy, the tilt of each rung to survey, further states to start from)."""
    entropy, tilts, runaways = task
    return {
        rung: _survey_rung(worker, tilt, new_stream(entropy, Purpose.SURVEY, rung), runaways)
        for rung, tilt in tilts.items()
    }


def _survey_rung(
    worker: Worker, tilt: float, stream: np.ndarray, runaways: list[np.ndarray]
) -> Surveyed:
    chain = worker.chain
    pilot = Pilot(worker, tilt, chain.start(0, stream), stream)
    values, trouble = pilot.settle()
    tau = slowest_time(values)
    if not trouble:
        pilot.retune()
        values = pilot.sample(SURVEY_SAMPLES)
        # A long burn-in leaves the samples too far apart to show the autocorrelation time.
        while (tau := slowest_time(values)) < 1.6 and pilot.moves > 1:
            pilot.moves = max(1, pilot.moves // 3)
            values = pilot.sample(SURVEY_SAMPLES)
        trouble = chain.fault(pilot.state)

    met, traces = not trouble, []
    starts = [chain.start(side, stream) for side in (-1, 0, 1)]
    for state in starts + [runaway.copy() for runaway in runaways]:
        other = Pilot(worker, tilt, state, stream, pilot.moves, pilot.tuning)
        history = [np.append(other.sample(1, moves=0), other.sample(TRACE - 1))]
        met = met and _meets(other, values, tau, history)
        traces.append(np.concatenate(history)[:: len(history)])
    # Samples 0.8 tau apart have an autocorrelation time of about 1.5, and swaps lower that.
    tau *= pilot.moves
    moves = 1 if tau < 1.6 else min(math.ceil(0.8 * tau), chain.patience * (4 if met else 1))
    return Surveyed(moves, tau, met, np.array(traces[:3]), pilot.state, stream, pilot.tuning)


def _meets(pilot: Pilot, reference: np.ndarray, tau: float, history: list[np.ndarray]) -> bool:
    """Whether this replica's mean comes to within five standard errors of the reference's.

    Each batch of TRACE samples that it takes is added to `history`.
    """
    scale = np.ptp(reference) or 1.0
    reference, origin = (reference - reference[0]) / scale, reference[0]
    while True:
        history.append(pilot.sample(TRACE))
        values = np.clip((history[-1] - origin) / scale, -1e100, 1e100)
        # One value in TRACE may differ by chance, even from a reference that never varied.
        variance = max(reference.var(), min(values.var(), 4 * reference.var() + 1 / TRACE))
        error = math.sqrt(variance * tau * (1 / len(values) + 1 / len(reference)))
        if abs(values.mean() - reference.mean()) <= 5 * error:
            return True
        if pilot.moves >= 2 * pilot.worker.chain.patience:
            return False
        pilot.moves *= 3
        pilot.tuning = np.zeros(0)  # one tuned to equilibrium may hold it back
        pilot.retune()
