"""The numbers behind the report's pictures of states and of experiments."""

import numpy as np
from scipy.special import ndtri, softmax

from ..gluing.states import States, conditional, groups_by_work
from ..result import Analysis, Opening, Pushes
from ..reweighting.distribution import LN10
from ..reweighting.free_energy import Law, pulls_needed
from ..sources.states import states_of
from ..theory.catalogue import Exact, exact_results

MOST_ROWS = 200  # of entries in the picture of a user's model
AT_ONCE = 2**20  # entries that are turned into scores; all states together can be 100 MB
EDGE = 2.0**-53  # an entry that was rounded to 0 or 1 has no finite score


def add_pulls(analysis: Analysis) -> None:
    """How many pulls give Delta F. The summary always has the number, but only a work the rest."""
    if law := law_of(analysis):
        pulls = pulls_needed(law)
        analysis.details.update(pulls.summary)
        if analysis.is_work:
            analysis.pulls = pulls
            analysis.distribution.notes += pulls.notes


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


def law_of(analysis: Analysis) -> Law | None:
    """P(W / kT) in narrow cells, if the samples carry Delta F and pass their checks."""
    glued, result = analysis.glued, analysis.distribution
    if not glued or not analysis.model or result.delta_f is None:
        return None
    if result.problems or result.from_search:
        return None
    work, logs = analysis.unit * glued.values / analysis.model.temperature, glued.log_weights()
    starts = np.arange(0, len(work), len(work) // 20_000 + 1)
    cells = np.logaddexp.reduceat(logs, starts)
    middles = np.logaddexp.reduceat(logs - work, starts)  # each cell keeps its e^(-W)
    order = np.argsort(cells - middles)
    whole = analysis.closed[analysis.unit < 0]
    return Law((cells - middles)[order], (cells - np.logaddexp.reduce(cells))[order], whole)


def _targets(analysis: Analysis) -> list[tuple[str, float]]:
    """Typical W, the far end of each side, and the W that rules Jarzynski's average."""
    result, rungs = analysis.distribution, analysis.rungs
    low, high = sorted(analysis.unit * rungs[end].mean for end in (0, -1))
    targets = [("far down the low tail", low), ("far up the high tail", high)]
    if result.mean_work is not None:
        targets.insert(0, ("typical", result.mean_work))
    if result.delta_f is not None and analysis.model:
        logs = result.log10_p * LN10 - result.work / analysis.model.temperature
        ruling = np.average(result.work, weights=np.exp(logs - logs.max()))
        targets.append(("ruling Jarzynski's average", float(ruling)))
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
    # A window sits where no tilt has its mean, so the tilt's theory does not apply there.
    if all(rung.bias.curvature == 0 for rung in analysis.rungs):
        weights = softmax(kept.log_weight + tilt * kept.work / analysis.unit)
        some = weights > 1e-9
        known = np.array([theory, weights[some] @ kept.states[some]])
    return Opening(name, work, control, mean, spread, known)


def _pushes(kept: States, uniform: bool) -> Pushes:
    """Uniform numbers are drawn as their normal scores, and any others as they are."""
    count, entries = kept.states.shape
    groups = groups_by_work(kept.work, int(np.clip(count // 40, 1, 80)))
    size, batch = -(-entries // MOST_ROWS), max(AT_ONCE // entries, 1)
    means, summary = [], np.empty((count, 3))
    for members in groups:
        total = np.zeros(entries + -entries % size)
        for some in np.split(members, range(batch, len(members), batch)):
            scores = kept.states[some].astype(float, copy=False)
            if uniform:
                ndtri(scores.clip(EDGE, 1 - EDGE, out=scores), out=scores)
            total[:entries] += scores.sum(axis=0)
            summary[some] = np.c_[scores.max(axis=1), scores.mean(axis=1), scores.min(axis=1)]
        rows = total.reshape(-1, size) / len(members)  # each shows its most pushed entry
        means.append(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])
    work = np.array([kept.work[members].mean() for members in groups])
    return Pushes(work, np.array(means), entries, conditional(kept, summary, len(groups)), uniform)
