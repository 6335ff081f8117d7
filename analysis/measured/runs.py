"""Runs as models of measured pulls. They are compared in W - Delta F, as Delta F itself is the
part of the work that a small error in a calibration moves by many kT.
"""

from collections.abc import Sequence

import numpy as np

from zipper_mpi.text.decoding import PathLike

from ..pipeline.runs import analyse_runs
from ..result import Analysis, Summary
from ..sources.runs import load_groups
from .plot import Overlay

CLEAR_SIGN = 1.0  # kT; the least Delta F whose sign can tell a model's direction


def compare_runs(
    run_files: Sequence[PathLike],
    dissipated: dict[str, np.ndarray],
    measured_f: float,
    caveats: list[str],
) -> tuple[list[Overlay], list[Summary]]:
    """Each run's curve and entry in the summary. `measured_f` is the pulls' Delta F in kT."""
    analyses = [analyse_runs(group) for group in load_groups(run_files)]
    overlays, entries = [], []
    for analysis in analyses:
        assert analysis.model
        result, files = analysis.distribution, analysis.details["files"]
        mirrors = [a for a in analyses if _reverses(analysis, a) or _reverses(a, analysis)]
        known = [(1, _delta_f(analysis)), *((-1, _delta_f(mirror)) for mirror in mirrors)]
        delta_f = next((sign * f for sign, f in known if f is not None), None)
        caveats += [f"{files[0]}: {problem}" for problem in result.problems]
        if delta_f is None or result.mean_work is None:
            caveats.append(f"{files[0]} is left out: it gives no Delta F yet; run longer or deeper")
            continue
        kt, order = analysis.model.temperature, np.argsort(result.work)
        if not (direction := analysis.model.direction):
            opposite = abs(measured_f) > CLEAR_SIGN and abs(delta_f / kt / measured_f + 1) < 0.5
            direction = "reverse" if opposite else "forward"
            if opposite:
                caveats.append(f"{files[0]} is taken as reverse, as its Delta F is the opposite")
        if direction not in dissipated:
            caveats.append(f"{files[0]} is left out: no reverse pulls were given")
            continue
        work, p = (result.work[order] - delta_f) / kt, 10 ** result.log10_p[order]
        p /= p.sum()
        overlays.append(Overlay(files[0], direction, work, p))
        entries.append(
            {
                "files": files,
                "direction": direction,
                "delta_f_kt": delta_f / kt,
                "mean": (result.mean_work - delta_f) / kt,
                "spread": float(np.sqrt(p @ (work - p @ work) ** 2)),
                "measured_mean": float(dissipated[direction].mean()),
                "measured_spread": float(dissipated[direction].std(ddof=1)),
            }
        )
    return overlays, entries


def _reverses(reverse: Analysis, forward: Analysis) -> bool:
    return bool(forward.model and reverse.model and forward.model.is_reversed_by(reverse.model))


def _delta_f(analysis: Analysis) -> float | None:
    result = analysis.distribution
    return result.delta_f if result.delta_f_exact is None else result.delta_f_exact
