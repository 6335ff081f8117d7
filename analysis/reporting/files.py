"""The folder of a report."""

import os
import tempfile
from pathlib import Path

from zipper_mpi.errors import InputError, require
from zipper_mpi.models.hairpin.model import HairpinModel

from ..cores import Task, run_side_by_side
from ..result import Analysis, Summary
from ..reweighting.free_energy import Pulls
from .plots import diagnostics, distributions, hairpin, states
from .plots.free_energy import pulls_figure
from .plots.style import save
from .text import distribution_columns, pulls_columns, summary_of, write_csv, write_json

_FIGURES = (
    "distribution diagnostics force_extension comparison crooks states observables pulls work"
    " landscape"
)
OWN_FILES = [
    *(f"{name}.{kind}" for name in _FIGURES.split() for kind in ("png", "pdf")),
    *("distribution.csv", "force_extension.csv", "crooks.csv", "pulls.csv", "summary.json"),
    "landscape.csv",
]


def output_folder(output: str | os.PathLike[str]) -> Path:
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


def remove_outdated(folder: Path) -> None:
    """An earlier report's files would pass for part of this one."""
    if (folder / "summary.json").exists():
        for name in OWN_FILES:
            (folder / name).unlink(missing_ok=True)


def write_analysis(analysis: Analysis, folder: Path) -> Summary:
    remove_outdated(folder)
    summary, work = summary_of(analysis), analysis.labels.work
    write_csv(folder / "distribution.csv", distribution_columns(analysis.distribution))
    write_json(folder / "summary.json", summary)
    if analysis.force_extension:
        write_csv(folder / "force_extension.csv", analysis.force_extension)
    pulls, pushes, seen = analysis.pulls, analysis.pushes, analysis.observables
    tasks: list[Task] = []
    if analysis.glued:
        tasks.append(lambda: save(distributions.overlay(analysis), folder / "distribution"))
        tasks.append(lambda: save(diagnostics.page(analysis), folder / "diagnostics"))
    if analysis.openings:
        tasks.append(lambda: save(states.openings(analysis), folder / "states"))
    if pushes:
        tasks.append(lambda: save(states.pushes(pushes, work), folder / "states"))
    if pulls:
        tasks.append(lambda: write_pulls(pulls, folder))
    if seen:
        tasks.append(lambda: save(states.observables(seen, work), folder / "observables"))
    if analysis.force_extension:
        extension = distributions.force_extension
        tasks.append(lambda: save(extension(analysis), folder / "force_extension"))
    if isinstance(model := analysis.model, HairpinModel):
        tasks.append(lambda: save(hairpin.landscape(model), folder / "landscape"))
    run_side_by_side(tasks)
    return summary


def write_pulls(pulls: Pulls, folder: Path) -> None:
    """Write pulls.csv, .png and .pdf, if either curve is known."""
    if len(pulls.log10_pulls):
        write_csv(folder / "pulls.csv", pulls_columns(pulls))
        save(pulls_figure(pulls), folder / "pulls")
