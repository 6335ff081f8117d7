"""Base sequences, typed as letters or read from a FASTA file."""

import os
import re

from ..errors import InputError, require
from .textfile import content_lines, read_text


def read_sequence(given: str) -> str:
    """The upper-case letters of one strand. Spaces, positions and 5'/3' marks are dropped."""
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
    body = " ".join(line for line in lines if not line.startswith(";")).strip()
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
