"""The warm-up: find the ladder and prepare its rungs. None of its samples is kept."""

import time
from collections.abc import Iterator

import numpy as np

from zipper_mpi.numerics.bias import Bias, bias_rows
from zipper_mpi.settings.options import MOST_RUNGS

from ..chain import Chain, Team
from ..precision import follows
from ..state import Ladder, Purpose, Replicas, Run, Swaps, Trail, Walk
from . import ladder as placing
from .ends import cut_ladder, decades_text, flat_rung, sound
from .law import mirrored
from .survey import Site, survey
from .trail import law_of, lay_trails
from .walk import JUMP, SUPPORT_ENDS, extend


def warm_up(run: Run, team: Team, chain: Chain) -> Iterator[str]:
    """Bring the run to where it can sample. After each yield it can be saved and resumed."""
    if run.warm:
        return
    while True:
        if not len(run.tilts):
            yield from _find_ladder(run, team, chain)
        yield from _survey(run, team, chain)
        if sound(run).all() or not _fall_back_on_tilts(run):
            break
    cut_ladder(run)
    rungs = len(run.tilts)
    if run.least_rungs == 1 and run.ladder.met.all():
        _share_effort(run)
    pairs, heading, trips = (np.zeros(n, np.int64) for n in (rungs - 1, rungs, rungs))
    run.swaps = Swaps(pairs, np.arange(rungs), heading, trips)
    run.samples, run.walks, run.trails, run.warm = np.zeros((0, rungs)), [], [], True


