"""Prepare a rung of the ladder: measure its tau, and see that starts at the extremes meet it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..numerics.bias import Bias
from .blocks import split_by_cost
from .kernel import CALLS, Executor, Result, Worker, kernel_for, run_replicas
from .parameters import BIAS, LADDER, POPULATION
from .population import decorrelation
from .types import nothing


@dataclass
class Site:
    """A rung, with a state and a stream for each family. It goes to a rank, and comes back."""

    windowed: bool
    bias: Bias
    states: np.ndarray
    streams: np.ndarray
    tuning: np.ndarray
    tau: float  # in moves
    met: bool
    meeting: np.ndarray
    moves: int = 1  # between two values
    values: np.ndarray = nothing()
    calls: int = 0


_Piece = tuple[Site, range, int]  # some of a site's families, their numbers, and how many it has


def prepare(sites: list[Site], executor: Executor, max_thinning: int) -> list[Site]:
    """Gives none if the job has to stop meanwhile."""
    sites = going = _whole(executor.map(_tune, sites))
    while going:
        if not _measure(going, executor):
            return []
        going = [site for site in going if _needs_more(site, max_thinning)]
    return _whole(executor.map(_meet, sites))


def _whole(results: list[Result | None]) -> list[Result]:
    return list(filter(None, results)) if all(results) else []


def _tune(worker: Worker, site: Site) -> Site:
    worker.check()
    chain, streams = kernel_for(worker, site.windowed), site.streams.copy()
    tuning = chain.tune(site.bias, site.states[0], streams[0], site.tuning)
    moves = max(int(site.tau / POPULATION.records_per_tau), 1)
    return replace(site, states=site.states.copy(), streams=streams, tuning=tuning, moves=moves)


def _values(
    worker: Worker, site: Site, states: np.ndarray, places: np.ndarray, moves: int, count: int
) -> np.ndarray:
    """They are taken in pieces, so that a request to stop is soon seen."""
    chain, pieces = kernel_for(worker, site.windowed), []
    for size in np.diff(np.linspace(0, count, 2 + min(moves // 10, count - 1)).astype(int)):
        worker.check()
        values, tally = run_replicas(chain, states, site.streams, places, site.tuning, moves, size)
        pieces.append(values)
        site.calls += int(tally[CALLS])
    return np.concatenate(pieces, axis=1)


def _sample(
    worker: Worker, pieces: list[_Piece]
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    results = []
    for site, ours, families in pieces:
        chains = worker, site, site.states, np.array(ours) / families, site.moves
        _values(*chains, 2 * POPULATION.records)
        values = _values(*chains, LADDER.tau_samples // families)
        results.append((site.states, site.streams, values, site.calls))
    return results


def _measure(sites: list[Site], executor: Executor) -> bool:
    """Give each site new values. The families of a dear one go to several ranks."""
    families = len(sites[0].states)
    costs = np.repeat([float(site.moves) for site in sites], families)
    cuts = split_by_cost(costs, min(executor.size, len(costs))).tolist()
    shares = [
        [
            (site, ours)
            for start, site in zip(range(0, len(costs), families), sites, strict=True)
            if (ours := range(max(first - start, 0), min(end - start, families)))
        ]
        for first, end in pairwise(cuts)
    ]
    tasks = [
        [
            (replace(s, states=s.states[ours], streams=s.streams[ours], calls=0), ours, families)
            for s, ours in share
        ]
        for share in shares
    ]
    if not (results := _whole(executor.map(_sample, tasks))):
        return False
    for site in sites:
        site.values = np.empty((families, LADDER.tau_samples // families))
    for (site, ours), result in zip(sum(shares, []), sum(results, []), strict=True):
        site.states[ours], site.streams[ours], site.values[ours], calls = result
        site.calls += calls
    return True


def _needs_more(site: Site, max_thinning: int) -> bool:
    """Take tau from the values, and double their spacing if they have not settled."""
    tau, settled = decorrelation(site.values)
    site.tau = tau * site.moves
    if settled or site.moves >= max_thinning:
        site.met = site.met and settled
        return False
    site.moves *= 2
    return True


def _meet(worker: Worker, site: Site) -> Site:
    chain, moves, place = kernel_for(worker, site.windowed), site.moves, np.zeros(1)
    site.met, site.meeting = site.met and not chain.fault(site.states), site.meeting.copy()
    for row, side in enumerate((-1, 0, 1) if chain.has_extremes else ()):
        start = chain.init(side, site.streams[0])[None]
        trace = partial(_values, worker, site, start, place)
        history, spacing = [trace(0, 1)[0]], moves
        if site.windowed:
            _lead_in(worker, site, start)
        history.append(trace(moves, LADDER.trace)[0])
        while site.met:
            history.append(trace(spacing, LADDER.trace)[0])
            if _agree(history[-1], site.values.ravel(), site.tau / moves):
                break
            site.met, spacing = spacing < 2 * chain.max_thinning, 3 * spacing
        site.meeting[row] = np.concatenate(history)[: -1 : len(history) - 1]
    return site


def _lead_in(worker: Worker, site: Site, start: np.ndarray) -> None:
    """Pull a start to the rung's median, as a window cannot draw it across a valley.

    It must then still meet the rung, which shows whether the rest of the state has relaxed.
    """
    bias = Bias(0.0, BIAS.wall, float(np.quantile(site.values, 0.5, method="nearest")))
    tuning = kernel_for(worker, True).tune(bias, start[0], site.streams[0])
    held = replace(site, tuning=tuning, calls=0)
    _values(worker, held, start, np.zeros(1), site.moves, LADDER.trace)
    site.calls += held.calls


def _agree(values: np.ndarray, reference: np.ndarray, tau: float) -> bool:
    """Whether the means are the same, within their errors."""
    origin, scale = reference[0], np.ptp(reference) or 1.0
    reference, values = ((x - origin) / scale for x in (reference, values))
    # One value may differ by chance, even from a reference that never varied.
    variance = max(reference.var(), min(values.var(), 4 * reference.var() + 1 / len(values)))
    error = math.sqrt(variance * tau * (1 / len(values) + 1 / len(reference)))
    return abs(values.mean() - reference.mean()) <= LADDER.meeting * error
