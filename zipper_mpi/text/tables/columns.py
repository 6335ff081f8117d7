"""A table's column as samples or as a histogram, with each row counted once."""

from dataclasses import dataclass

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.decoding import PathLike

from .endings import MOST_SUMMARY_ROWS, could_be_sample, summary_rows
from .restarts import echoes, seen_before, superseded
from .table import Table, place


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
        # A clock that ticks on speaks for a sample, and one that goes back for a summary.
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
