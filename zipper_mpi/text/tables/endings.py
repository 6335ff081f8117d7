"""Last rows that are no samples: a line that was cut, and totals."""

import re
from decimal import Decimal

import numpy as np

from zipper_mpi.text.cells import to_number
from zipper_mpi.text.lines import content_lines, delimiter_of, split, starts_with_word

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


def summary_rows(values: np.ndarray, chance: float = 1e-3) -> int:
    """How many of the last values are the sum or mean of those above, or other statistics.

    A match among the samples counts only if it is closer than `chance` standard deviations.
    """
    if not np.abs(values).max() < 1e100:
        return 0
    for count in range(min(MOST_SUMMARY_ROWS, len(values) - FEWEST_TO_COMPARE), 0, -1):
        body, ends = values[:-count], values[-count:, None]
        size, mean, spread = len(body), body.mean(), body.std(ddof=1)
        low, high, root = body.min(), body.max(), np.sqrt(size)
        spreads = [spread, spread * np.sqrt(1 - 1 / size), spread / root, spread**2]
        statistics = np.array([mean * size, mean, *spreads])
        # The statistics may have been taken before the values were rounded.
        finest = _last_digit(body[-20:]).min()
        rounding = finest * (finest != 1) * np.array([root] + [1 / root] * 5)
        digit = _last_digit(ends[:, 0])[:, None] / 2
        tolerance = digit + rounding + 1e-13 * np.abs(ends)
        far = (np.abs(ends - (low + high) / 2) > high - low) & (high > low)
        matches = np.abs(ends - statistics) <= tolerance + far * 1e-5 * np.abs(ends)
        if (matches & (tolerance < np.where(far, 0.1 * np.abs(ends), chance * spread))).any():
            plain = np.abs(ends - [low, high, size, np.median(body)]) <= digit
            if (matches.any(axis=1) | plain.any(axis=1)).all():
                return count
    return 0


def could_be_sample(value: float, above: np.ndarray) -> bool:
    """Whether a value lies among those above it, and is none of their usual statistics."""
    above = above[np.isfinite(above)]
    if len(above) < 2 or not np.abs(np.append(above, value)).max() < 1e100:
        return False
    low, high, spread, size = above.min(), above.max(), above.std(ddof=1), len(above)
    statistics = [above.mean(), np.median(above), low, high, spread, above.std(), spread**2]
    statistics += [spread / size**0.5, above.sum(), size]
    digits = _last_digit(np.append(above[-20:], value))
    tolerance = min(digits[-1] / 2 + digits.min() / size**0.5, spread / 2)
    is_statistic = np.abs(value - np.array(statistics)).min() <= tolerance
    return bool(abs(value - (low + high) / 2) <= high - low and not is_statistic)


def _last_digit(values: np.ndarray) -> np.ndarray:
    """The place of each value's last digit: at most 1, where a double holds all the digits."""
    powers = [Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist()]
    places = 10.0 ** np.array(powers)
    return np.where(np.abs(values) < 2**53, np.minimum(places, 1), places)
