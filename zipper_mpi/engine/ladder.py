"""From the rungs of the search to a ladder that is ready for replica exchange."""

import time
from collections.abc import Iterator

import numpy as np

from ..errors import Failure
from ..numerics.bias import Bias
from ..settings.options import MOST_RUNGS
from .kernel import Executor, Kernel
from .limits import end_side
from .parameters import LADDER
from .placing import place_rungs, rungs_needed, share_effort
from .population import picked, streams_for
from .preparing import Site, prepare
from .types import Ladder, Purpose, Replicas, Run, Rung, Stop, Swaps


def build_ladder(run: Run, executor: Executor, chain: Kernel) -> Iterator[None]:
    if not len(run.tilts):
        _set_ladder(run, chain)
    if chain.has_extremes or not run.keeps_search_rungs:
        yield from _prepare_rungs(run, executor, chain)
    _cut(run)
    ladder, rungs = run.ladder, len(run.tilts)
    moves = np.where(ladder.tau < 1.6, 1, np.ceil(LADDER.spacing * ladder.tau))
    if run.least_rungs == 1 and ladder.met.all():
        widest = np.quantile(ladder.meeting.std(axis=(1, 2)), 0.9) * run.lattice
        density = int(np.clip(widest / LADDER.values_per_spread, 1, 8))
        moves = -(-share_effort(ladder.tau, _flat_rung(run)) // density)
        if run.goal.error:
            run.samples_wanted = min(density * run.samples_wanted, run.goal.most_samples or 10**12)
    ladder.moves = np.minimum(moves, chain.max_thinning * np.where(ladder.met, 4, 1)).astype(
        np.int64
    )
    places, none = np.tile(np.arange(rungs), run.families), np.zeros(rungs * run.families, int)
    run.swaps = Swaps(np.zeros(rungs - 1, int), places, none, none.copy())
    run.notes += [side.note for side in run.sides if side.note]
    for side in run.sides:
        side.routes = []
        for rung in side.rungs:
            rung.states = rung.tuning = np.zeros(0)
    run.samples, run.warm = np.zeros((0, rungs)), True


def _chosen(run: Run) -> list[tuple[Bias, Rung]]:
    """Each bias of the ladder, with the rung that it starts from."""
    found = run.search_rungs
    if run.keeps_search_rungs:
        return [(Bias(*rung.bias), rung) for rung in found]
    if run.method.theta_file is not None:
        tilts = [rung.bias[0] for rung in found]
        given = np.sort(run.unit / run.method.theta_file)
        return [(Bias(tilt), found[tilts.index(tilt)]) for tilt in given]
    needed = rungs_needed(run.sides)
    rungs = run.method.rungs or min(max(needed, run.least_rungs), MOST_RUNGS)
    if (needed - 1) * LADDER.widest_gap > 3 * (rungs - 1) > 0:
        run.notes.append(f"{rungs} rungs are too few to overlap well; use --rungs {needed}")
    return place_rungs(run.sides, rungs)


def _set_ladder(run: Run, chain: Kernel) -> None:
    chain.align([rung for side in run.sides for rung in side.rungs])  # each has its own flat one
    chosen, run.questions = _chosen(run), []
    biases, rungs = np.array([bias for bias, _ in chosen], float), [rung for _, rung in chosen]
    inverse_theta, count = biases[:, 0] / run.unit + 0.0, len(rungs)
    if run.method.theta_file is not None:  # as given, to the last digit
        inverse_theta = np.sort(1 / run.method.theta_file + 0.0)[:: int(np.sign(run.unit))]
    moves, calls, failures = np.zeros((3, count), np.int64)
    run.ladder = Ladder(
        inverse_theta,
        biases[:, 1:],
        moves,
        tau=np.array([rung.tau for rung in rungs]),
        met=np.array([rung.settled for rung in rungs]),
        meeting=np.array([np.resize(rung.values, (3, LADDER.trace)) for rung in rungs]),
        calls=calls,
        failures=failures,
    )
    run.replicas = Replicas(
        np.array([r.states[i] for i in picked(run.families, len(rungs[0].states)) for r in rungs]),
        streams_for(run.families * count, run.entropy, Purpose.LADDER),
        np.zeros((count, *max(rung.tuning.shape for rung in rungs)), rungs[0].tuning.dtype),
    )
    for tuning, rung in zip(run.replicas.tunings, rungs, strict=True):  # some may be shorter
        tuning[..., : rung.tuning.shape[-1]] = rung.tuning


def _flat_rung(run: Run) -> int:
    """The unbiased rung, or the nearest to it."""
    return int(np.lexsort((np.abs(run.tilts), run.biases[:, 1] > 0))[0])


def _sound(run: Run) -> np.ndarray:
    """Which rungs lie inside the first that has failed, on their side. A user's are all kept."""
    rungs, flat = np.arange(len(run.tilts)), _flat_rung(run)
    failed = rungs[~run.ladder.met & (run.method.theta_file is None)]
    below, above = failed[failed <= flat], failed[failed >= flat]
    return (rungs > below.max(initial=-1)) & (rungs < above.min(initial=len(rungs)))


def _site(run: Run, rung: int, bias: Bias) -> Site:
    ladder, replicas, rows = run.ladder, run.replicas, slice(rung, None, len(run.tilts))
    chains = replicas.states[rows], replicas.streams[rows], replicas.tunings[rung]
    known = ladder.tau[rung], ladder.met[rung], ladder.meeting[rung]
    return Site(run.windowed, bias, *chains, *known)


def _prepare_rungs(run: Run, executor: Executor, chain: Kernel) -> Iterator[None]:
    """From the unbiased one outward, as nothing beyond a failure is needed."""
    ladder, replicas, biases, each = run.ladder, run.replicas, run.biases, 1
    order = np.argsort(np.abs(np.arange(len(biases)) - _flat_rung(run)), kind="stable")
    while len(waiting := order[((ladder.moves == 0) & _sound(run))[order]]):
        # Sorted, each rank gets rungs of both sides, whose costs differ.
        batch, began = np.sort(waiting[: each * executor.size]), time.monotonic()
        sites = [_site(run, rung, Bias(*biases[rung])) for rung in batch]
        for r, site in zip(batch, prepare(sites, executor, chain.max_thinning), strict=False):
            rows = slice(r, None, len(biases))
            replicas.states[rows], replicas.streams[rows] = site.states, site.streams
            replicas.tunings[r], ladder.meeting[r] = site.tuning, site.meeting
            ladder.tau[r], ladder.met[r], ladder.moves[r] = site.tau, site.met, 1
            run.calls += site.calls
        growth = min(4, 2 * executor.slice_seconds() / (time.monotonic() - began))
        each = max(1, int(each * growth)) if executor.most_calls == np.inf else 1
        yield


def _cut(run: Run) -> None:
    kept = _sound(run)
    if not kept.any():
        raise Failure("the chain does not reach equilibrium even without a bias")
    for side, end in zip(run.sides, (0, -1), strict=True):
        if not kept[end]:
            reached = side.sign * np.median(run.ladder.meeting[kept][end, :, LADDER.trace // 2 :])
            side.rungs[1:] = [rung for rung in side.rungs[1:] if side.sign * rung.median <= reached]
            end_side(run, side, Stop.STARTS_APART)
    if not kept.all():
        run.ladder = Ladder(*(column[kept] for column in vars(run.ladder).values()))
        replicas, rows = run.replicas, np.tile(kept, run.families)
        run.replicas = Replicas(
            replicas.states[rows], replicas.streams[rows], replicas.tunings[kept]
        )
