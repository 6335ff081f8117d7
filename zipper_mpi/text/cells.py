"""What a cell holds: a number, a word, or the mark of a number that is missing."""

import math
import re

from ..errors import InputError
from .decoding import PathLike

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
