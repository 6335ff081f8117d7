"""What the rare events look like: the kept states, and the numbers behind their pictures."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax

from zipper_mpi.errors import InputError
from zipper_mpi.models.function.replay import marked
from zipper_mpi.settings.flags import whole_number

from ..result import Analysis, Opening, Pushes
from ..reweighting.distribution import LN10
from ..reweighting.states import Conditional, States, conditional, groups_by_work, states_of
from ..sources.runs import PathLike, load_groups
from ..theory.catalogue import Exact, exact_results
from ..verdict.averages import add_pulls
from .runs import reweight_runs

MOST_ROWS = 200  # of entries in the picture of a user's model
AT_ONCE = 2**20  # entries that are made normal at a time; all states together can be 100 MB
EDGE = 2.0**-53  # an entry that was rounded to 0 or 1 has no finite normal number


def states(run_file: PathLike) -> States:
    """The states that a run has kept along its ladder.

    A state is xi for `work(xi)` or a program, what `zipper_mpi.replay` takes for `simulate(rng)`,
    and the open length at each step for a zipper or hairpin.

    Args:
        run_file: Its path.

    Returns:
        An object with the arrays `states` (n, width), `work` (n,) in the model's unit, and
        `log_weight` (n,). Weighted by exp(log_weight), the states follow the unbiased process. Add
        work / theta for any theta within the ladder.

    Example:
        >>> analysis.states("run.h5").states.shape[1]  # the steps of the pull
        10
    """
    analysis = reweight_runs(load_groups([run_file])[0])
    if kept := states_of(analysis.runs, analysis.distribution.log_z):
        if "model" in (physics := analysis.runs[0].physics):
            kept.states = marked(kept.states, physics.get("set", ""))
        return kept
    raise InputError(
        f"{run_file} has no kept states: it is of format 1, or has too few samples yet, or "
        "--keep-states was 0; a run that is extended with more --samples keeps some from then on"
    )


def conditional_mean(
    run_file: PathLike, observable: Callable[[np.ndarray], ArrayLike], groups: int | None = None
) -> Conditional:
    """The mean of any function of the kept states, against W.

    Args:
        run_file: Its path.
        observable: It takes one state, shape (width,), and returns a number or m numbers.
        groups: The states are sorted by W into so many groups of about equal size (up to 60).

    Returns:
        An object with the arrays `work` and `count`, shape (groups,), and `mean` and its standard
        `error`, shape (groups,) or (groups, m), in the unit of the observable.

    Example:
        >>> analysis.conditional_mean("run.h5", lambda lengths: lengths.max(), 3).mean.shape
        (3,)
    """
    groups = None if groups is None else whole_number("groups", groups, 1, 10**6)
    kept = states(run_file)
    rows = (row.astype(float if row.dtype.kind == "f" else np.int64) for row in kept.states)
    return conditional(kept, np.array([observable(row) for row in rows], float), groups)


def add_pictures(analysis: Analysis) -> None:
    add_pulls(analysis)
    kept = states_of(analysis.runs, analysis.distribution.log_z)
    if not kept or not analysis.model:
        return
    analysis.observables = {name: conditional(kept, one) for name, one in kept.observed.items()}
    if analysis.model.STATES == "lengths":
        exact = exact_results(analysis.model)
        analysis.openings = [_opening(analysis, kept, exact, *one) for one in _targets(analysis)]
    elif analysis.model.STATES == "numbers":
        analysis.pushes = _pushes(kept, uniform=False)
    elif "n_random" in analysis.model.physics():  # a simulation's entries have no fixed meaning
        analysis.pushes = _pushes(kept, uniform=True)


def _targets(analysis: Analysis) -> list[tuple[str, float]]:
    """Typical W, the far end of each side, and the W that dominates Jarzynski's average."""
    result, rungs = analysis.distribution, analysis.rungs
    low, high = sorted(analysis.unit * rungs[end].mean for end in (0, -1))
    targets = [("far down the low tail", low), ("far up the high tail", high)]
    if result.mean_work is not None:
        targets.insert(0, ("typical", result.mean_work))
    if result.delta_f is not None and analysis.model:
        logs = result.log10_p * LN10 - result.work / analysis.model.temperature
        dominant = np.average(result.work, weights=np.exp(logs - logs.max()))
        targets.append(("dominating Jarzynski's average", float(dominant)))
    return targets


def _opening(
    analysis: Analysis, kept: States, exact: Exact | None, name: str, work: float
) -> Opening:
    nearest = np.argsort(np.abs(kept.work - work), kind="stable")[
        : min(100, len(kept.work) // 8 + 1)
    ]
    lengths, work = kept.states[nearest].astype(float), kept.work[nearest].mean()
    mean, spread = lengths.mean(axis=0), lengths.std(axis=0)
    if not exact:
        return Opening(name, work, None, mean, spread, None)
    means, slopes = np.array([(r.mean, r.bias.slope(r.mean)) for r in analysis.rungs]).T
    tilt = float(np.interp(work / analysis.unit, means, slopes))
    control, theory, _ = exact.lengths(tilt)
    known = None
    # A window holds W at a value that is no tilt's mean, so the exact result does not apply.
    if all(rung.bias.curvature == 0 for rung in analysis.rungs):
        weights = softmax(kept.log_weight + tilt * kept.work / analysis.unit)
        some = weights > 1e-9
        known = np.array([theory, weights[some] @ kept.states[some]])
    return Opening(name, work, control, mean, spread, known)


def _pushes(kept: States, uniform: bool) -> Pushes:
    """Uniform numbers are drawn as the matching normal numbers, and any others as they are."""
    count, entries = kept.states.shape
    groups = groups_by_work(kept.work, int(np.clip(count // 40, 1, 80)))
    size, batch = -(-entries // MOST_ROWS), max(AT_ONCE // entries, 1)
    means, summary = [], np.empty((count, 3))
    for members in groups:
        total = np.zeros(entries + -entries % size)
        for some in np.split(members, range(batch, len(members), batch)):
            numbers = kept.states[some].astype(float, copy=False)
            if uniform:
                ndtri(numbers.clip(EDGE, 1 - EDGE, out=numbers), out=numbers)
            total[:entries] += numbers.sum(axis=0)
            summary[some] = np.c_[numbers.max(axis=1), numbers.mean(axis=1), numbers.min(axis=1)]
        rows = total.reshape(-1, size) / len(members)  # each shows its most pushed entry
        means.append(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])
    work = np.array([kept.work[members].mean() for members in groups])
    return Pushes(work, np.array(means), entries, conditional(kept, summary, len(groups)), uniform)
