"""Prepare a rung: tune it, measure its autocorrelation, and see that all starts meet."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from zipper_mpi.numerics.autocorrelation import slowest_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

from ..chain import Worker, chain_for
from .pilot import Pilot

SURVEY_SAMPLES = 1200
WINDOW_SAMPLES = 300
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


@dataclass
class Site:
    """A rung to survey. A tilt starts from nothing, and a window from the probes about it."""

    key: tuple[int, ...]  # of its random stream
    bias: Bias
    strays: list[np.ndarray]  # further states that must come to meet it
    probes: list[np.ndarray] = field(
        default_factory=list
    )  # states: further in, nearest, further out
    tuning: np.ndarray = field(default_factory=lambda: np.zeros(0))
    moves: int = 1
    side: int = 0


def survey(worker: Worker, sites: dict[int, Site]) -> dict[int, Surveyed]:
    return {
        rung: (_survey_window if site.probes else _survey_tilt)(worker, site, new_stream(*site.key))
        for rung, site in sites.items()
    }


def _survey_tilt(worker: Worker, site: Site, stream: np.ndarray) -> Surveyed:
    chain = worker.chain
    pilot = Pilot(worker, chain, site.bias, chain.start(0, stream), stream)
    values, trouble = pilot.settle()
    if not trouble:
        pilot.retune()
        values = _resolved(pilot, pilot.sample(SURVEY_SAMPLES))
        trouble = chain.fault(pilot.state)
    starts = [chain.start(side, stream) for side in (-1, 0, 1)]
    return _compare(pilot, values, trouble, starts + site.strays, 2 * chain.patience, distant=True)[
        0
    ]


def _survey_window(worker: Worker, site: Site, stream: np.ndarray) -> Surveyed:
    """A start that stays away may be on a route of its own. It is joined, and all try again."""
    chain, state = chain_for(worker, True), site.probes[1].copy()
    pilot = Pilot(worker, chain, site.bias, state, stream, site.moves, site.tuning.copy())
    routes, strays, side = chain.routes, site.strays, site.side
    for last_try in (False, False, True) if routes else (True,):
        if routes and strays:
            pilot.retune()
            found = [routes.follow(site.bias, s, pilot.tuning, stream) for s in [state, *strays]]
            routes.join(site.bias, side, state, pilot.tuning, stream, found, len(found))
        values, trouble = pilot.settle(WINDOW_SAMPLES)
        values = values if trouble else _resolved(pilot, values, 1.3)
        joined = routes.starts(pilot.tuning) if routes else []
        most = 2 * chain.patience if last_try else 3 * pilot.moves
        result, away = _compare(pilot, values, trouble, site.probes + joined, most)
        if result.met or trouble:
            break
        strays, side = away + joined, 0
    return result


def _resolved(pilot: Pilot, values: np.ndarray, least: float = 1.6) -> np.ndarray:
    """A long burn-in leaves the samples too far apart to show the autocorrelation time."""
    while slowest_time(values) < least and pilot.moves > 1:
        pilot.moves = max(1, pilot.moves // 3)
        values = pilot.sample(len(values))
    return values


def _compare(
    pilot: Pilot,
    values: np.ndarray,
    trouble: str,
    starts: list[np.ndarray],
    most_moves: int,
    distant: bool = False,
) -> tuple[Surveyed, list[np.ndarray]]:
    """Run each start until it agrees with the values. Also gives the state of one that fails."""
    met, traces, away, tau = not trouble, [], [], slowest_time(values)
    for state in starts:
        other = replace(pilot, state=state.copy())
        history = [np.append(other.sample(1, moves=0), other.sample(TRACE - 1))]
        # A start from nearby needs no burn-in, and its first samples may settle the matter.
        if met and (distant or not _agree(history[0], values, tau)):
            met = _meets(other, values, tau, history, most_moves, distant)
            away += [other.state] * (not met)
        traces.append(np.concatenate(history)[:: len(history)])
    # Samples 0.8 tau apart have an autocorrelation time of about 1.5, and swaps lower that.
    tau *= pilot.moves
    moves = 1 if tau < 1.6 else min(math.ceil(0.8 * tau), pilot.chain.patience * (4 if met else 1))
    rows = pilot.state, pilot.stream, pilot.tuning
    return Surveyed(moves, tau, met, np.array(traces[:3]), *rows), away


def _agree(values: np.ndarray, reference: np.ndarray, tau: float, limit: float = 3) -> bool:
    """Whether the means are within `limit` standard errors."""
    scale = np.ptp(reference) or 1.0
    reference, origin = (reference - reference[0]) / scale, reference[0]
    values = np.clip((values - origin) / scale, -1e100, 1e100)
    # One value in TRACE may differ by chance, even from a reference that never varied.
    variance = max(reference.var(), min(values.var(), 4 * reference.var() + 1 / TRACE))
    error = math.sqrt(variance * tau * (1 / len(values) + 1 / len(reference)))
    return abs(values.mean() - reference.mean()) <= limit * error


def _meets(
    pilot: Pilot,
    reference: np.ndarray,
    tau: float,
    history: list[np.ndarray],
    most_moves: int,
    distant: bool,
) -> bool:
    """Whether this replica comes to agree with the reference, in ever longer batches of samples."""
    while True:
        history.append(pilot.sample(TRACE))
        if _agree(history[-1], reference, tau, 5 if distant else 4):
            return True
        if pilot.moves >= most_moves:
            return False
        pilot.moves *= 3
        if distant:
            pilot.tuning = np.zeros(0)  # one tuned to equilibrium may hold a distant start back
            pilot.retune()
