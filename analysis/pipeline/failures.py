"""The share of a model's calls that failed, without a bias and along the tail."""

import numpy as np

from zipper_mpi.engine.samples import Samples

from ..result import Analysis


def _counts(run: Samples) -> list[tuple[float, bool, int, int]]:
    """For each rung: W, whether it is flat, calls and failures."""
    return [
        (run.unit * float(np.median(rung.samples)), rung.bias.is_flat, rung.calls, rung.failures)
        for rung in [*run.provisional, *run.rungs]
        if rung.calls
    ]


def add_failures(analysis: Analysis, runs: list[Samples]) -> None:
    """Only the flat rung draws its inputs independently, so only its share is the model's own."""
    rows = np.array(sorted(row for run in runs for row in _counts(run))).reshape(-1, 4)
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
