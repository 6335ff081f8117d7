"""One step of each trail, on all ranks: follow and scout for routes, then measure W."""

import math
from dataclasses import dataclass, field

import numpy as np

from zipper_mpi.numerics.autocorrelation import slowest_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

from ..chain import Chain, Route, Team, Worker, chain_for
from .pilot import Pilot

PROBE_SAMPLES = 240


@dataclass
class Probe:
    key: tuple[int, ...]  # of its random streams
    side: int
    bias: Bias
    state: np.ndarray | None = None  # it starts from the last probe's state, tuning and moves
    tuning: np.ndarray = field(default_factory=lambda: np.zeros(0))
    moves: int = 1
    seeds: list[np.ndarray] = field(default_factory=list)
    scout_level: float | None = None
    at_edge: bool = False  # no value beyond the last probe's has been seen
    looking: bool = False  # for such a value
    hopping: bool = False  # over a gap


@dataclass
class Probed:
    values: np.ndarray
    state: np.ndarray
    tuning: np.ndarray
    moves: int
    next_moves: int
    trouble: str
    takeover: bool


def run_probes(team: Team, chain: Chain, probes: list[Probe]) -> list[Probed | None]:
    """A probe that was left, because the job has to stop, gives None."""
    starts = [_starts(probe, chain) for probe in probes]
    tasks = [
        (p, *pair) for p, (some, _) in zip(probes, starts, strict=True) for pair in enumerate(some)
    ]
    found = team.map(_follow, tasks)
    if any(result is None for result in found):
        return [None] * len(probes)
    routes = iter(result[0] for result in found if result)
    jobs = [
        (p, [next(routes) for _ in some], known)
        for p, (some, known) in zip(probes, starts, strict=True)
    ]
    return team.map(_measure, jobs)


def _starts(probe: Probe, chain: Chain) -> tuple[list[np.ndarray | int], int]:
    """States to follow, or kinds of scout; and how many of them are on routes already joined."""
    if not chain.routes or probe.state is None:
        return [], 0
    known = [probe.state, *chain.routes.starts(probe.tuning)]
    scouts = range(chain.routes.scouts if probe.scout_level is not None else 0)
    starts = [*known, *probe.seeds, *scouts]
    return starts if len(starts) > 1 else [], len(known)


def _follow(worker: Worker, task: tuple[Probe, int, np.ndarray | int]) -> list[Route]:
    worker.check()
    (probe, number, start), routes = task, chain_for(worker, True).routes
    stream = new_stream(*probe.key, 1 + number)
    assert routes
    if isinstance(start, int):
        assert probe.scout_level is not None
        state = routes.scout(start, probe.side, probe.scout_level, probe.tuning, stream)
    else:
        state = start
    return [None if state is None else routes.follow(probe.bias, state, probe.tuning, stream)]


def _measure(worker: Worker, task: tuple[Probe, list[Route], int]) -> Probed:
    (probe, found, known), chain = task, chain_for(worker, True)
    stream, takeover = new_stream(*probe.key, 0), False
    state = chain.start(0, stream) if probe.state is None else probe.state.copy()
    pilot = Pilot(worker, chain, probe.bias, state, stream, probe.moves, probe.tuning.copy())
    if found and chain.routes:
        pilot.retune()
        takeover = chain.routes.join(
            probe.bias, probe.side, state, pilot.tuning, stream, found, known
        )
    if probe.looking:
        pilot.retune()
        pieces, trouble = [], ""
        for _ in range(12):  # a false end of the support may be a fault that the chain can find
            pieces.append(pilot.sample(PROBE_SAMPLES // 12, max(pilot.moves, chain.patience // 8)))
            chain.fault(state)
        values = np.concatenate(pieces)
    else:
        values, trouble = pilot.settle(PROBE_SAMPLES)
    chain.fault(state)
    moves = pilot.moves * min(slowest_time(values), 5) / 2.4
    next_moves = min(math.ceil(moves), chain.patience) if np.ptp(values) else pilot.moves
    return Probed(values, state, pilot.tuning, pilot.moves, next_moves, trouble, takeover)
