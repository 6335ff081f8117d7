"""The slow way through a text table: titles, labels, headers that come again, and a footer."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.cells import is_word, to_number
from zipper_mpi.text.decoding import PathLike
from zipper_mpi.text.lines import (
    EMPTY_CELL,
    Line,
    Row,
    content_lines,
    delimiter_of,
    refuse_unclear_commas,
    split,
    split_rows,
    starts_with_word,
    unindented,
    words,
)

from .endings import SUMMARY_LABEL, could_be_sample
from .headers import FIELDS, header_above, names_in
from .table import Table, place

MOST_FOOTER_LINES = 20
NEAR = 100  # rows on each side, against which one amid the data is judged


@dataclass
class Shape:
    """What most rows look like."""

    delimiter: str
    width: int
    numeric: list[int]  # the columns that hold numbers
    label: str = ""  # the form of the first cell, if that is a numbered label

    def fits(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and all(
            to_number(cells[i].replace(",", ".")) is not None for i in self.numeric
        )

    def is_text(self, cells: list[str]) -> bool:
        """Whether a word stands where the rows have their first number."""
        cell = next((cell for cell in cells[self.numeric[0] :] if cell), None)
        return is_word(cells[0] if cell is None else cell)


def _has_number(line: str) -> bool:
    return any(to_number(word) is not None for word in words(line))


def shape_of(path: PathLike, lines: list[Line]) -> Shape:
    """The shape of the commonest kind of line among those that hold a number."""
    sample = [line for _, line in lines[:1000] if _has_number(line)]
    require(sample, f"{path} holds no {'line with a number' if lines else 'data'}")
    plain = [line for line in sample if not starts_with_word(line)]
    sample = plain if 2 * len(plain) >= len(sample) else sample
    delimiter = delimiter_of(sample[len(sample) // 10 :])  # titles may have commas of their own
    kinds = Counter(
        tuple(to_number(cell.replace(",", ".")) is not None for cell in split(line, delimiter))
        for line in reversed(sample)
    )
    kind = kinds.most_common(1)[0][0]
    label = "" if kind[0] else _form(split(sample[len(sample) // 2], delimiter)[0])
    numeric = np.flatnonzero(kind).tolist() or [len(kind) - 1]
    return Shape(delimiter, len(kind), numeric, label if "0" in label else "")


def _form(label: str) -> str:
    return re.sub(r"\d+", "0", label)


def first_row(path: PathLike, lines: list[Line], shape: Shape) -> tuple[int, list[str]]:
    """The index of the first line of data, sound or not; and a note on titles with numbers."""
    start, below_header = 0, False
    for index, (_, line) in enumerate(lines):
        cells = split(line, shape.delimiter)
        if shape.fits(cells):
            break
        full = len(cells) == shape.width > 1
        labelled = shape.label and _form(cells[0]) == shape.label
        if labelled or (full and below_header and to_number(cells[-1]) is not None):
            break
        units = shape.numeric[0] == 0 and not _has_number(line) and any(map(is_word, cells))
        if units or shape.is_text(cells) or (len(cells) != shape.width and is_word(cells[0])):
            start, below_header = index + 1, full and not _has_number(line)
    require(start < len(lines), f"{path} holds no row of numbers")
    doubtful = [number for number, line in lines[:start] if _has_number(line)]
    return start, [f"{place(path, doubtful)}: read as a title, not as data"] if doubtful else []


def parse(path: PathLike, text: str, columns: int) -> Table:
    """`columns` is how many the caller needs, which tells whether "1,5" can be two of them."""
    raw, lines = text.split("\n"), content_lines(text)
    if all(line[0] == "\t" or starts_with_word(line) for _, line in lines):
        indented = unindented([line for line in lines if line[1][0] == "\t"])
        if 2 * len(indented) > len(lines):
            lines = sorted((dict(lines) | dict(indented)).items())
    shape = shape_of(path, lines)
    if shape.width > 1:
        lines = [line for line in lines if line[1] != EMPTY_CELL]
    start, notes = first_row(path, lines, shape)
    titles, lines = [line for _, line in lines[:start]], lines[start:]
    if shape.delimiter == "," and columns == 1 and "," not in "".join(titles[-1:]):
        refuse_unclear_commas(path, [line for line in lines if not starts_with_word(line[1])])
    rows = split_rows(path, lines, shape.delimiter)
    width = len(rows[0][1]) if shape.delimiter != " " else 0
    above = raw[: lines[0][0] - 1]
    names = header_above(above, max(width, shape.width)) or _first_fields(above)
    known = {tuple(split(title, shape.delimiter)) for title in titles}
    rows = _follow_headers(path, raw, [r for r in rows if tuple(r[1]) not in known], names)
    if any(FIELDS.match(line) for line in above):
        shape = Shape(shape.delimiter, len(names), list(range(len(names))))
    rows = _without_text(path, rows, shape, bool(names), notes)
    require(rows, f"{path} holds no row of numbers")
    cells = _rectangle(path, rows, shape, len(names))
    values = np.array([[_value(cell) for cell in row] for row in cells])
    return Table(path, values, np.array([number for number, _ in rows]), names, cells, notes)


def _first_fields(lines: list[str]) -> list[str]:
    return next((names_in(line) for line in reversed(lines) if FIELDS.match(line)), [])


def _value(cell: str) -> float:
    value = to_number(cell)
    return math.nan if value is None else value


def _follow_headers(path: PathLike, raw: list[str], rows: list[Row], names: list[str]) -> list[Row]:
    """The rows in the first header's order of columns, where a later header has another."""
    kept: list[Row] = []
    current, previous = names, rows[0][0] if rows else 0
    for number, cells in rows:
        for comment in raw[previous : number - 1]:
            if FIELDS.match(comment) or sorted(names_in(comment)) == sorted(names):
                current = names_in(comment)
        previous = number
        if cells[0] in names and sorted(cells) == sorted(names) and is_word(cells[0]):
            current = cells
            continue
        if names and current != names:
            require(
                len(cells) == len(current),
                f"{path}, line {number} has {len(cells)} columns, not {len(current)}",
            )
            by_name = dict(zip(current, cells, strict=True))
            cells = [by_name.get(name, f"(no column {name})") for name in names]
        kept.append((number, cells))
    return kept


