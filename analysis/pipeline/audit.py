"""Judge the direct calls of a user's model, and say what was tested."""

import numpy as np

from zipper_mpi.engine.samples import Audit, Samples

from ..result import Analysis
from ..verdict.audit import FALSE_ALARMS, agreement

_ADVICE = (
    "the sampler does not run the model as it was written; try COMPILE = False, pass rng to all "
    "that draws, and report this to us"
)
_REPEATED = "Its compiled form gave the same W as plain Python wherever the two were compared."


def _distinct(runs: list[Samples]) -> list[Audit]:
    """Runs with one seed make the same direct calls."""
    ordered = sorted(runs, key=lambda run: len(run.audit.work))
    return list({run.entropy: run.audit for run in ordered}.values())


def add_audit(analysis: Analysis, runs: list[Samples]) -> None:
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
