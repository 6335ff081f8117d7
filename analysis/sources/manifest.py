"""The theta of each input: from a manifest that lists the files, or from the header of a table."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.files import PathLike, read_text
from zipper_mpi.text.lines import (
    Line,
    cell_number,
    content_lines,
    delimiter_of,
    is_word,
    split,
    split_rows,
    to_number,
    unindented,
    words,
)
from zipper_mpi.text.parsing import names_in, read_table
from zipper_mpi.text.table import Table

_ROLES = {
    "file": re.compile(
        r"(?:data|input)?[ _]?(?:file|path|datei|fichier)[ _]?(?:name|path|s)?", re.I
    ),
    "theta": re.compile(r"(?:thetas?|\u03b8)(?:[ _]?[(\[].*)?", re.I),
    "column": re.compile(r"col|column", re.I),
}
_INVERSE = re.compile(r"beta|\u03b2|(?:1/|inv\w*)(?:theta|\u03b8)", re.I)
_FILE_NAME = re.compile(r"\w\.[A-Za-z]\w{1,3}$")
MOST_WORDS = 12  # in a file's name

_THETA = re.compile(r"(?:.*(?:theta|\u03b8)[ =:_]*)?(.*?)[)\]]?", re.I)


@dataclass(frozen=True)
class Entry:
    path: Path
    theta: float
    column: int | str | None = None  # from 1, or by name

    @property
    def name(self) -> str:
        return self.path.name + ("" if self.column is None else f", column {self.column}")


def read_manifest(manifest: PathLike) -> list[Entry]:
    """The entries, with each file found from the manifest's own folder."""
    text, folder = read_text(manifest), Path(manifest).parent
    lines = [line for line in content_lines(text) if words(line[1])]
    lines = unindented(lines[_count_titles(lines, folder) :])
    require(lines, f"{manifest} lists no file; give a file and then its theta on each line")
    above = [line for line in text.split("\n")[: lines[0][0] - 1] if line.strip(" \t,;#")]
    header = names_in(above[-1]) if above else []
    delimiter = _delimiter([line for _, line in lines], folder)
    rows = [row for row in split_rows(manifest, lines, delimiter) if row[1] != header]
    require(rows, f"{manifest} lists no file")
    if delimiter == " ":
        rows = [(number, _with_whole_name(cells, folder)) for number, cells in rows]
    roles = _roles(manifest, header, rows[0][1], folder)
    entries: dict[tuple[Path, int | str | None], Entry] = {}
    for number, cells in rows:
        entry = _entry(manifest, number, cells, roles)
        require(
            entries.setdefault((entry.path.resolve(), entry.column), entry) is entry,
            f"{manifest}, line {number}: {entry.name} is listed twice",
        )
    return list(entries.values())


def _find(name: str, folder: Path) -> Path | None:
    names = (name, re.sub(r"^'(.*)'$", r"\1", name).replace("\\", "/"))
    return next((folder / n for n in names if os.path.isfile(folder / n)), None)


def _with_whole_name(cells: list[str], folder: Path) -> list[str]:
    """The cells, with the words that together name a file made one."""
    for size in range(min(len(cells), MOST_WORDS), 0, -1):
        for start in range(min(len(cells) - size + 1, MOST_WORDS)):
            if _find(name := " ".join(cells[start : start + size]), folder):
                return [*cells[:start], name, *cells[start + size :]]
    return cells


def _delimiter(lines: list[str], folder: Path) -> str:
    """The delimiter that most often gives a file and a number. A remark may contain any other."""

    def entries(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in lines[:20]]
        return sum(
            any(_find(cell, folder) for cell in _with_whole_name(row, folder))
            and any(to_number(cell.replace(",", ".")) is not None for cell in row)
            for row in rows
        )

    return max([delimiter_of(lines), *";,\t "], key=entries)


def _count_titles(lines: list[Line], folder: Path) -> int:
    """How many lines come before the entries."""
    count = 0
    for index, (_, line) in enumerate(lines[:20]):
        pieces = _with_whole_name(words(line), folder)
        if any(_find(piece, folder) for piece in pieces):
            break
        numbers = any(not is_word(piece) for piece in (pieces[0], pieces[-1]))
        title = not numbers and not any(map(_FILE_NAME.search, pieces))
        # A line that looks like an entry counts as a title only if a header follows it.
        if title and (count == index or any(map(_ROLES["theta"].fullmatch, pieces))):
            count = index + 1
    return count


def _roles(manifest: PathLike, header: list[str], first: list[str], folder: Path) -> dict[str, int]:
    """Which cell is which, by the header. Empty if there is none that fits the first row."""
    roles = {
        role: i for role, form in _ROLES.items() for i, n in enumerate(header) if form.fullmatch(n)
    }
    if "theta" not in roles:
        for name in filter(_INVERSE.fullmatch, header if len(header) == len(first) else []):
            raise InputError(f"{manifest} gives {name}; list theta itself, under the name theta")
        return {}
    files = [i for i, cell in enumerate(first) if _find(cell, folder)]
    roles.setdefault("file", files[0] if files else int(roles["theta"] == 0))
    fits = roles["file"] in files or not files and len(header) == len(first)
    return roles if fits and roles["theta"] < len(first) else {}


def _entry(manifest: PathLike, line: int, cells: list[str], roles: dict[str, int]) -> Entry:
    place, folder = f"{manifest}, line {line}", Path(manifest).parent
    require(len(cells) >= 2, f"{place}: give a file and then its theta")
    if roles:
        given = {role: cells[i] if i < len(cells) else "" for role, i in roles.items()}
    elif len(cells) == 2 and _find(cells[1], folder) and not _find(cells[0], folder):
        given = {"theta": cells[0], "file": cells[1]}
    elif _find(cells[0], folder):
        given = {"file": cells[0], "theta": cells[1]}
        require(
            len(cells) == 2 or is_word(cells[2]) or not cells[2],
            f"{place}: which number is theta? Name the columns in a first line, such as "
            "'file theta column'",
        )
    else:
        given = {"file": " ".join(cells[:-1]), "theta": cells[-1]}
    path = _find(given["file"], folder)
    if path is None:
        raise InputError(f"{place}: there is no file {given['file']!r}")
    require(
        not is_word(given["theta"]),
        f"{place}: give a number for the theta of {given['file']}, not {given['theta']!r}; "
        "an unbiased input has inf",
    )
    theta = cell_number(manifest, line, given["theta"], infinite=True)
    return Entry(path, checked_theta(place, theta), _column(place, given.get("column", "")))


def checked_theta(place: str, theta: float) -> float:
    require(abs(theta) > 1e-150, f"{place}: theta cannot be 0; an unbiased input has inf")
    return theta


def _column(place: str, cell: str) -> int | str | None:
    number = to_number(cell)
    if number is None:
        return cell or None
    require(number >= 1 and number.is_integer(), f"{place}: columns count from 1, not {cell}")
    return int(number)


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