def _without_text(
    path: PathLike, rows: list[Row], shape: Shape, named: bool, notes: list[str]
) -> list[Row]:
    """The rows without the footer, and without a program's messages between them."""
    end = len(rows)
    while end > max(1, len(rows) - MOST_FOOTER_LINES) and (
        _is_footer(rows[end - 1][1], shape) or SUMMARY_LABEL.fullmatch(" ".join(rows[end - 2][1]))
    ):
        end -= 1
    for i in range(end, len(rows)):
        if not _may_be_data(rows[i][1], shape):
            break
        end = i + 1 if _is_sample(rows[i][1], rows[:end], shape) else end
    if footer := [number for number, _ in rows[end:]]:
        shown = " ".join(rows[end][1]).strip()[:40]
        notes.append(f"{place(path, footer)}: left out, as no row of data ({shown!r})")
    rows = rows[:end]
    kept, messages = [], []
    for i, (number, cells) in enumerate(rows):
        if len(cells) < shape.width and _before_restart(rows, i):
            notes.append(f"{path}, line {number}: left out, as it was cut off before a restart")
            continue
        if cells[0][:1].isalpha():
            if shape.width > 1 and SUMMARY_LABEL.fullmatch(cells[0]) and len(cells[0]) > 1:
                raise InputError(f"{path}, line {number}: a {cells[0]!r} amid the data; remove it")
            # In a single column, or below a header, a word may stand for a sample or a new column.
            unlike = shape.width > 1 and (len(cells) != shape.width or not named)
            text = unlike and shape.numeric[0] == 0 and not shape.fits(cells) and is_word(cells[0])
            near = rows[max(i - NEAR, 0) : i] + rows[i + 1 : i + NEAR] if text else []
            if text and not _is_sample(cells, near, shape):
                messages.append(number)
                continue
            require(
                shape.numeric[0] > 0 or shape.width == 1 or not all(map(is_word, cells)),
                f"{path}, line {number}: this header differs from the first; split the file",
            )
        kept.append((number, cells))
    if messages:
        notes.append(f"{place(path, messages)}: left out, as text between the rows")
    return kept


def _may_be_data(cells: list[str], shape: Shape) -> bool:
    """Whether only the first cell is odd, and it names no summary. One letter may be any label."""
    named = len(cells[0]) > 1 and SUMMARY_LABEL.fullmatch(cells[0])
    full = len(cells) == shape.width > 1
    return full and not named and all(math.isfinite(_value(cells[i])) for i in shape.numeric if i)


def _is_sample(cells: list[str], others: list[Row], shape: Shape) -> bool:
    """Whether the values of such a row are like those of the others."""
    full = [row for _, row in others if len(row) >= shape.width]
    return _may_be_data(cells, shape) and any(
        could_be_sample(_value(cells[i]), np.array([_value(row[i]) for row in full]))
        for i in shape.numeric
        if i
    )


def _before_restart(rows: list[Row], i: int) -> bool:
    """Whether the first column rises up to this row, and goes back after it."""
    times = [_value(cells[0]) for _, cells in rows[max(i - 8, 0) : i]]
    rising = len(times) == 8 and all(a < b for a, b in pairwise(times))
    return rising and i + 1 < len(rows) and _value(rows[i + 1][1][0]) <= times[-1]


def _is_footer(cells: list[str], shape: Shape) -> bool:
    if any(SUMMARY_LABEL.fullmatch(cell) for cell in (cells[0], *cells[shape.width :])):
        return True
    if shape.numeric[0] == 0 and is_word(cells[0]):
        return True
    if shape.delimiter == " ":
        return len(cells) < shape.width or (len(cells) > shape.width and not shape.fits(cells))
    return shape.numeric[0] > 0 and (not cells[0] or len(cells) == 1)


def _rectangle(path: PathLike, rows: list[Row], shape: Shape, named: int) -> list[list[str]]:
    """Rows of one length. Only a delimiter other than spaces shows which cells are empty."""
    widest = shape.width if shape.delimiter == " " else max(shape.width, named, len(rows[0][1]))
    for number, cells in rows:
        short = shape.delimiter == " " and len(cells) < widest
        remark = len(cells) > widest and is_word(cells[widest]) and shape.fits(cells)
        if short or (len(cells) > widest and not remark):
            raise InputError(f"{path}, line {number} has {len(cells)} columns, not {widest}")
    return [(cells + [""] * (widest - len(cells)))[:widest] for _, cells in rows]
