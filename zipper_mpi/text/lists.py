"""The lists that flags name: numbers for each site or rung, and the bases of a strand."""

import os
import re

import numpy as np

from ..errors import InputError, require
from .files import PathLike, as_array, as_text, read_bytes, read_text
from .lines import (
    Line,
    cell_number,
    content_lines,
    delimiter_of,
    refuse_unclear_commas,
    split_rows,
    starts_with_word,
    to_number,
    unindented,
    words,
)

MOST_TITLE_LINES = 5
_COLUMN_NAME = re.compile(r"thetas?|\u03b8|j|binding\w*|energy|energies|values?", re.I)
_UNIT = re.compile(r"[(\[].*|k_?b?t|\w+/mol|[-=_]+", re.I)

_ENERGY = re.compile(r"\(\s*[-+]?\d+[.,]\d+\s*\)")  # RNAfold ends a structure with it


def read_list(path: PathLike, *, infinite: bool = False) -> np.ndarray:
    """The numbers of a file that has one on each line, or all on one line.

    Each number is a site or a rung, so a doubtful line is refused and never skipped.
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


def read_sequence(given: str) -> str:
    """The upper-case letters of one strand. Spaces, positions and 5'/3' marks are dropped."""
    return _letters(given, *_record(given))


def read_strand(given: str) -> tuple[str, str]:
    """The letters, and the dot-bracket structure below them as RNAfold writes it, or ""."""
    place, body = _record(given)
    start = re.search(r"(?<=\s)[.(\[{<]|$", body)
    assert start
    bases, rest = body[: start.start()].strip(), body[start.start() :]
    _, *after = _ENERGY.split(rest)
    require(
        len(after) < 2 and not re.search(r"(?<!\S)[ACGTUacgtu]{3,}(?!\S)", "".join(after)),
        f"{given} goes on after its first structure; keep one strand and one structure",
    )
    return _letters(given, place, bases), read_dots(rest)


def read_dots(text: str) -> str:
    """A structure without its spaces, its energy, and the ensemble that RNAfold -p adds."""
    return "".join(_ENERGY.split(text)[0].split())


def _record(given: str) -> tuple[str, str]:
    """Where the text is from, for a message, and the text of its one record on one line."""
    if os.path.exists(given) or re.search(r"[/\\]|\.[A-Za-z]\w*$", given):
        place, text = f" of {given}", read_text(given)
        require(
            not (re.fullmatch("[ACGTUacgtu]+", given) and os.path.exists(given)),
            f"{given} is both a sequence and a file; write ./{given} for the file",
        )
    else:
        place, text = "", given
    lines = [line.strip(' \t"') for _, line in content_lines(text)]
    headers = [i for i, line in enumerate(lines) if line.startswith(">")]
    require(len(headers) < 2, f"{given} holds {len(headers)} sequences; keep one")
    if headers:
        require(
            not any(re.fullmatch("[ACGTUacgtu]+", line) for line in lines[: headers[0]]),
            f"{given} has bases before its '>' line; keep one sequence",
        )
        lines = lines[headers[0] + 1 :]
    return place, " ".join(line for line in lines if not line.startswith(";")).strip()


def _letters(given: str, place: str, body: str) -> str:
    require(not re.match("3['\u2032\u2019]", body), "write it from the pulled end, without 3'")
    body = re.sub("^5['\u2032\u2019]-?|-?3['\u2032\u2019]$|\\*$", "", body)
    letters = re.sub(r"(?<!\S)\d+(?!\S)|\s", "", body)
    if unknown := re.search("[^ACGTUacgtu]", letters):
        raise InputError(
            f"unknown letter {unknown.group()!r} at position {unknown.start() + 1}{place}; "
            "use A, C, G, T or U"
        )
    require(letters, f"no bases in {given!r}")
    return letters.upper()
