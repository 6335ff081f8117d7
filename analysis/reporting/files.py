"""The folder of a report."""

import os
import tempfile
from pathlib import Path

from zipper_mpi.errors import InputError, require

from ..result import Analysis, Summary
from .plots import diagnostics, distributions
from .plots.style import save
from .tables import distribution_columns, summary_of, write_csv, write_json

_FIGURES = ("distribution", "diagnostics", "force_extension", "comparison", "crooks")
OWN_FILES = [
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
    *("distribution.csv", "force_extension.csv", "crooks.csv", "summary.json"),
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
    summary = summary_of(analysis)
    write_csv(folder / "distribution.csv", distribution_columns(analysis.distribution))
    write_json(folder / "summary.json", summary)
    if analysis.glued:
        save(distributions.overlay(analysis), folder / "distribution")
        save(diagnostics.page(analysis), folder / "diagnostics")
    if analysis.force_extension:
        write_csv(folder / "force_extension.csv", analysis.force_extension)
        save(distributions.force_extension(analysis), folder / "force_extension")
    return summary
