"""Place the rungs at equal thermodynamic length, which makes all swaps equally likely."""

import math
from dataclasses import dataclass

import numpy as np

from zipper_mpi.numerics.bias import WIDTH, Bias, bias_rows

from ..state import Trail, Walk
from .axis import Axis, straightened
from .law import Law, mirrored, next_centre, window_at

WIDEST_GAP = 1.2  # in standard deviations; 40 % of such swaps are accepted


@dataclass
class Path:
    """Biases from the flat one outward on one side, closely enough spaced to interpolate."""

    length: np.ndarray  # thermodynamic, from the flat bias
    biases: np.ndarray

    def at(self, lengths: np.ndarray) -> np.ndarray:
        if np.all(Bias(*self.biases.T).is_tilt):
            return bias_rows(np.interp(lengths, self.length, self.biases[:, 0]))
        places = np.interp(lengths, self.length, np.arange(len(self.length)))
        first = np.minimum(places.astype(int), len(self.length) - 2)
        pairs = zip(self.biases[first], self.biases[first + 1], places - first, strict=True)
        rows = [_between(Bias(*a), Bias(*b), share) for a, b, share in pairs]
        return np.array(rows).reshape(-1, WIDTH)


def _between(a: Bias, b: Bias, share: float) -> Bias:
    """(1 - share) a + share b, which lets nothing leak that neither of them does."""
    (_, a), (axis, b) = straightened(a), straightened(b)
    centre = a.centre + share * (b.centre - a.centre)
    tilt = (1 - share) * a.slope(centre) + share * b.slope(centre)
    curvature = (1 - share) * a.curvature + share * b.curvature
    return axis.bent(b._replace(tilt=tilt, curvature=curvature, centre=centre))


def path_of_tilts(walk: Walk) -> Path:
    return Path(walk.length, bias_rows(walk.tilt)) if len(walk.tilt) else _flat_path()


def _flat_path() -> Path:
    return Path(np.zeros(1), bias_rows(np.zeros(1)))


def path_of_windows(trail: Trail, law: Law, depth: float) -> Path:
    """Design the side afresh, now that its whole law is known: only as curved as that needs."""
    if len(trail.biases) < 2:
        return _flat_path()
    law = Law(law.values, law.logs, Axis(trail.origin, trail.scale))
    side, last = trail.side, law.peak(mirrored(Bias(*trail.biases[-1]), trail.side))
    high, peak = last.quantile(0.98), law.peak(Bias(0.0))
    centre = peak.median
    biases, lengths = [law.axis.bent(Bias(0.0, centre=centre, high=high))], [0.0]
    while (
        peak.median < last.median
        and law.decades(peak.median) < depth + 0.3
        and len(biases) < 20_000
    ):
        aim = next_centre(law, peak, 0.85, depth)
        assert aim is not None
        centre = max(min(aim, last.median), law.x[law.x > centre][0])
        window = window_at(law, centre, max(peak.width, centre - peak.median), high)
        _extend(biases, lengths, window, law)
        peak = law.peak(window)
        if centre >= last.median:
            break
    return Path(np.array(lengths), np.array([mirrored(bias, side) for bias in biases], float))


def _extend(
    biases: list[Bias], lengths: list[float], bias: Bias, law: Law, halvings: int = 40
) -> None:
    """Add the bias, and as many before it as it takes for no step to be long.

    Gaussians that are s standard deviations apart have sum sqrt(p q) = e^(-s^2 / 8).
    """
    common = np.sqrt(law.under(biases[-1]) * law.under(bias)).sum()
    distance = math.sqrt(-8 * math.log(min(max(common, 1e-300), 1)))
    if distance > 0.9 and halvings:
        _extend(biases, lengths, _between(biases[-1], bias, 0.5), law, halvings - 1)
        _extend(biases, lengths, bias, law, halvings - 1)
    else:
        biases.append(bias)
        lengths.append(lengths[-1] + distance)


def rungs_needed(paths: list[Path]) -> int:
    return 1 + sum(math.ceil(path.length[-1] / WIDEST_GAP) for path in paths)


def place_rungs(paths: list[Path], rungs: int) -> np.ndarray:
    """The biases from the end of the lower path to that of the upper one. One of them is flat."""
    lower, upper = (path.length[-1] for path in paths)
    if lower + upper == 0:
        return _flat_path().biases
    below = round((rungs - 1) * lower / (lower + upper))
    if rungs > 2 and lower and upper:
        below = min(max(below, 1), rungs - 2)
    sides = [
        path.at(np.linspace(0, path.length[-1], count + 1)[1:])
        for path, count in zip(paths, (below, rungs - 1 - below), strict=True)
    ]
    return np.concatenate([sides[0][::-1], _flat_path().biases, sides[1]])


def share_effort(taus: np.ndarray, flat: int) -> np.ndarray:
    """The moves between samples that give both ends the same error for the least work.

    Rungs at equal length add tau / moves each to the variance of their side's end, so the moves
    are proportional to sqrt(tau), times the sum of that over the side.
    """
    roots, rungs = np.sqrt(taus), np.arange(len(taus))
    lower, upper = roots[: flat + 1].sum(), roots[flat:].sum()
    efforts = roots * np.where(
        rungs < flat, lower, np.where(rungs > flat, upper, max(lower, upper))
    )
    longest = flat + 1 if lower > upper else len(taus) - flat
    return np.ceil(np.clip(0.45 * efforts / longest, taus / 10, taus)).astype(np.int64)
