"""The numbers of a data file, and its columns as samples or as a histogram.

Each sample counts once. So totals below a column are left out, and so are rows that a program wrote
twice because it went back to a checkpoint. A note names every line that is left out.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np

from zipper_mpi.errors import InputError, require

from .files import PathLike
from .lines import cell_number

WINDOW = 6  # the shortest repeat that is noticed without a clock
SAME = 1e-3  # values within this share of their spread are equal, as a restart may round anew
CHANCE = 1e-3  # that independent rows pass for a repeat
FEWEST_TO_COMPARE = 8
MOST_SUMMARY_ROWS = 8


@dataclass
class Table:
    path: PathLike
    values: np.ndarray  # (rows, columns); NaN where a cell holds no number
    lines: np.ndarray  # (rows,)
    names: list[str] = field(default_factory=list)  # of the columns, if there is a header
    cells: list[list[str]] | None = None  # as written; None if all are finite numbers
    notes: list[str] = field(default_factory=list)  # what was left out

    @cached_property
    def numeric(self) -> list[int]:
        """The columns, from 0, that hold numbers and not labels."""
        mostly = (~np.isnan(self.values[:1000])).mean(axis=0) >= 0.5
        return np.flatnonzero(mostly).tolist()

    @cached_property
    def clock(self) -> int | None:
        """The column, from 0, of the step or time: one that rises in nine rows out of ten."""
        if len(self.numeric) < 2 or len(self.values) < 3:
            return None
        named = [i for i in self.numeric if self.name(i).lower() in ("step", "time")]
        column = (named or self.numeric)[0]
        times = self.values[:, column]
        return column if (times[1:] > times[:-1]).mean() >= 0.9 else None

    def upright(self) -> "Table":
        """As one column, if all the values stand on one line. A label may lead them."""
        if len(self.values) > 1 or len(self.numeric) < 3:
            return self
        first = int(self.numeric[0] > 0)
        values = self.values[0, first:, None]
        cells = self.cells and [[cell] for cell in self.cells[0][first:]]
        return Table(self.path, values, self.lines.repeat(len(values)), [], cells, self.notes)

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def choose(self, column: int | str | None) -> int:
        """The index of a column given by its number from 1, or its name. None is the only one."""
        width, start = self.values.shape[1], f"(from line {self.lines[0]})"
        if isinstance(column, str):
            require(
                self.names.count(column) == 1, f"{self.path} has no single column named {column!r}"
            )
            column = self.names.index(column) + 1
        if column is None:
            named = f": {', '.join(self.names[:12])}" if self.names else ""
            require(
                len(self.numeric) <= 1,
                f"{self.path} has {width} columns {start}{named}; choose one with --column",
            )
            return self.numeric[0] if self.numeric else width - 1
        require(column <= width, f"{self.path} has no column {column}, only {width} {start}")
        return column - 1

    def length(self, column: int) -> int:
        """The rows down to the column's last cell. A table's columns may differ in length."""
        length = len(self.values)
        while self.cells and length > 1 and not self.cells[length - 1][column]:
            length -= 1
        return length

    def numbers(self, column: int, rows: np.ndarray) -> np.ndarray:
        """The column's values in these rows. A cell without a finite number is refused."""
        values = self.values[rows, column]
        for row in rows[~np.isfinite(values)][:1]:
            cell = self.cells[row][column] if self.cells else str(self.values[row, column])
            cell_number(self.path, self.lines[row], cell)
            raise InputError(f"{self.path}, line {self.lines[row]}: {cell!r} is not a number")
        return values


def place(path: PathLike, lines: np.ndarray | list[int]) -> str:
    """The file and the lines, as a message names them."""
    numbers = np.unique(lines)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:8]]
    more = f" and {sum(map(len, runs[8:]))} more" if runs[8:] else ""
    return f"{path}, line{'s' * (len(numbers) > 1)} {', '.join(shown)}{more}"


@dataclass
class Column:
    path: PathLike
    values: np.ndarray
    lines: np.ndarray
    notes: list[str]
    counts: np.ndarray | None = None


def series(table: Table, column: int) -> Column:
    """The samples in a column, counted from 0."""
    clock, notes = None if table.clock == column else table.clock, list(table.notes)
    rows = _rows_of_data(table, column, clock, notes)
    if clock is not None:
        again, shared = superseded(table.values[rows, clock], _limited(table, column, rows))
        if shared.any():
            where = place(table.path, table.lines[rows[shared]])
            notes.append(f"{where}: kept, as these steps come again with other values")
        why = "the same steps and values come again further down"
    else:
        again = _repeats(table, rows, table.numbers(column, rows))
        why = "they repeat earlier rows"
    if again.any():
        where = place(table.path, table.lines[rows[again]])
        notes.append(f"{where}: {again.sum():,} left out, as {why}")
    rows = rows[~again]
    return Column(table.path, _limited(table, column, rows), table.lines[rows], notes)


def histogram(table: Table, column: int, counted: int) -> Column:
    """The values in one column, and their counts in another."""
    notes = list(table.notes)
    rows = _rows_of_data(table, counted, column, notes, bins=True)
    values, counts = _limited(table, column, rows), table.numbers(counted, rows)
    lines = table.lines[rows]
    if (bad := (counts < 0) | (counts != np.rint(counts)) | (counts > 2**53)).any():
        where = place(table.path, lines[bad][:1])
        raise InputError(f"{where}: a count must be a whole number, not {counts[bad][0]:g}")
    if (again := seen_before(values)).any():
        where = place(table.path, lines[again])
        require(
            again.sum() < 3 or not seen_before(values + 1j * counts)[again].all(),
            f"{where} repeat earlier rows, counts and all; keep one copy",
        )
        notes.append(f"{where}: the value was listed before, so its counts are added up")
    return Column(table.path, values, lines, notes, counts.astype(np.int64))


