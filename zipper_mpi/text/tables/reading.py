"""Read a data file into a table."""

import re
import warnings

import numpy as np

from zipper_mpi.errors import InputError
from zipper_mpi.text.decoding import PathLike, as_array, as_text, read_bytes
from zipper_mpi.text.lines import content_lines

from . import lammps
from .endings import is_cut
from .headers import header_above
from .parsing import first_row, parse, shape_of
from .table import Table

HEAD_LINES = 300


def read_table(path: PathLike, columns: int = 1) -> Table:
    """`columns` is how many the caller needs, which tells whether "1,5" can be two of them."""
    table = _table(path, columns)
    return table.upright() if columns == 1 else table


def _table(path: PathLike, columns: int) -> Table:
    data = read_bytes(path)
    if (array := as_array(path, data)) is not None:
        return Table(path, array, np.arange(1, len(array) + 1))
    text, notes = as_text(path, data), []
    del data
    if lammps.is_log(text):
        text, note = lammps.thermo_table(path, text)
        notes.append(note)
    if is_cut(text):
        text, _, last = text.rpartition("\n")
        number = text.count("\n") + 2
        notes.append(f"{path}, line {number}: left out, as it seems cut off ({last[-40:]!r})")
    table = _plain_table(path, text) or parse(path, text, columns)
    table.notes += notes
    return table


def _plain_table(path: PathLike, text: str) -> Table | None:
    """The fast path, for rows of finite numbers with decimal points, and nothing between them."""
    lines = text.split("\n")
    head = content_lines("\n".join(lines[:HEAD_LINES]))
    try:
        shape = shape_of(path, head)
        start, notes = first_row(path, head, shape)
    except InputError:
        return None
    number, line = head[start]
    if (shape.delimiter == "," and "." not in line) or (
        "\t" in text and re.search(r"\t\t|\n\t", text)
    ):
        return None
    while lines and (not lines[-1].strip() or lines[-1].startswith(("# ", "&"))):
        lines.pop()
    body = lines[number - 1 :]
    if "d" in line.lower():
        body = [row.lower().replace("d", "e") for row in body]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            delimiter = shape.delimiter.strip() or None
            values = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    numbers = np.arange(number, number + len(body))
    if len(values) < len(body):
        numbers = numbers[[bool(row.strip()) for row in body]]
    if not (values.size and np.isfinite(values).all()):
        return None
    names = header_above(lines[: number - 1], values.shape[1])
    return Table(path, values, numbers, names, None, notes)
