"""One table with a column for each theta, which its header gives."""

import math
import re
from pathlib import Path

from zipper_mpi.errors import require
from zipper_mpi.text.cells import is_word, to_number
from zipper_mpi.text.decoding import PathLike, read_text
from zipper_mpi.text.lines import content_lines, words
from zipper_mpi.text.tables.reading import read_table
from zipper_mpi.text.tables.table import Table

from .manifest import Entry, checked_theta

_THETA = re.compile(r"(?:.*(?:theta|\u03b8)[ =:_]*)?(.*?)[)\]]?", re.I)


def is_table(path: PathLike) -> bool:
    """Whether the file holds rows of numbers, and so is no manifest."""
    lines = content_lines("\n".join(read_text(path).split("\n", 300)[:300]))
    rows = [words(line) for _, line in lines]
    plain = [row for row in rows if row and all(to_number(word) is not None for word in row)]
    files = any((Path(path).parent / word[:99]).is_file() for row in plain[:1] for word in row)
    return 2 * len(plain) > len(rows) and not files


def read_wide(path: PathLike) -> tuple[list[Entry], Table]:
    """An entry for each column whose name is a theta, like `theta=0.5` or `0.5`."""
    table = read_table(path, columns=2)
    if not table.names and table.cells and any(map(math.isinf, table.values[0])):
        # No sample is infinite, so this row of numbers is the header.
        rest = table.values[1:], table.lines[1:]
        table = Table(path, *rest, table.cells[0], table.cells[1:], table.notes)
    found = {i: _theta(name) for i, name in enumerate(table.names, 1)}
    thetas = {column: theta for column, theta in found.items() if theta is not None}
    numbered = list(thetas.values()) == list(range(1, len(thetas) + 1))
    require(
        thetas and len(table.lines) and (not numbered or all(map(is_word, table.names))),
        f"{path} holds numbers, and is no manifest; list it in one, or name its columns "
        "like theta=inf and theta=0.5",
    )
    table.notes = [note for note in table.notes if not note.endswith("title, not as data")]
    listed = ", ".join(f"{theta:g} in column {column}" for column, theta in thetas.items())
    table.notes.append(f"{path}: by its header, theta is {listed}")
    for column, name in enumerate(table.names[1:], 2):
        if column not in thetas:
            table.notes.append(f"{path}: column {column} is left out, as {name!r} gives no theta")
    return [Entry(Path(path), checked_theta(str(path), t), c) for c, t in thetas.items()], table


def _theta(name: str) -> float | None:
    match = _THETA.fullmatch(name.replace("\u2212", "-"))
    theta = to_number(match[1].replace(",", ".")) if match else None
    return None if theta is None or math.isnan(theta) else theta
