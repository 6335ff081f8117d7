"""The warm-up: find the ladder and prepare its rungs. None of its samples is kept."""

import math
import time
from collections.abc import Iterator

import numpy as np

from zipper_mpi.errors import Failure
from zipper_mpi.settings.options import MOST_RUNGS

from ..chain import Team
from ..state import Ladder, Run, Swaps, Walk, theta_text
from .ladder import WIDEST_GAP, place_rungs, rungs_needed
from .survey import survey
from .walk import extend


def warm_up(run: Run, team: Team) -> Iterator[str]:
    """Bring the run to where it can sample. After each yield it can be saved and resumed."""
    if run.warm:
        return
    if not len(run.ladder.inverse_theta):
        if run.method.theta_file is not None:
            inverse_theta = 1 / run.method.theta_file
            inverse_theta = inverse_theta[np.argsort(inverse_theta * run.unit)]
        else:
            yield from _walk(run, team)
            inverse_theta = _place(run) / run.unit
        run.ladder = Ladder(inverse_theta + 0.0, moves=np.zeros(len(inverse_theta), np.int64))
    yield from _survey(run, team)
    _keep_sound_rungs(run)
    rungs = len(run.ladder.inverse_theta)
    pairs, heading, trips = (np.zeros(n, np.int64) for n in (rungs - 1, rungs, rungs))
    run.swaps = Swaps(pairs, np.arange(rungs), heading, trips)
    run.samples, run.walks, run.warm = np.zeros((0, rungs)), [], True


def _walk(run: Run, team: Team) -> Iterator[str]:
    run.walks = run.walks or [Walk(-1), Walk(1)]
    while going := [walk for walk in run.walks if not walk.finished]:
        seconds = team.slice_seconds()
        tasks = [(walk, run.entropy, run.method.depth, seconds) for walk in going]
        for walk in filter(None, team.map(extend, tasks)):
            run.walks[walk.side > 0] = walk
        reached = " and ".join(_depth_text(w.rate[-1] if len(w.rate) else 0) for w in run.walks)
        yield f"the ladder reaches {reached}"


def _place(run: Run) -> np.ndarray:
    needed = rungs_needed(run.walks)
    automatic = min(max(needed, run.least_rungs), MOST_RUNGS)
    rungs = run.method.rungs or automatic
    if (needed - 1) * WIDEST_GAP > 3 * (rungs - 1) > 0:
        run.notes.append(f"{rungs} rungs are too few to overlap well; use --rungs {needed}")
    return place_rungs(run.walks, rungs)


def _sound(run: Run) -> np.ndarray:
    """Which rungs lie inside the first that failed its survey, on their side of the ladder."""
    ladder, tilts = run.ladder, run.tilts
    if not run.walks or not len(ladder.met):  # a user's ladder is kept whole
        return np.ones(len(tilts), bool)
    failed = tilts[(ladder.moves > 0) & ~ladder.met]
    below, above = failed[failed <= 0], failed[failed >= 0]
    return (tilts > below.max(initial=-math.inf)) & (tilts < above.min(initial=math.inf))


def _survey(run: Run, team: Team) -> Iterator[str]:
    """Survey the rungs from the unbiased one outward: nothing beyond a failure is needed."""
    ladder, tilts = run.ladder, run.tilts
    order = np.argsort(np.abs(np.arange(len(tilts)) - np.abs(tilts).argmin()), kind="stable")
    runaways = [walk.runaway for walk in run.walks if walk.runaway.size]
    each = 1
    while len(waiting := order[((ladder.moves == 0) & _sound(run))[order]]):
        batch, began = waiting[: each * team.size], time.monotonic()
        shares = [batch[rank :: team.size] for rank in range(min(team.size, len(batch)))]
        tasks = [(run.entropy, {int(r): tilts[r] for r in share}, runaways) for share in shares]
        for results in filter(None, team.map(survey, tasks)):
            for rung, result in results.items():
                for name, value in vars(result).items():
                    table = ladder if hasattr(ladder, name) else run.replicas
                    if not len(getattr(table, name)):
                        shape = (len(tilts), *np.shape(value))
                        setattr(table, name, np.zeros(shape, np.asarray(value).dtype))
                    getattr(table, name)[rung] = value
        each = max(1, int(each * min(4, team.slice_seconds() / (time.monotonic() - began))))
        yield f"{np.count_nonzero(ladder.moves)} of {len(tilts)} rungs are tuned"


def _keep_sound_rungs(run: Run) -> None:
    """Cut the ladder where its chains cannot be trusted, and note how deep each side is valid."""
    tilts, sound = run.tilts, _sound(run)
    if not sound.any():
        raise Failure("the chain does not reach equilibrium even without a bias")
    for walk in run.walks:
        last = tilts[sound][-1 if walk.side > 0 else 0]
        obstacle = walk.obstacle
        if not sound[-1 if walk.side > 0 else 0]:
            cause = f" because {obstacle}" if obstacle else ""
            obstacle = f"further out, the chains do not reach equilibrium{cause}"
        rate = np.interp(abs(last), np.abs(walk.tilt), walk.reach)
        if obstacle and rate < run.method.depth * math.log(10):
            depth = f"about {_depth_text(rate)}" if last else "the depth of unbiased sampling"
            run.notes.append(
                f"towards {'high' if walk.side * run.unit > 0 else 'low'} W the run is valid only "
                f"to {depth} (theta = {theta_text(last / run.unit)}): {obstacle}"
            )
    for table in (run.ladder, run.replicas):
        for name, column in vars(table).items():
            setattr(table, name, column[sound])


def _depth_text(rate: float) -> str:
    return f"10^-{max(rate, 0) / math.log(10):.0f}"
