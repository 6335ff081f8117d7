"""Cut the ladder where its chains cannot be trusted, and say how deep each side is valid."""

import math

import numpy as np

from zipper_mpi.errors import Failure
from zipper_mpi.numerics.bias import Bias

from ..state import Run, Trail, Walk
from .law import mirrored
from .trail import law_of
from .walk import SUPPORT_ENDS

APART = (
    "further out, independent starts do not meet: the chains do not reach equilibrium, or there "
    "are separate routes to one W that no move joins"
)


def decades_text(decades: float) -> str:
    return f"10^-{max(decades, 0):.0f}"


def flat_rung(run: Run) -> int:
    """The unbiased rung, or the nearest to it."""
    return int(np.lexsort((np.abs(run.tilts), run.biases[:, 1] > 0))[0])


def sound(run: Run) -> np.ndarray:
    """Which rungs lie inside the first that failed its survey, on their side of the ladder."""
    ladder, rungs, flat = run.ladder, np.arange(len(run.tilts)), flat_rung(run)
    if run.method.theta_file is not None or not len(ladder.met):  # a user's ladder is kept whole
        return rungs >= 0
    failed = rungs[(ladder.moves > 0) & ~ladder.met]
    below, above = failed[failed <= flat], failed[failed >= flat]
    return (rungs > below.max(initial=-1)) & (rungs < above.min(initial=len(rungs)))


def cut_ladder(run: Run) -> None:
    kept = sound(run)
    if not kept.any():
        raise Failure("the chain does not reach equilibrium even without a bias")
    searches: list[Trail] | list[Walk] = run.trails or run.walks
    for search in searches:
        side, end = search.side, -1 if search.side > 0 else 0
        last, obstacle = int(np.flatnonzero(kept)[end]), search.obstacle
        if not kept[end]:
            cause = obstacle and SUPPORT_ENDS not in obstacle
            obstacle = obstacle if cause else APART
        run.ends.closed[end] = SUPPORT_ENDS in obstacle
        if not obstacle or (decades := _decades(run, search, last)) >= run.method.depth:
            continue
        biased = last != flat_rung(run)
        if biased and not run.ends.closed[end]:
            run.ends.valid[end] = np.quantile(run.ladder.meeting[last, :, 50:], 0.5 + 0.4 * side)
        depth = f"about {decades_text(decades)}" if biased else "the depth of unbiased sampling"
        run.notes.append(
            f"towards {'high' if side * run.unit > 0 else 'low'} W the run is valid only "
            f"to {depth}: {obstacle}"
        )
    for table in (run.ladder, run.replicas):
        for name, column in vars(table).items():
            setattr(table, name, column[kept])


def _decades(run: Run, search: Trail | Walk, rung: int) -> float:
    """How improbable the far end of a rung's samples is."""
    if isinstance(search, Walk):
        return float(np.interp(abs(run.tilts[rung]), np.abs(search.tilt), search.reach)) / math.log(
            10
        )
    law = law_of(run.trails, search.side)
    return law.decades(law.peak(mirrored(Bias(*run.biases[rung]), search.side)).quantile(0.9))
