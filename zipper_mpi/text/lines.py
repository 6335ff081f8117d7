"""From text to lines without their comments, from lines to cells, and from cells to numbers."""

import csv
import math
import re
import shlex
from collections import Counter

from ..errors import InputError, require
from .files import PathLike

Line = tuple[int, str]  # a line's number and its text
Row = tuple[int, list[str]]  # a line's number and its cells

EMPTY_CELL = '""'  # how a table of one column saves a gap
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
)
_COMMENT = re.compile(r'^\s*(?:[%@&]|//|"#|"?sep=.\W*$)|(?<![^\s\d,;])[#!]|\s(?:%\s|//)')
_WORD = re.compile(r'[^\s,;"]+')
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

_PLAIN = re.compile(r"-?\d+(?:\.\d*)?(?:e[+-]\d+)?", re.A)  # most cells, and quick
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_FORTRAN_WIDE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # 1.0-100
_MISTYPED = re.compile(r"[-+.($'<>~=]*\d|.\.\d")  # 1.O, O.5
_MISSING = re.compile(
    r"|[-?.\u2014]{1,2}|\?+|\*+|[nk][./]? ?[advb]\.?|<na>|null|none|nil|missing|unknown|tb[ad]"
    r"|todo|error|failed|undefined|true|false|(?:err|fehler):\d+",
    re.I,
)
# Spreadsheets translate their errors, but nearly all keep the form #CAPITALS! or #CAPITALS?
_ERROR_FORM = re.compile(r"#[¡¿]?[^\W\d_][\w./]*[!?\uff01\uff1f]")
_OTHER_ERRORS = re.compile(
    r"#(?:[^\W\d]/[^\W\d]|\w+/0!?|NV|NA|YOK|HI.NYZIK|NEN._K_DISPOZICI|NEDOSTUPN.|PUUTTUU|SAKNAS"
    r"|GETTING_DATA|ERROR|FEHLER|NUM!|NAME\?|VALUE!|REF!)",
    re.I,
)


def words(line: str) -> list[str]:
    """The pieces of a line, whatever separates them."""
    return _WORD.findall(line)


def _without_comment(line: str) -> str:
    start = 0
    while mark := _COMMENT.search(line, start):
        word = _WORD.match(line, mark.end() - 1)
        if word and is_error(word.group()):
            start = word.end()
        elif line.count('"', 0, mark.start()) % 2 and '"' in line[mark.end() :]:
            start = mark.end()  # inside a quoted cell
        else:
            return line[: mark.start()]
    return line


def content_lines(text: str) -> list[Line]:
    """The lines that hold more than a comment or delimiters, with their numbers."""
    lines = map(_without_comment, text.translate(_TYPOGRAPHY).split("\n"))
    return [
        (number, line.strip(" "))
        for number, line in enumerate(lines, 1)
        if _WORD.search(line) or line.strip() == EMPTY_CELL
    ]


def starts_with_word(line: str) -> bool:
    return is_word(next(iter(words(line)), ""))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        lexer = shlex.shlex(line + '"' * (line.count('"') % 2), posix=True)
        lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
        return list(lexer) or [""]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _own_delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    if ";" in bare:
        return ";"
    if "\t" in bare and not re.search(r",\s*\t", bare):
        spaced = [cell.split() for cell in bare.split("\t") if " " in cell.strip()]
        return " " if any(to_number(cell[0]) is not None for cell in spaced) else "\t"
    pieces = bare.split()
    in_numbers = len(pieces) > 1 and all(_COMMA_NUMBER.fullmatch(p) for p in pieces if "," in p)
    return "," if "," in bare and not in_numbers else " "


def delimiter_of(lines: list[str]) -> str:
    """What separates the cells of these lines of data. A space stands for any white space."""
    found = Counter(map(_own_delimiter, lines[:1000]))
    if found[";"] or found[","]:
        return ";" if found[";"] else ","
    # Tabs count one by one only where that shows an empty cell or keeps a label whole.
    telling = re.compile(r"\t\t|^\t|\t$|\w \w")
    return "\t" if found["\t"] > found[" "] and any(map(telling.search, lines)) else " "


def unindented(lines: list[Line]) -> list[Line]:
    """A tab before every line is indentation, not an empty column."""
    while lines and all(line.startswith("\t") for _, line in lines):
        lines = [(number, line[1:]) for number, line in lines]
    return lines


def refuse_unclear_commas(path: PathLike, lines: list[Line]) -> None:
    """Refuse a file of lines like 1,5."""
    with_commas = [(number, line.strip()) for number, line in lines if "," in line]
    if with_commas and all(_COMMA_NUMBER.fullmatch(line) for _, line in with_commas):
        number, line = with_commas[0]
        raise InputError(
            f"{path}, line {number}: {line!r} could be two numbers, or one with a decimal "
            "comma; write a decimal point, or separate numbers by spaces"
        )


def split_rows(path: PathLike, lines: list[Line], delimiter: str) -> list[Row]:
    """The cells of each line, with decimal commas made points."""
    rows = [(number, split(line, delimiter)) for number, line in lines]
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
    return rows


def to_number(cell: str) -> float | None:
    """The number in a cell, Fortran's 1.0D-3 included, or None."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.replace("\u221e", "inf")
    if wide := _FORTRAN_WIDE_EXPONENT.fullmatch(cell):
        cell = "e".join(wide.groups())
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def is_error(cell: str) -> bool:
    """Whether this is a spreadsheet's error, like #DIV/0! or #NV, and so no comment."""
    return bool(
        _OTHER_ERRORS.fullmatch(cell) or _ERROR_FORM.fullmatch(cell) and cell == cell.upper()
    )


def is_word(cell: str) -> bool:
    """Whether this can be a title. A mistyped or missing number must be reported, not skipped."""
    stands_for_number = _MISTYPED.match(cell) or _MISSING.fullmatch(cell) or is_error(cell)
    return to_number(cell) is None and not stands_for_number


def cell_number(path: PathLike, line: int, cell: str, *, infinite: bool = False) -> float:
    """The number in a cell. Anything else is refused with its line."""
    value = to_number(cell)
    if value is None or math.isnan(value) or (math.isinf(value) and not infinite):
        kind = "a number" if infinite or value is None else "a finite number"
        shown = repr(cell[:40]) if cell else "an empty cell"
        raise InputError(f"{path}, line {line}: {shown} is not {kind}")
    return value
