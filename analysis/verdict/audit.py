"""Checks of a user's model: do its direct calls agree with the sampler, and how many failed?"""

import math

import numpy as np
from scipy.special import gammaln, ndtr

from zipper_mpi.engine.samples import Audit, Samples
from zipper_mpi.numerics.autocorrelation import integrated_time

from ..result import Analysis
from ..reweighting.rungs import RungSamples

FALSE_ALARMS = 5e-4  # noise in the autocorrelation time can double this
LEVELS = 0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.998  # of the thresholds
ROUNDING = 1e-9  # closer values count as equal, as compiled code may add in another order

_ADVICE = (
    "the sampler does not run the model as it was written; try COMPILE = False, pass rng to all "
    "that draws, and report this to us"
)
_REPEATED = "Its compiled form gave the same W as plain Python wherever the two were compared."


def _classes(values: np.ndarray) -> np.ndarray:
    """The place of each value among the distinct ones."""
    distinct, places = np.unique(values, return_inverse=True)
    scale = np.minimum(np.abs(distinct[1:]), np.ptp(np.quantile(values, [0.1, 0.9])) or np.inf)
    noise = np.maximum(ROUNDING * scale, 1e-13 * np.abs(distinct[1:]))
    return np.r_[0, np.cumsum(np.diff(distinct) > noise)][places]


def _fisher(hits: int, size: int, other_hits: int, other_size: int) -> float:
    """The two-sided p-value of Fisher's exact test, as twice the smaller tail."""
    total = hits + other_hits
    k = np.arange(max(0, total - other_size), min(total, size) + 1)
    logs = -sum(gammaln(n + 1) for n in (k, size - k, total - k, other_size - total + k))
    chances = np.exp(logs - np.max(logs))
    return min(1.0, 2 * min(chances[k <= hits].sum(), chances[k >= hits].sum()) / chances.sum())


def agreement(direct: np.ndarray, rungs: list[RungSamples]) -> float:
    """The p-value for the direct values and the unbiased rungs having one distribution.

    The direct values are independent, while a rung counts by its effective number of samples.
    Mann and Whitney's test detects a shift or a change of scale. Fisher's test, applied at several
    thresholds, detects a change of shape. Bonferroni's bound joins the p-values.
    """
    classes = _classes(np.concatenate([direct, *(rung.values for rung in rungs)]))
    counts, n = np.bincount(classes), len(direct)
    ranks = ((counts.cumsum() - counts / 2) / len(classes))[classes]
    size, ends = len(classes) - n, np.cumsum([rung.size for rung in rungs])[:-1]
    least_tau = max(1.0, *(rung.bulk_tau for rung in rungs))

    def effective(series: np.ndarray) -> float:
        return size / max(least_tau, *map(integrated_time, np.split(series.astype(float), ends)))

    shift = 1.0
    if counts.max() < 0.8 * len(classes):  # or else a mean rank is far from normal
        error = ranks.std() * math.sqrt(1 / n + 1 / effective(ranks[n:]))
        shift = 2 * float(ndtr(-abs(ranks[:n].mean() - ranks[n:].mean()) / error))
    shapes = []
    for threshold in np.unique(np.quantile(classes, LEVELS, method="lower")):
        above = classes > min(threshold, classes.max() - 1)
        m = max(int(effective(above[n:])), 1)
        shapes.append(_fisher(int(above[:n].sum()), n, round(above[n:].mean() * m), m))
    return float(min(1.0, 2 * shift, 2 * len(shapes) * min(shapes)))


def _distinct(runs: list[Samples]) -> list[Audit]:
    """Runs with one seed make the same direct calls."""
    ordered = sorted(runs, key=lambda run: len(run.audit.work))
    return list({run.entropy: run.audit for run in ordered}.values())


def add_audit(analysis: Analysis, runs: list[Samples]) -> None:
    """Judge the direct calls of a user's model, and say in the verdict what was tested."""
    if "model" not in runs[0].physics:
        return
    result, audits = analysis.distribution, _distinct(runs)
    work = np.concatenate([audit.work for audit in audits])
    failure = next((audit.failure for audit in audits if audit.failure), "")
    analysis.direct = direct = work[np.isfinite(work)]
    flat = [rung for rung in analysis.rungs if rung.bias.is_flat]
    found: dict[str, object] = {"calls": len(work), "failed": len(work) - len(direct), "p": None}
    tested = "The model was not compared with direct calls of the original"
    if not len(direct):
        tested += f", which {failure}." if failure else "."
    elif not flat:
        tested += ", as no rung is unbiased."
    else:
        values = direct / analysis.unit
        found["p"] = p = agreement(np.rint(values) if runs[0].lattice else values, flat)
        fresh = all(audit.fresh for audit in audits if len(audit.work))
        where = "in a fresh process" if fresh else "within the run's own process"
        calls = f"{len(work):,} direct calls of the model, {where} and with the real generators,"
        tested = f"{calls} agree with the unbiased samples."
        if p < FALSE_ALARMS:
            sampled = np.concatenate([rung.values for rung in flat]) * analysis.unit
            tested = ""
            result.problems.append(
                f"{calls} differ from the unbiased samples (p = {p:.1g}; mean W {direct.mean():.4g}"
                f" against {sampled.mean():.4g}), so {_ADVICE}"
            )
    if 0 < len(direct) < len(work) and "on_failure" not in runs[0].physics:
        result.problems.append(
            f"in {found['failed']} of {len(work):,} direct calls the model {failure}, but never in "
            f"the run, so {_ADVICE}"
        )
    repeated = _REPEATED * any(audit.compiled for audit in audits)
    result.searched = " ".join(filter(None, [result.searched, tested, repeated]))
    analysis.details["audit"] = found


def _call_counts(run: Samples) -> list[tuple[float, bool, int, int]]:
    """For each rung: W, whether it is flat, calls and failures."""
    return [
        (run.unit * float(np.median(rung.samples)), rung.bias.is_flat, rung.calls, rung.failures)
        for rung in [*run.provisional, *run.rungs]
        if rung.calls
    ]


def add_failures(analysis: Analysis, runs: list[Samples]) -> None:
    """The share of the calls that failed, without a bias and along the tail.

    Only the unbiased rung draws its inputs independently, so only its share is the model's own.
    """
    rows = np.array(sorted(row for run in runs for row in _call_counts(run))).reshape(-1, 4)
    work, flat, calls, failures = rows.T
    share = float(failures @ flat / (calls @ flat)) if flat.any() else None
    analysis.details["failed_share"] = share
    if "on_failure" not in runs[0].physics or not len(rows):
        return
    parts = np.array_split(np.arange(len(rows)), min(len(rows), 5))
    along = [(work[part].mean(), failures[part].sum() / calls[part].sum()) for part in parts]
    analysis.details["failed_along_tail"] = [{"work": w, "share": s} for w, s in along]
    unbiased = "" if share is None else f"{share:.1%} of the unbiased calls failed; "
    analysis.distribution.caveats.append(
        f"all probabilities are conditional on a call that succeeds: {unbiased}of the proposed "
        "moves, " + ", ".join(f"{s:.1%} failed near W = {w:.4g}" for w, s in along)
    )
