"""The numbers of a data file, each with the line that it came from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.cells import cell_number
from zipper_mpi.text.decoding import PathLike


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
