"""Base sequences, typed as letters or read from a FASTA file, and the structures that follow."""

import os
import re

from ..errors import InputError, require
from ..text.textfile import content_lines, read_text

_ENERGY = re.compile(r"\(\s*[-+]?\d+[.,]\d+\s*\)")  # RNAfold ends a structure with it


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
