"""Last rows that are no samples: a line that was cut, and totals."""

import re

import numpy as np

from zipper_mpi.settings.cells import to_number
from zipper_mpi.settings.lines import content_lines, delimiter_of, split, starts_with_word

FEWEST_TO_COMPARE = 8
MOST_SUMMARY_ROWS = 8
SUMMARY_LABEL = re.compile(
    r"(?:grand |sub|column )?(?:totals?|totale|totaal|sum|summe|somme|suma|soma|gesamt\w*|mean"
    r"|averages?|avg|mittel\w*|moyenne|media|promedio|median|min|max|m..imum|count|anzahl|n"
    r"|std\w*|st\.? ?dev\w*|sd|sem|standard ?\w+|var|variance|итого|合計|合计|平均)(?: [a-z]+)?\W*",
    re.I,
)


def is_cut(text: str) -> bool:
    """Whether the last line lacks its line break, and also an end like those of the lines above."""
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
    return _is_stump(cells[-1].replace(",", "."), [c for c in column if to_number(c) is not None])


def _is_stump(cell: str, above: list[str]) -> bool:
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


def summary_rows(values: np.ndarray) -> int:
    """How many of the last values are the sum or mean of those above, or other statistics."""
    if not np.abs(values).max() < 1e150:
        return 0
    for count in range(min(MOST_SUMMARY_ROWS, len(values) - FEWEST_TO_COMPARE), 0, -1):
        body, ends = values[:-count], values[-count:].tolist()
        size, mean, spread = len(body), body.mean(), body.std(ddof=1)
        low, high = body.min(), body.max()
        rounding = min(map(_last_digit, body[-20:].tolist())) % 1 / np.sqrt(size)
        telling = [(mean * size, rounding * size), (mean, rounding)]
        spreads = (spread, body.std(), spread / np.sqrt(size), spread**2)
        telling += [(value, rounding) for value in spreads]
        found = [any(_is_no_chance(v, *t, low, high, spread) for t in telling) for v in ends]
        if any(found):
            plain = [low, high, size, np.median(body), *(value for value, _ in telling)]
            near = [np.abs(np.subtract(plain, v)).min() <= _last_digit(v) / 2 for v in ends]
            if all(a or b for a, b in zip(found, near, strict=True)):
                return count
    return 0


def _last_digit(value: float) -> float:
    return 10.0 ** -len(np.format_float_positional(value, trim="-").partition(".")[2])


def _is_no_chance(
    value: float, statistic: float, rounding: float, low: float, high: float, spread: float
) -> bool:
    """Whether the value equals the statistic, and a sample would hardly do so."""
    tolerance = _last_digit(value) / 2 + rounding + 1e-13 * abs(value)
    if abs(value - (low + high) / 2) > high - low > 0:
        return abs(value - statistic) <= tolerance + 1e-5 * abs(value) < 0.1 * abs(value)
    return abs(value - statistic) <= tolerance < 1e-3 * spread