def _share_effort(run: Run) -> None:
    """For --error. Where a rung spans many lattice values, closer samples give each one a row."""
    widest = np.quantile(run.ladder.meeting.std(axis=(1, 2)), 0.9) * run.lattice
    density = int(np.clip(widest / 20, 1, 8))
    run.ladder.moves = -(-placing.share_effort(run.ladder.tau, flat_rung(run)) // density)
    if run.goal.error:
        run.samples_wanted = min(density * run.samples_wanted, run.goal.most_samples or 10**12)


def _find_ladder(run: Run, team: Team, chain: Chain) -> Iterator[str]:
    """A chain that takes only tilts is the faster, so windows come only where it needs them."""
    if run.method.theta_file is not None:
        inverse_theta = 1 / run.method.theta_file
        inverse_theta = inverse_theta[np.argsort(inverse_theta * run.unit)]
        _set_ladder(run, inverse_theta, bias_rows(inverse_theta))
        return
    windows = chain.with_windows()
    if windows is not chain:
        yield from _walk(run, team)
    if windows and (windows is chain or any(walk.valley for walk in run.walks)):
        run.trails = run.trails or [Trail(s, finished=not follows(run, s)) for s in (-1, 1)]
        run.windowed = True
        for _ in lay_trails(run, team, windows):
            yield _reached(run, [trail.decades for trail in run.trails])
        if any(trail.obstacle and SUPPORT_ENDS not in trail.obstacle for trail in run.trails):
            _fall_back_on_tilts(run)
    paths = [placing.path_of_tilts(walk) for walk in run.walks]
    if run.windowed:
        law = law_of(run.trails, 1)
        paths = [
            placing.path_of_windows(t, law.mirrored(t.side), run.method.depth) for t in run.trails
        ]
    biases = _place(run, paths)
    _set_ladder(run, biases[:, 0] / run.unit, biases)


def _set_ladder(run: Run, inverse_theta: np.ndarray, biases: np.ndarray) -> None:
    run.ladder = Ladder(inverse_theta + 0.0, biases[:, 1:], moves=np.zeros(len(biases), np.int64))


def _fall_back_on_tilts(run: Run) -> bool:
    """Give up the windows, if there are tilts that do better: they only leave a valley out."""
    if not (run.walks and run.windowed) or any(walk.obstacle == JUMP for walk in run.walks):
        return False
    for walk in run.walks:
        walk.valley = False
    run.trails, run.windowed, run.ladder, run.replicas = [], False, Ladder(), Replicas()
    run.notes = ["P(W) has valleys that windows could not fill; values in them may have no row"]
    return True


def _walk(run: Run, team: Team) -> Iterator[str]:
    run.walks = run.walks or [Walk(side, finished=not follows(run, side)) for side in (-1, 1)]
    while going := [walk for walk in run.walks if not walk.finished]:
        seconds = team.slice_seconds()
        tasks = [(walk, run.entropy, run.method.depth, seconds) for walk in going]
        for walk in filter(None, team.map(extend, tasks)):
            walk.valley |= walk.obstacle == JUMP
            run.walks[walk.side > 0] = walk
        yield _reached(run, [w.rate[-1] / np.log(10) if len(w.rate) else 0 for w in run.walks])


def _reached(run: Run, decades: list[float]) -> str:
    low, high = map(decades_text, decades[:: 1 if run.unit > 0 else -1])
    return f"the ladder reaches {low} at low W and {high} at high W"


def _place(run: Run, paths: list[placing.Path]) -> np.ndarray:
    needed = placing.rungs_needed(paths)
    rungs = run.method.rungs or min(max(needed, run.least_rungs), MOST_RUNGS)
    if (needed - 1) * placing.WIDEST_GAP > 3 * (rungs - 1) > 0:
        run.notes.append(f"{rungs} rungs are too few to overlap well; use --rungs {needed}")
    return placing.place_rungs(paths, rungs)


def _sites(run: Run, chain: Chain) -> list[Site]:
    runaways = [walk.runaway for walk in run.walks if walk.runaway.size]
    keys = [(run.entropy, Purpose.SURVEY, rung) for rung in range(len(run.tilts))]
    sites = [Site(key, Bias(*row), runaways) for key, row in zip(keys, run.biases, strict=True)]
    flat = flat_rung(run)
    for trail in filter(lambda trail: trail.biases, run.trails):
        side, law = trail.side, law_of(run.trails, trail.side)
        roots = [
            np.sqrt(law.under(mirrored(Bias(*row), side))).astype(np.float32)
            for row in trail.biases
        ]
        for site in sites[flat::side]:
            ours = np.sqrt(law.under(mirrored(site.bias, side))).astype(np.float32)
            near = int(np.argmax([ours @ root for root in roots]))
            site.probes = [trail.states[np.clip(near + i, 0, len(roots) - 1)] for i in (-2, 0, 2)]
            site.tuning, site.moves, site.side = trail.tunings[near], trail.moves[near], side
            # The routes of a probe further out are followed inward too.
            tunings = trail.tunings[near], trail.tunings[min(near + 2, len(roots) - 1)]
            site.strays = (
                [s for t in tunings for s in chain.routes.starts(t)] if chain.routes else []
            )
    return sites


def _survey(run: Run, team: Team, chain: Chain) -> Iterator[str]:
    """Survey the rungs from the unbiased one outward: nothing beyond a failure is needed."""
    ladder, sites, each = run.ladder, _sites(run, chain), 1
    order = np.argsort(np.abs(np.arange(len(sites)) - flat_rung(run)), kind="stable")
    while len(waiting := order[((ladder.moves == 0) & sound(run))[order]]):
        batch, began = waiting[: each * team.size], time.monotonic()
        # Neighbours in this order lie on opposite sides, whose costs differ: deal them in pairs.
        shares = np.array_split(batch, min(team.size, len(batch)))
        for results in filter(
            None, team.map(survey, [{int(r): sites[r] for r in s} for s in shares])
        ):
            for rung, result in results.items():
                for name, value in vars(result).items():
                    table = ladder if hasattr(ladder, name) else run.replicas
                    if not len(getattr(table, name)):
                        shape = (len(sites), *np.shape(value))
                        setattr(table, name, np.zeros(shape, np.asarray(value).dtype))
                    getattr(table, name)[rung] = value
        each = max(1, int(each * min(4, 4 * team.slice_seconds() / (time.monotonic() - began))))
        yield f"{np.count_nonzero(ladder.moves)} of {len(sites)} rungs are tuned"
