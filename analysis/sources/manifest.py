"""Text output of other programs as input: a manifest names each file and its theta."""

import os
import re
from pathlib import Path

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.textfile import (
    cell_number,
    content_lines,
    read_columns,
    read_rows,
    read_text,
)

from ..gluing.burn_in import burn_in
from ..gluing.rungs import FEWEST_SAMPLES, Rung


def read_manifest(manifest: str | os.PathLike[str]) -> list[tuple[Path, float]]:
    """Each file, found from the manifest's own folder, and its theta."""
    entries: dict[Path, tuple[Path, float]] = {}
    text, folder = read_text(manifest), Path(manifest).parent
    rows = read_rows(manifest, text, named=True, columns=2)
    for line, content in content_lines(text):
        if line >= rows[0][0]:  # only the lines that were skipped as titles
            break
        name = re.split(r"[\s,;]", content.strip())[0].strip('"')
        require(
            not os.path.isfile(folder / name),
            f"{manifest}, line {line}: give a number for the theta of {name}",
        )
    for line, cells in rows:
        place = f"{manifest}, line {line}"
        require(len(cells) >= 2, f"{place}: give a file and then its theta")
        name, theta = " ".join(cells[:-1]), cell_number(manifest, line, cells[-1], infinite=True)
        require(abs(theta) > 1e-150, f"{place}: theta cannot be 0; an unbiased input has inf")
        names = (name, re.sub(r"^'(.*)'$", r"\1", name).replace("\\", "/"))
        paths = [path for n in names if os.path.exists(path := folder / n)]
        require(paths, f"{place}: there is no file {name!r}")
        require(paths[0].resolve() not in entries, f"{place}: {name} is listed twice")
        entries[paths[0].resolve()] = paths[0], theta
    return list(entries.values())


def load_rung(
    path: Path, tilt: float, theta: str, column: int | None, counts: bool
) -> tuple[Rung, int]:
    """The rung, and how many samples were dropped as its burn-in."""
    if counts:
        values, numbers = read_columns(path, [column or 1, (column or 1) + 1]).T
        if (bad := (numbers < 0) | (numbers != np.rint(numbers)) | (numbers > 2**53)).any():
            raise InputError(f"{path}: a count must be a whole number, not {numbers[bad][0]:g}")
        size = numbers.sum()
    else:
        values = read_columns(path, [column] if column else None)[:, 0]
        size = len(values)
    require(size >= FEWEST_SAMPLES, f"{path} has {size:g} samples; {FEWEST_SAMPLES} are the least")
    require(np.abs(values).max() < 1e150, f"{path} has values beyond the limit of 1e150")
    if counts:
        return Rung(Bias(tilt), theta, values, numbers.astype(np.int64)), 0
    require(
        not (np.diff(values) > 0).all(),
        f"{path}: the values only rise, like a time or a histogram's bins; "
        "choose another --column, or add --counts",
    )
    start = burn_in(values)
    return Rung(Bias(tilt), theta, values[start:]), start
