"""How far pooled runs are valid: as far as the one that ends first."""

import math
from typing import NamedTuple

import numpy as np

from zipper_mpi.engine.samples import Samples


class Limit(NamedTuple):
    """The end of one side."""

    work: float  # beyond which nothing is trusted
    warning: str  # "" if the side has not ended short of the depth


def _outermost(run: Samples, sign: int) -> float:
    """The largest sign * value on which its result rests."""
    parts = [rung.samples for rung in run.provisional or run.rungs]
    return max(((sign * part).max() for part in parts if part.size), default=-math.inf)


def limit_of(runs: list[Samples], side: str) -> Limit:
    """For the "low" or the "high" side of W.

    A run that warns without naming a value is valid as far as its samples go. If it took that for
    the end of the support, this is a limit only where another run has gone further.
    """
    unit = runs[0].unit
    sign = 1 if (side == "high") == (unit > 0) else -1
    end, reached = int(sign > 0), [_outermost(run, sign) for run in runs]
    found = []
    for run, outermost in zip(runs, reached, strict=True):
        value, note = sign * float(run.ends.valid[end]), run.ends.notes[end]
        if math.isfinite(value):
            plain = f"towards {side} W the run is valid only to W = {sign * value * unit:.6g}"
            found.append((value, note or plain))
        elif (
            note
            and outermost > -math.inf
            and not np.isclose(outermost, max(reached), rtol=1e-9, atol=0)
        ):
            found.append((outermost, note))
        elif note and not run.ends.closed[end]:
            found.append((math.inf, note))
    value, warning = min(found, default=(math.inf, ""))
    return Limit(sign * value * unit, warning)
