"""Read a data file into a table, as a program, a crash or a spreadsheet has left it.

Plain rows of numbers go to numpy. Other files take the slower `parse`, which knows about titles,
labels, repeated headers, messages between the rows, and footers.
"""

import math
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from zipper_mpi.errors import InputError, require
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

from .files import PathLike, as_array, as_text, read_bytes
from .lines import is_word, to_number
from .table import FEWEST_TO_COMPARE, Table, could_be_sample, place

HEAD_LINES = 300

_LOG = re.compile(r"^(?:LAMMPS \(|Per MPI rank memory|Loop time of )", re.M)
_BEFORE_HEADER = ("Per MPI rank memory", "Memory usage per processor")
_CHANGE = re.compile(
    r"\s*(?:(?:un)?fix|velocity|minimize|Minimization|reset_timestep|change_box|set|variable"
    r"|\w+_(?:coeff|style))\b"
)
FIELDS = re.compile(r"\s*#!\s*FIELDS\s")  # PLUMED's header
MOST_FOOTER_LINES = 20
NEAR = 100  # rows on each side, against which one amid the data is judged
SUMMARY_LABEL = re.compile(
    r"(?:grand |sub|column )?(?:totals?|totale|totaal|sum|summe|somme|suma|soma|gesamt\w*|mean"
    r"|averages?|avg|mittel\w*|moyenne|media|promedio|median|min|max|m..imum|count|anzahl|n"
    r"|std\w*|st\.? ?dev\w*|sd|sem|standard ?\w+|var|variance|итого|合計|合计|平均)(?: [a-z]+)?\W*",
    re.I,
)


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
    if _is_lammps_log(text):
        text, note = _lammps_table(path, text)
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
        shape = _shape_of(path, head)
        start, notes = _first_row(path, head, shape)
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


def _is_lammps_log(text: str) -> bool:
    return bool(_LOG.search(text[:20_000]) or _LOG.search(text[-20_000:]))


def _lammps_table(path: PathLike, text: str) -> tuple[str, str]:
    """The text with all but the last table blanked, so that lines keep their numbers; and a note.

    Earlier tables join it only if the log shows no change between: they may be of another theta.
    """
    lines = text.split("\n")
    kept: list[int] = []
    inside, changed, rows = False, False, 0
    for i, line in enumerate(lines):
        if line.split()[:1] == ["Step"] or (i and lines[i - 1].startswith(_BEFORE_HEADER)):
            if changed or not kept or line.split() != lines[kept[0]].split():
                kept = [i]
            inside, changed = True, False
        elif line.startswith(("Loop time of", "ERROR")):
            inside = False
        elif not inside:
            changed = changed or bool(_CHANGE.match(line))
        elif re.match(r"\s*[-\d][^A-DF-Z:]*$", line):  # warnings come between the rows
            kept.append(i)
            rows += 1
    require(
        len(kept) > 1 and "TotEng   =" not in text,
        f"{path} is a LAMMPS log that does not end with a table; cut out the rows that you want",
    )
    note = f"{path} is a LAMMPS log; the table in lines {kept[0] + 1} to {kept[-1] + 1} is read"
    if earlier := rows - len(kept) + 1:
        note += f", and {earlier:,} rows of earlier runs with other settings are left out"
    wanted = set(kept)
    return "\n".join(line if i in wanted else "" for i, line in enumerate(lines)), note


def names_in(line: str) -> list[str]:
    """The cells of a header, which need not have the delimiter of the rows."""
    line = re.sub(r"^\s*(?:#!\s*FIELDS\s|[#%!]+)", "", line).strip(" ")
    line = re.sub(r" *= *", "=", line)
    delimiter = next((mark for mark in ";\t," if mark in line.strip()), " ")
    return split(line.lstrip("\t") if line.count("\t\t") else line, delimiter)


def header_above(lines: list[str], width: int) -> list[str]:
    """The names in PLUMED's header, or else in the last of these lines that has `width` cells."""
    fields = [line for line in lines if FIELDS.match(line)]
    found = [names_in(line) for line in fields or lines[-5:] if line.strip(" \t,;#")]
    return next((names for names in reversed(found) if len(names) == width), [])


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


def _shape_of(path: PathLike, lines: list[Line]) -> Shape:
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


def _first_row(path: PathLike, lines: list[Line], shape: Shape) -> tuple[int, list[str]]:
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
    shape = _shape_of(path, lines)
    if shape.width > 1:
        lines = [line for line in lines if line[1] != EMPTY_CELL]
    start, notes = _first_row(path, lines, shape)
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


def is_cut(text: str) -> bool:
    """Whether the last line was cut off: it has no line break, and ends unlike the lines above."""
    tail = text[-40_000:].split("\n")[len(text) > 40_000 :][-200:]
    lines = content_lines("\n".join(tail))
    if len(lines) < 3 or lines[-1] != (len(tail), tail[-1].strip(" ")):
        return False
    above = [line for _, line in lines[:-1] if re.search(r"\d\W*$", line)]
    last = lines[-1][1]
    if not above or (starts_with_word(last) and not starts_with_word(above[-1])):
        return False
    delimiter = delimiter_of(above)
    cells, rows = split(last, delimiter), [split(line, delimiter) for line in above]
    if len(cells) < len(rows[-1]):
        return delimiter == " " or last.count(delimiter) < above[-1].count(delimiter)
    column = [row[-1].replace(",", ".") for row in rows if len(row) == len(cells)]
    return _is_truncated(
        cells[-1].replace(",", "."), [c for c in column if to_number(c) is not None]
    )


def _is_truncated(cell: str, above: list[str]) -> bool:
    value = to_number(cell)
    if value is None:
        return bool(re.fullmatch(r"[-+]?[\d.]*(?:[ed][-+]?)?", cell, re.I))
    if len(above) < FEWEST_TO_COMPARE:
        return False
    decimals = {len(other.partition(".")[2]) for other in above}
    if len(decimals) == 1 and len(cell.partition(".")[2]) < min(decimals):
        return True
    # Where the width varies, a short number is suspect only if it is also far off, or far shorter.
    values, widths = np.array([to_number(c) for c in above], float), [len(c) for c in above]
    if not np.isfinite(values).all():
        return False
    far = (
        abs(value - (values.min() / 2 + values.max() / 2)) / 2 > values.max() / 2 - values.min() / 2
    )
    return bool(far and len(cell) < np.median(widths)) or len(cell) < min(widths) - 3
