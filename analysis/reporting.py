"""Write a report: tables, figures and a verdict."""

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from zipper_mpi.errors import InputError, require

from . import crooks
from .plots import comparisons, diagnostics, distributions
from .plots.style import save
from .result import Analysis
from .runs import PathLike, analyse_runs, load_groups
from .tables import distribution_columns, summary_of, write_csv, write_json
from .theory.equilibrium import length_mean, length_variance

_FIGURES = ("distribution", "diagnostics", "force_extension", "comparison", "crooks")
_OWN_FILES = [
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
    *("distribution.csv", "force_extension.csv", "crooks.csv", "summary.json"),
]


def output_folder(output: PathLike) -> Path:
    """Make the folder, and see that it takes files, before any work is done."""
    try:
        require(os.fspath(output), "--output is empty")
        require(
            os.path.isdir(output) or not os.path.exists(output), f"--output: {output} is a file"
        )
        os.makedirs(output, exist_ok=True)
        tempfile.TemporaryFile(dir=output).close()
    except OSError as error:
        raise InputError(f"--output: cannot write in {output}: {error.strerror}") from None
    return Path(output)


def report(run_files: PathLike | Sequence[PathLike], output: PathLike = "report") -> dict[str, Any]:
    """Analyse run files into the folder `output`, and return the content of its summary.json.

    Runs of the same physics are pooled. Different ones get a subfolder each and a joint plot, and
    a pull with its reverse gets Crooks' comparison.
    """
    groups = load_groups([run_files] if isinstance(run_files, str | os.PathLike) else run_files)
    folder = output_folder(output)
    if len(groups) == 1:
        return write_analysis(analyse_runs(groups[0]), folder)

    analyses: dict[str, Analysis] = {}
    for group in groups:
        name = re.sub(r"[^\w.=+-]", "_", Path(group[0][0]).stem).lstrip(".") or "run"
        while name in analyses or name in _OWN_FILES:
            name += f"-{len(analyses) + 1}"
        analyses[name] = analyse_runs(group)
    _remove_outdated(folder)
    runs = {name: write_analysis(a, output_folder(folder / name)) for name, a in analyses.items()}
    save(comparisons.joint(analyses), folder / "comparison")
    agreements = {run["agrees_with_exact"] for run in runs.values()}
    summary: dict[str, Any] = {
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


def _add_crooks(analyses: dict[str, Analysis], folder: Path, summary: dict[str, Any]) -> None:
    pairs = [
        (a, b) for a in analyses for b in analyses if crooks.is_reverse(analyses[a], analyses[b])
    ]
    for forward, reverse in pairs:
        result, both = (
            crooks.compare(analyses[forward], analyses[reverse]),
            f"{forward} and {reverse}",
        )
        if result is None:
            summary["warnings"].append(f"{both} do not overlap enough for Crooks; raise --depth")
            continue
        summary["crooks"].append({"forward": forward, "reverse": reverse} | result.summary)
        if not result.summary["holds"]:
            for key in ("problems", "warnings"):
                summary[key].append(f"{both} violate Crooks' relation; trust neither")
        place = folder if len(pairs) == 1 else folder / forward
        save(comparisons.crooks(analyses[forward], analyses[reverse], result), place / "crooks")
        columns = {
            "W": result.work,
            "ln_ratio": result.log_ratio,
            "ln_ratio_err": result.log_ratio_err,
        }
        write_csv(place / "crooks.csv", dict(columns))
        if len(pairs) == 1:
            summary |= {name: result.summary[name] for name in ("delta_f", "delta_f_err")}


def _remove_outdated(folder: Path) -> None:
    """An earlier report's files would pass for part of this one."""
    if (folder / "summary.json").exists():
        for name in _OWN_FILES:
            (folder / name).unlink(missing_ok=True)


def write_analysis(analysis: Analysis, folder: Path) -> dict[str, Any]:
    _remove_outdated(folder)
    summary, zipper = summary_of(analysis), analysis.zipper
    write_csv(folder / "distribution.csv", distribution_columns(analysis.distribution))
    write_json(folder / "summary.json", summary)
    if analysis.glued:
        save(distributions.overlay(analysis), folder / "distribution")
        save(diagnostics.page(analysis), folder / "diagnostics")
    if zipper and not zipper.uniform:
        forces = np.linspace(zipper.f_start, zipper.f_end, 401)
        mean, spread = length_mean(zipper, forces), np.sqrt(length_variance(zipper, forces))
        write_csv(folder / "force_extension.csv", {"f": forces, "L_mean": mean, "L_std": spread})
        save(
            distributions.force_extension(zipper, forces, mean, spread), folder / "force_extension"
        )
    return summary
