"""Text output of other programs as input: a manifest names each file and its theta."""

import math
import os
import re
from pathlib import Path

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.models.zipper import finite_number, whole_number
from zipper_mpi.textfile import cell_number, content_lines, read_columns, read_rows, read_text

from .gluing.burn_in import burn_in
from .result import Analysis, Distribution, analyse
from .rungs import FEWEST_SAMPLES, Rung


def glue_files(
    manifest: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    column: int | None = None,
    counts: bool = False,
    bias: str = "plus",
    bin_width: float | None = None,
    at_theta: float = math.inf,
) -> Distribution:
    """Glue the files of a manifest, and write the report to the folder `output` if it is given.

    The keywords are the flags of `python -m analysis glue`.
    """
    from .reporting import output_folder, write_analysis

    require(bias in ("plus", "minus"), f"--bias must be plus or minus, not {bias!r}")
    sign = 1 if bias == "plus" else -1
    column = None if column is None else whole_number("--column", column, 1, 10**6)
    if bin_width is not None:
        bin_width = finite_number("--bin-width", bin_width, positive=True)
    require(
        isinstance(at_theta, int | float) and abs(at_theta) > 1e-150,
        f"--at-theta must be a number other than 0, not {at_theta}",
    )
    entries = read_manifest(manifest)
    folder = None if output is None else output_folder(output)
    loaded = [_load(path, sign / theta, f"{theta:.9g}", column, counts) for path, theta in entries]
    analysis = _analyse([rung for rung, _ in loaded], bin_width, sign / at_theta)
    result, dropped = analysis.distribution, [start for _, start in loaded]
    _check_independence(entries, [rung for rung, _ in loaded], result)
    for (path, _), (rung, start) in zip(entries, loaded, strict=True):
        if start >= rung.size - 1:
            result.problems.append(f"{path.name} is still settling half way through; run it longer")
    if counts:
        result.caveats.append(
            "counts carry no order in time, so the errors assume independent samples; "
            "multiply them by the square root of the autocorrelation time"
        )
    analysis.details = {
        "files": [str(path) for path, _ in entries],
        "inverse_theta": [1 / theta for _, theta in entries],
        "bias": bias,
        "at_theta": at_theta,
        "burn_in": dropped,
        "tau": [None if counts else rung.tau for rung, _ in loaded],
    }
    if folder:
        write_analysis(analysis, folder)
    return result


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


def _load(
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
        return Rung(tilt, theta, values, numbers.astype(np.int64)), 0
    require(
        not (np.diff(values) > 0).all(),
        f"{path}: the values only rise, like a time or a histogram's bins; "
        "choose another --column, or add --counts",
    )
    start = burn_in(values)
    return Rung(tilt, theta, values[start:]), start


def _analyse(rungs: list[Rung], bin_width: float | None, at_tilt: float) -> Analysis:
    whole = all(
        np.all(rung.values == np.rint(rung.values)) and np.abs(rung.values).max() < 2**53
        for rung in rungs
    )
    by_tilt = sorted(rungs, key=lambda rung: rung.tilt)
    low, high = by_tilt[0], by_tilt[-1]
    require(
        low.tilt == high.tilt or low.mean - high.mean <= (low.spread + high.spread) / 2,
        "the values move against their bias; the files seem to use the other sign of --bias",
    )
    return analyse(rungs, 1.0, lattice=whole, bin_width=bin_width, at_tilt=at_tilt)


def _check_independence(
    entries: list[tuple[Path, float]], rungs: list[Rung], result: Distribution
) -> None:
    seen: dict[int, Path] = {}
    for (path, _), rung in zip(entries, rungs, strict=True):
        content = rung.values if rung.counts is None else np.append(rung.values, rung.counts)
        if (twin := seen.setdefault(hash(content.tobytes()), path)) != path and rung.spread:
            result.problems.append(f"{path.name} repeats {twin.name}; take one of them out")
