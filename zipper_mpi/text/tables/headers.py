"""The names of columns, in a title line or in a comment."""

import re

from zipper_mpi.text.lines import split

FIELDS = re.compile(r"\s*#!\s*FIELDS\s")  # PLUMED's header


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
