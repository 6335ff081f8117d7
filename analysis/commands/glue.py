"""Glue the text output of other programs."""

import math
import os
from pathlib import Path

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import read

from ..gluing.distribution import Distribution
from ..gluing.rungs import Rung
from ..reporting.files import output_folder, write_analysis
from ..result import Analysis
from ..sources.manifest import load_rung, read_manifest
from .flags import GlueFlags
from .pipeline import analyse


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
    flags = read(GlueFlags, locals())
    sign, entries = 1 if flags.bias == "plus" else -1, read_manifest(manifest)
    folder = None if output is None else output_folder(output)
    loaded = [
        load_rung(path, sign / theta, f"{theta:.9g}", flags.column, counts)
        for path, theta in entries
    ]
    analysis = _analyse([rung for rung, _ in loaded], flags.bin_width, sign / flags.at_theta)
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


def _analyse(rungs: list[Rung], bin_width: float | None, at_tilt: float) -> Analysis:
    whole = all(
        np.all(rung.values == np.rint(rung.values)) and np.abs(rung.values).max() < 2**53
        for rung in rungs
    )
    by_tilt = sorted(rungs, key=lambda rung: rung.bias.tilt)
    low, high = by_tilt[0], by_tilt[-1]
    require(
        low.bias == high.bias or low.mean - high.mean <= (low.spread + high.spread) / 2,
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
