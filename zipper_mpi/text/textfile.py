"""Users' text files, taken as people and spreadsheets save them, and lists of numbers in them."""

import re

import numpy as np

from ..errors import require
from .cells import cell_number, to_number
from .decoding import PathLike, as_array, as_text, read_bytes, read_text
from .lines import (
    Line,
    content_lines,
    delimiter_of,
    refuse_unclear_commas,
    split_rows,
    starts_with_word,
    unindented,
    words,
)

__all__ = ["content_lines", "read_list", "read_text"]

MOST_TITLE_LINES = 5
_COLUMN_NAME = re.compile(r"thetas?|\u03b8|j|binding\w*|energy|energies|values?", re.I)
_UNIT = re.compile(r"[(\[].*|k_?b?t|\w+/mol|[-=_]+", re.I)


def read_list(path: PathLike, *, infinite: bool = False) -> np.ndarray:
    """The numbers of a file that has one on each line, or all on one line.

    Each is a site or a rung, so nothing that may stand for one is ever left out.
    """
    data = read_bytes(path)
    if (array := as_array(path, data)) is not None:
        rows = [(number, list(map(repr, row))) for number, row in enumerate(array.tolist(), 1)]
    else:
        lines = content_lines(as_text(path, data))
        titles = _count_titles(lines)
        require(titles < len(lines), f"{path} holds no {'line with a number' if lines else 'data'}")
        if not titles or "," not in lines[titles - 1][1]:
            refuse_unclear_commas(path, lines[titles:])
        lines = unindented(lines[titles:])
        rows = split_rows(path, lines, delimiter_of([line for _, line in lines]))
    for number, cells in rows:
        require(
            len(rows) == 1 or len(cells) == 1,
            f"{path}, line {number} has {len(cells)} entries; give one number a line, "
            "or all on one line",
        )
    return np.array(
        [cell_number(path, n, c, infinite=infinite) for n, cells in rows for c in cells]
    )


def _count_titles(lines: list[Line]) -> int:
    named = False
    for count, (_, line) in enumerate(lines[:MOST_TITLE_LINES]):
        pieces = words(line)
        if not pieces and count + 1 < len(lines) and starts_with_word(lines[count + 1][1]):
            continue  # an empty row between titles
        if not starts_with_word(line):
            return count
        if len(pieces) == 2 and "." in pieces[1] and to_number(pieces[1]) is not None:
            return count  # a value with a label
        name = _COLUMN_NAME.fullmatch(pieces[0])
        if named and len(pieces) == 1 and not (name or _UNIT.fullmatch(pieces[0])):
            return count  # below the column's name, a word stands in the place of a number
        named = bool(name) and len(pieces) == 1
    return min(len(lines), MOST_TITLE_LINES)
