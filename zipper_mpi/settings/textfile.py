"""The one reader of users' text files, which takes them as people and spreadsheets save them."""

import codecs
import csv
import gzip
import os
import re
import shlex
import warnings
import zlib
from collections import Counter

import numpy as np

from ..errors import InputError, require

PathLike = str | os.PathLike[str]
Row = tuple[int, list[str]]  # a line's number and its cells

MAX_BYTES = 2**30
MOST_TITLE_LINES = 5
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
)
_COMMENT = re.compile(r"^\s*(?:[%@]|//|sep=.$).*|(?:^|(?<=[\s\d,;]))[#!].*|\s(?:%\s|//).*")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_FORTRAN_WIDE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # 1.0-100
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_text(path: PathLike) -> str:
    """The text of a file, which may be gzipped, with every line ending as \\n."""
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', '') or error}") from None
    require(len(data) <= MAX_BYTES, f"{path} holds more than the limit of 1 GiB of text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        require(encoding == "utf-8-sig", f"{path} is not a text file, or is damaged {encoding}")
        text = data.decode("cp1252", errors="replace")  # digits are the same in every code page
    require("\0" not in text, f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def content_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than a comment or delimiters, with their numbers."""
    lines = (_COMMENT.sub("", line) for line in text.translate(_TYPOGRAPHY).split("\n"))
    return [(n, line.strip(" ")) for n, line in enumerate(lines, 1) if line.strip(' \t\f,;"')]


def to_number(cell: str) -> float | None:
    """The number in a cell, Fortran's 1.0D-3 included, or None."""
    cell = cell.replace("\u221e", "inf")
    if wide := _FORTRAN_WIDE_EXPONENT.fullmatch(cell):
        cell = "e".join(wide.groups())
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        lexer = shlex.shlex(line + '"' * (line.count('"') % 2), posix=True)
        lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
        return list(lexer)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).strip()
    if ";" in bare:
        return ";"
    if "," not in bare:
        return "\t" if "\t" in bare and " " not in re.sub(r"\s*\t\s*", "", bare) else " "
    words = bare.split()
    if len(words) > 1 and all(_COMMA_NUMBER.fullmatch(w) for w in words if "," in w):
        return "\t" if "\t" in bare else " "  # the commas are inside numbers
    return ","


def read_rows(path: PathLike, text: str, *, named: bool = False, columns: int = 1) -> list[Row]:
    """The cells of each line of data, after any title lines, with decimal commas made points.

    In `named` rows the numbers follow a name. `columns` is how many the caller needs, which tells
    whether "1,5" can be two of them.
    """
    lines = content_lines(text)
    titles = 0
    while titles < min(len(lines), MOST_TITLE_LINES) and _is_title(lines[titles][1], named):
        titles += 1
    require(titles < len(lines), f"{path} holds no {'line with a number' if lines else 'data'}")
    header, lines = lines[titles - 1][1] if titles else "", lines[titles:]
    if all(line[0] == "\t" for _, line in lines):  # indentation, not an empty column
        lines = [(number, line[1:]) for number, line in lines]
    found = Counter(_delimiter(line) for _, line in lines[:1000])
    delimiter = ";" if found[";"] else "," if found[","] else found.most_common(1)[0][0]
    if delimiter == "\t" and not any("\t\t" in line or line[0] == "\t" for _, line in lines):
        delimiter = " "
    if delimiter == "," and columns == 1 and "," not in header:
        with_commas = [(number, line.strip()) for number, line in lines if "," in line]
        if all(_COMMA_NUMBER.fullmatch(line) for _, line in with_commas):
            number, line = with_commas[0]
            raise InputError(
                f"{path}, line {number}: {line!r} could be two numbers, or one with a decimal "
                "comma; write a decimal point, or separate numbers by spaces"
            )
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    _resolve_commas(path, rows)
    return rows


def _is_title(line: str, named: bool) -> bool:
    """A mistyped number, like 1.O or O.5, is no title: it must be reported, not skipped."""
    words = [word for word in re.split(r'[\s,;"]+', line) if word]
    word = words[-1 if named else 0]
    if named and len(words) == 1:
        return "." not in word
    return to_number(word) is None and not re.match(r"[-+.(\[$']*\d|.\.\d", word)


def _resolve_commas(path: PathLike, rows: list[Row]) -> None:
    places = [
        (number, cells, i)
        for number, cells in rows
        for i, cell in enumerate(cells)
        if "," in cell and _COMMA_NUMBER.fullmatch(cell)
    ]
    for column in {i for _, _, i in places}:
        ours = [(number, cells[i]) for number, cells, i in places if i == column]
        require(
            not all(_THOUSANDS.fullmatch(cell) for _, cell in ours),
            f"{path}, line {ours[0][0]}: the comma in {ours[0][1]!r} could mark decimals or "
            "thousands; write a decimal point, and no separator of thousands",
        )
    for _, cells, i in places:
        cells[i] = cells[i].replace(",", ".")


def cell_number(path: PathLike, line: int, cell: str, *, infinite: bool = False) -> float:
    """The number in a cell. Anything else is refused with its line."""
    value = to_number(cell)
    if value is None or np.isnan(value) or (np.isinf(value) and not infinite):
        kind = "a number" if infinite or value is None else "a finite number"
        raise InputError(f"{path}, line {line}: {cell[:40]!r} is not {kind}")
    return value


def read_list(path: PathLike, *, infinite: bool = False) -> np.ndarray:
    """The numbers of a file that has one on each line, or all on one line."""
    rows = read_rows(path, read_text(path))
    for number, cells in rows:
        require(
            len(rows) == 1 or len(cells) == 1,
            f"{path}, line {number} has {len(cells)} entries; give one number a line, "
            "or all on one line",
        )
    return np.array(
        [cell_number(path, n, c, infinite=infinite) for n, cells in rows for c in cells]
    )


def read_columns(path: PathLike, wanted: list[int] | None) -> np.ndarray:
    """Columns of a table, counted from 1, shape (rows, len(wanted)). None asks for the only one."""
    text, chosen = read_text(path), wanted or [1]
    table = _plain_table(text)
    if table is not None:
        first, width = "", table.shape[1]
    else:
        rows = read_rows(path, text, columns=max(chosen))
        width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
        first = f" (from line {rows[0][0]})"
    require(wanted or width == 1, f"{path} has {width} columns{first}; choose one with --column")
    require(max(chosen) <= width, f"{path} has no column {max(chosen)}, only {width}{first}")
    if table is not None:
        return table[:, np.array(chosen) - 1]
    for number, cells in rows:
        require(len(cells) == width, f"{path}, line {number} has {len(cells)} columns, not {width}")
    return np.array([[cell_number(path, n, cells[c - 1]) for c in chosen] for n, cells in rows])


def _plain_table(text: str) -> np.ndarray | None:
    """The fast path, for finite numbers with decimal points and nothing else in their lines."""
    lines = text.split("\n")
    head = content_lines("\n".join(lines[:200]))
    data = [(n, line) for n, line in head[: MOST_TITLE_LINES + 1] if not _is_title(line, False)]
    if not data:
        return None
    number, line = data[0]
    delimiter = ";" if ";" in line else "," if "," in line and "." in line else None
    if "d" in line.lower():
        lines = text.lower().replace("d", "e").split("\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = np.loadtxt(lines[number - 1 :], delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    return table if np.isfinite(table).all() and not re.search(r"\t\t|\n\t", text) else None
