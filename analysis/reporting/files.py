"""The folder of a report."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from zipper_mpi.errors import InputError, require
from zipper_mpi.models.hairpin.model import HairpinModel
from zipper_mpi.text.files import PathLike

from ..cores import Task, run_side_by_side
from ..result import Analysis, Summary
from ..reweighting.free_energy import Pulls
from . import diagnostics, distributions, hairpin, states
from .free_energy import pulls_figure
from .style import save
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


def output_folder(output: PathLike) -> Path:
    """Make the folder, and check that it is writable, before any work is done."""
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
    """Delete an earlier report's files, which could be mistaken for part of this one."""
    if (folder / "summary.json").exists():
        for name in OWN_FILES:
            (folder / name).unlink(missing_ok=True)


def write_analysis(analysis: Analysis, folder: Path) -> Summary:
    remove_outdated(folder)
    summary, model = summary_of(analysis), analysis.model
    write_csv(folder / "distribution.csv", distribution_columns(analysis.distribution))
    write_json(folder / "summary.json", summary)
    tasks: list[Task] = []

    def draw(name: str, figure: Callable[..., Figure], *arguments: object) -> None:
        tasks.append(lambda: save(figure(*arguments), folder / name))

    if analysis.mbar:
        draw("distribution", distributions.overlay, analysis)
        draw("diagnostics", diagnostics.page, analysis)
    if analysis.openings:
        draw("states", states.openings, analysis)
    if analysis.pushes:
        draw("states", states.pushes, analysis.pushes, analysis.labels.work)
    if pulls := analysis.pulls:
        tasks.append(lambda: write_pulls(pulls, folder))
    if analysis.observables:
        draw("observables", states.observables, analysis.observables, analysis.labels.work)
    if analysis.force_extension:
        write_csv(folder / "force_extension.csv", analysis.force_extension)
        draw("force_extension", distributions.force_extension, analysis)
    if isinstance(model, HairpinModel):
        draw("landscape", hairpin.landscape, model)
    run_side_by_side(tasks)
    return summary


def write_pulls(pulls: Pulls, folder: Path) -> None:
    """Write pulls.csv, .png and .pdf, if either curve is known."""
    if len(pulls.log10_pulls):
        write_csv(folder / "pulls.csv", pulls_columns(pulls))
        save(pulls_figure(pulls), folder / "pulls")
