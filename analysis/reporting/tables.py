"""Results as text, CSV and JSON."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from zipper_mpi.text.writing import write_file

from ..gluing.distribution import Distribution
from ..result import Analysis, Summary


def with_error(value: float, error: float | None) -> str:
    """A value and its error, both to the error's second digit, and never as a row of zeros."""
    if not error or not math.isfinite(error):
        return f"{value:.7g}" + ("" if error is None else f" +- {error:g}")
    last = math.floor(math.log10(error)) - 1  # the power of ten of the last digit
    if 1e-5 <= error < 1e6:
        return f"{value:.{max(-last, 0)}f} +- {error:.{max(-last, 0)}f}"
    digits = math.floor(math.log10(abs(value) or error)) - last + 1
    return f"{value:.{min(max(digits, 2), 15)}g} +- {error:.2g}"


def write_csv(path: Path, columns: Mapping[str, np.ndarray | None]) -> None:
    """Numbers in the fewest digits that read back exactly. What does not apply is left empty."""
    rows = max(len(column) for column in columns.values() if column is not None)
    arrays = [c if c is None or c.dtype != bool else c.astype(int) for c in columns.values()]
    cells = [
        [""] * rows if column is None else ["" if x != x else repr(x) for x in column.tolist()]
        for column in arrays
    ]
    lines = [",".join(row) + "\n" for row in [columns, *zip(*cells, strict=True)]]
    write_file(path, "".join(lines).encode("ascii"))


def distribution_columns(result: Distribution) -> dict[str, np.ndarray | None]:
    names = ["k", "work", "log10_p", "log10_p_err", "count", "log10_p_exact", "log10_p_residue"]
    if result.work_low is not None:
        names += ["work_low", "work_high", "log10_density", "log10_density_err"]
    names += ["trusted"] + [f"log10_at_{e}{s}" for e in ("least", "most") for s in ("", "_err")]
    names += ["provisional"]
    return {name.replace("work", "W"): getattr(result, name) for name in names}


def summary_of(analysis: Analysis) -> Summary:
    names = (
        "verdict complete depth agrees_with_exact delta_f delta_f_err delta_f_exact "
        "mean_work mean_work_err warnings problems notes log_z log_z_err reach from_search"
    )
    names += "".join(f" {n}" for n in ("above", "below") if getattr(analysis.distribution, n))
    return {name: getattr(analysis.distribution, name) for name in names.split()} | analysis.details


def write_json(path: Path, content: Summary) -> None:
    write_file(path, json.dumps(_plain(content), indent=1, allow_nan=False).encode() + b"\n")


def _plain(value: object) -> object:
    """The value in JSON's own types; numbers that are not finite become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
