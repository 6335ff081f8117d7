"""Write a report: tables, figures and a verdict."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from zipper_mpi.settings.flags import read

from ..flags import TailFlags
from ..pipeline.runs import analyse_runs
from ..pipeline.states import add_pictures
from ..reporting.distributions import joint
from ..reporting.files import OWN_FILES, output_folder, remove_outdated, write_analysis, write_pulls
from ..reporting.free_energy import crooks_figure
from ..reporting.style import save
from ..reporting.text import write_csv, write_json
from ..result import Analysis, Summary
from ..reweighting.free_energy import pulls_needed
from ..sources.runs import Named, PathLike, load_groups
from ..verdict import crooks
from ..verdict.averages import work_table


def report(
    run_files: PathLike | Sequence[PathLike],
    output: PathLike = "report",
    *,
    above: float | None = None,
    below: float | None = None,
) -> Summary:
    """Analyse run files, write tables and figures, and return the content of summary.json.

    Runs of the same physics are pooled. Different ones get a subfolder each and a joint plot, and
    a pull with its reverse gets Crooks' comparison.

    Args:
        run_files: A path, or several.
        output: The folder. An earlier report in it is replaced.
        above: A value w, in the unit of W, for which P(W >= w) is wanted.
        below: The same for P(W <= w).

    Example:
        >>> analysis.report("run.h5", "report")["problems"]
        []
    """
    tails = read(TailFlags, locals())
    groups = load_groups([run_files] if isinstance(run_files, str | os.PathLike) else run_files)
    folder = output_folder(output)
    if len(groups) == 1:
        return write_analysis(_analysed(groups[0], tails), folder)

    analyses: dict[str, Analysis] = {}
    for group in groups:
        name = re.sub(r"[^\w.=+-]", "_", Path(group[0][0]).stem).lstrip(".") or "run"
        while name in analyses or name in OWN_FILES:
            name += f"-{len(analyses) + 1}"
        analyses[name] = _analysed(group, tails)
    remove_outdated(folder)
    runs = {name: write_analysis(a, output_folder(folder / name)) for name, a in analyses.items()}
    save(joint(analyses), folder / "comparison")
    agreements = {run["agrees_with_exact"] for run in runs.values()}
    summary: Summary = {
        "complete": all(run["complete"] for run in runs.values()),
        "agrees_with_exact": False if False in agreements else None if None in agreements else True,
        **dict.fromkeys(["depth", "delta_f", "delta_f_err"]),
        "log_z": [],
        **{
            key: [f"{name}: {text}" for name, run in runs.items() for text in run[key]]
            for key in ("problems", "warnings")
        },
        "crooks": [],
        "runs": runs,
    }
    _add_crooks(analyses, folder, summary)
    write_json(folder / "summary.json", summary)
    return summary


def _analysed(group: list[Named], tails: TailFlags) -> Analysis:
    analysis = analyse_runs(group, tails.above, tails.below)
    add_pictures(analysis)
    return analysis


def _add_crooks(analyses: dict[str, Analysis], folder: Path, summary: Summary) -> None:
    pairs = [(a, b) for a in analyses for b in analyses if _is_reverse(analyses[a], analyses[b])]
    for forward, reverse in pairs:
        result, both = (
            crooks.compare(analyses[forward], analyses[reverse]),
            f"{forward} and {reverse}",
        )
        if result is None:
            summary["warnings"].append(f"{both} do not overlap enough for Crooks; raise --depth")
            continue
        from_search = any(analyses[name].distribution.from_search for name in (forward, reverse))
        pair = {"forward": forward, "reverse": reverse, "from_search": from_search}
        summary["crooks"].append(pair | result.summary)
        if not result.summary["holds"]:
            for key in ("problems", "warnings"):
                summary[key].append(f"{both} violate Crooks' relation; trust neither")
        place = folder if len(pairs) == 1 else folder / forward
        save(crooks_figure(analyses[forward], analyses[reverse], result), place / "crooks")
        there, back = work_table(analyses[forward]), work_table(analyses[reverse])
        if there and back:
            write_pulls(pulls := pulls_needed(there, back), place)
            summary["crooks"][-1] |= pulls.summary
        columns = {
            "W": result.work,
            "ln_ratio": result.log_ratio,
            "ln_ratio_err": result.log_ratio_err,
        }
        write_csv(place / "crooks.csv", dict(columns))
        if len(pairs) == 1:
            summary |= {name: result.summary[name] for name in ("delta_f", "delta_f_err")}


def _is_reverse(a: Analysis, b: Analysis) -> bool:
    return bool(a.mbar and b.mbar and a.model and b.model and a.model.is_reversed_by(b.model))
