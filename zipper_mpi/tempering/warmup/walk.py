"""Walk the tilt outward from 0, by samples alone, until the depth or an end is reached."""

import math
import time
from copy import deepcopy
from statistics import NormalDist

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.overlap import shared
from zipper_mpi.numerics.streams import new_stream

from ..chain import Chain, Worker
from ..state import Purpose, Walk
from .law import has_valley
from .pilot import Pilot

AT_THE_END = 0.3  # a rung with this share of its samples at an end of the support is the last
DOUBLINGS = 40  # of the step, without a new value, before the support counts as ended
MOST_PROBES = 20_000
ROUNDING = "W varies by little more than its rounding error"
SUPPORT_ENDS = "where its support seems to end"
JUMP = "W jumps to distant values (a first-order transition, or a tail that no theta can hold)"


def support_ends(work: float) -> str:
    return (
        f"no bias moves W beyond {work + 0.0:.6g}, {SUPPORT_ENDS}; if it does, nothing is missing"
    )


def extend(worker: Worker, task: tuple[Walk, int, float, float]) -> Walk:
    """Probe for about the given time. The task is (walk, entropy, depth, seconds)."""
    walk, entropy, depth, seconds = task
    walk, until = deepcopy(walk), time.monotonic() + seconds
    while True:
        _probe(worker, walk, new_stream(entropy, Purpose.WALK, walk.side + 1, walk.probes))
        walk.probes += 1
        _finish_if_done(worker.chain, walk, depth)
        if walk.finished or time.monotonic() > until:
            return walk


def _probe(worker: Worker, walk: Walk, stream: np.ndarray) -> None:
    """Try one step further. Keep it if it overlaps with the last probe; else halve the step."""
    first = not len(walk.tilt)
    tilt = 0.0 if first else walk.tilt[-1] + walk.side * walk.step
    state = worker.chain.start(0, stream) if first else walk.state.copy()
    pilot = Pilot(worker, worker.chain, Bias(tilt), state, stream, walk.moves, walk.tuning)
    values, trouble = pilot.settle()
    if first:
        length = rate = 0.0
        spread = _spread(values)
        walk.step = 1 / spread if spread else 1e-3
        walk.finished, walk.obstacle = bool(trouble), trouble
    else:
        change = tilt - walk.tilt[-1]
        if (
            not worker.chain.lattice
            and len(walk.tilt) > 1
            and only_rounding(values, 1 / walk.tilt[1])
        ):
            trouble = ROUNDING
        lower, upper = [np.sort(walk.values), np.sort(values)][:: walk.side]
        if trouble or shared(lower, upper)[0] < 0.3:
            walk.step, walk.runaway = walk.step / 2, state
            _give_up_if_stalled(walk, trouble)
            return
        distance = _distance(change, walk.values, values)
        length = walk.length[-1] + distance
        rate = walk.rate[-1] + _rate_gained(tilt, change, walk.values, values)
        walk.step /= min(max(distance, 0.5), 2)
    edge = values.max() if walk.side > 0 else values.min()
    entry = {
        "tilt": tilt,
        "length": length,
        "rate": rate,
        "reach": rate + tilt * (np.quantile(values, 0.5 + 0.48 * walk.side) - values.mean()),
        "edge": edge,
        "edge_share": np.mean(values == edge),
    }
    for name, value in entry.items():
        setattr(walk, name, np.append(getattr(walk, name), value))
    walk.values, walk.state, walk.tuning = values, state, pilot.tuning
    walk.valley |= has_valley(values)
    walk.moves = max(1, pilot.moves * 3 // 4)


def _spread(values: np.ndarray) -> float:
    """The standard deviation, without overflow, and exactly 0 for equal values."""
    width = float(np.ptp(values))
    return width * float(np.std((values - values[0]) / width)) if width else 0.0


def only_rounding(values: np.ndarray, bulk_width: float) -> bool:
    """Whether the values show a grid, and one so fine that it can only be that of the doubles."""
    gaps, scale = np.diff(np.unique(values)), max(abs(values[0]), abs(bulk_width))
    return len(gaps) > 0 and 1e-3 * gaps.sum() < gaps.min() < 1e-13 * scale


def _give_up_if_stalled(walk: Walk, trouble: str) -> None:
    """End the walk once refusals have shrunk the step to next to nothing."""
    natural = walk.step * _spread(walk.values)
    if 0 < natural < (0.1 if trouble else 1e-3) or walk.step < 1e-12 * (abs(walk.tilt[-1]) or 1e-9):
        walk.finished, walk.obstacle = True, trouble or JUMP


def _distance(change: float, old: np.ndarray, new: np.ndarray) -> float:
    """The thermodynamic length between two probes, from how often they would refuse to swap.

    Gaussians that are s standard deviations apart refuse with probability erf(s / 2).
    """
    gains = change * (old[::4, None] - new[None, ::4])
    refused = 1 - np.exp(np.minimum(gains, 0)).mean()
    return math.sqrt(2) * NormalDist().inv_cdf((1 + min(refused, 0.99)) / 2)


def _rate_gained(tilt: float, change: float, old: np.ndarray, new: np.ndarray) -> float:
    """The growth of tilt <x> - ln Z. Both probes are reweighted to half way for the Z."""
    centre = old.mean()
    forward = np.logaddexp.reduce(change / 2 * (old - centre))
    backward = np.logaddexp.reduce(-change / 2 * (new - centre))
    return float(tilt * (new.mean() - centre) - (forward - backward))


def _finish_if_done(chain: Chain, walk: Walk, depth: float) -> None:
    if walk.finished:
        return
    at_edge = (walk.edge == walk.edge[-1]) & (walk.edge_share >= AT_THE_END)
    if walk.rate[-1] >= depth * math.log(10) or (
        at_edge[-1] and walk.edge[-1] == chain.bounds[walk.side > 0]
    ):
        walk.finished, walk.runaway = True, np.zeros(0)
    elif len(at_edge) > DOUBLINGS and (at_edge & (walk.edge_share == 1))[-DOUBLINGS:].all():
        keep = int(at_edge.argmax()) + 1
        walk.obstacle = support_ends(walk.edge[-1] * chain.unit)
        for name in ("tilt", "length", "rate", "reach", "edge", "edge_share"):
            setattr(walk, name, getattr(walk, name)[:keep])
        walk.finished, walk.runaway = True, np.zeros(0)
    elif walk.probes >= MOST_PROBES or not abs(walk.tilt[-1]) + walk.step < 1e150:
        walk.finished, walk.obstacle = True, "the search for a ladder makes no headway"