def _limited(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    values = table.numbers(column, rows)
    if (huge := np.abs(values) >= 1e150).any():
        where = place(table.path, table.lines[rows[huge]])
        raise InputError(f"{where}: the value is beyond the limit of 1e150")
    return values


def _rows_of_data(
    table: Table, column: int, clock: int | None, notes: list[str], *, bins: bool = False
) -> np.ndarray:
    """The rows down to the column's end, less any totals that have no label."""
    length = end = table.length(column)
    if length < len(table.lines):
        notes.append(f"{place(table.path, table.lines[length:])}: column {column + 1} is empty")
    ticking, chance = False, 1e-3
    if clock is not None and length >= 3:
        floor = max(3, length - MOST_SUMMARY_ROWS)
        while table.cells and end > floor and not table.cells[end - 1][clock]:
            end -= 1
        for row in () if bins else range(end, length):
            if could_be_sample(table.values[row, column], table.values[:end, column]):
                end = row + 1
        first, second, third = table.values[end - 3 : end, clock].tolist()
        ticking = abs(third - 2 * second + first) < 0.01 * (second - first)
        # If the steps go on evenly, the last row is a sample. If they go back, it may well be a
        # total, so a looser match suffices.
        chance = 0 if ticking else 0.02 if third <= second else chance
    if not (bins and ticking):
        end -= summary_rows(table.values[:end, column], chance)
    if end < length:
        where = place(table.path, table.lines[end:length])
        notes.append(f"{where}: left out, as a total or other summary of the rows above")
    return np.arange(end)


def _repeats(table: Table, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    if table.cells and 0 not in table.numeric:
        labels = [table.cells[row][0] for row in rows]
        if 2 * len(set(labels)) >= len(labels):  # they name the rows, not groups of them
            return seen_before(np.array(["\t".join(table.cells[row]) for row in rows]))
    return echoes(values)


def superseded(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows come again further down, step and value; and which share only their step.

    A second molecule or run may be numbered like the first, and then some values agree by chance.
    So rows count as repeated only if too many agree in a row for chance, or if all of them agree.
    """
    if (times[1:] > times[:-1]).all():
        return np.zeros(len(times), bool), np.zeros(len(times), bool)
    later = seen_before(times[::-1])[::-1] & ~np.isnan(times)
    near = SAME * np.ptp(np.quantile(values, [0.3, 0.7]))
    order = np.lexsort((values, times))
    twins = (times[order[1:]] == times[order[:-1]]) & (np.diff(values[order]) <= near)
    lags = np.zeros(len(times), int)  # down to the row with the same step and value
    lags[np.minimum(order[:-1], order[1:])[twins]] = np.abs(np.diff(order))[twins]
    rest = np.sort(values[lags == 0])
    alike = np.searchsorted(rest, rest + near, "right") - np.searchsorted(rest, rest - near)
    chance, moves = alike.mean() / len(rest), np.diff(values, prepend=np.nan) != 0
    unlikely = later.sum() * chance ** _stretch_sums(lags, moves) < CHANCE
    again = (lags > 0) & (unlikely | (_stretch_sums(later, lags == 0) == 0))
    return again, later & ~again


def _stretch_sums(labels: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """For each row, the sum of the terms over the unbroken stretch of rows with its label."""
    stretch = np.append(0, np.cumsum(labels[1:] != labels[:-1]))
    return np.bincount(stretch, terms)[stretch]


def seen_before(values: np.ndarray) -> np.ndarray:
    seen = np.ones(len(values), bool)
    seen[np.unique(values, return_index=True)[1]] = False
    return seen


def echoes(values: np.ndarray) -> np.ndarray:
    """Which rows belong to a block that repeats the block before it, beyond any chance."""
    found, ordered = np.zeros(len(values), bool), np.sort(values)
    if (ordered[1:] == ordered[:-1]).sum() < WINDOW:
        return found
    codes = np.searchsorted(ordered, values).astype(np.uint64)
    keys = np.zeros(len(values) - WINDOW + 1, np.uint64)
    for shift in range(WINDOW):
        keys = keys * np.uint64(0x9E3779B97F4A7C15) + codes[shift : shift + len(keys)]
    order = np.argsort(keys, kind="stable")
    lags = np.zeros(len(keys), int)  # back to where the same window was last seen
    lags[order[1:]] = np.diff(order) * (keys[order[1:]] == keys[order[:-1]])
    starts = np.flatnonzero(np.diff(lags, prepend=-1))
    lengths = np.diff(starts, append=len(lags)) + WINDOW - 1
    blocks = (lags[starts] >= WINDOW) & (lengths >= lags[starts])
    starts, stops = starts[blocks], (starts + lengths)[blocks]
    for start, stop in zip(starts, stops, strict=True):
        found[start:stop] = True
    # A chain with few distinct values repeats itself by chance. Keep a block if chance explains it.
    moves = np.diff(values, prepend=np.nan) != 0
    returns = seen_before(values)[moves & ~found]
    chance = (returns.sum() + 1) / (len(returns) + 2)
    for start, stop in zip(starts, stops, strict=True):
        if len(values) * chance ** moves[start:stop].sum() > 1e-6:
            found[start:stop] = False
    return found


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
