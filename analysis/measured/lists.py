"""Lists of measured work values as input."""

from dataclasses import dataclass

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.text.decoding import PathLike
from zipper_mpi.text.tables.columns import series
from zipper_mpi.text.tables.reading import read_table
from zipper_mpi.text.tables.table import place

from ..sources.spikes import spike_problem, spikes


@dataclass
class WorkList:
    values: np.ndarray
    notes: list[str]
    problems: list[str]


def read_work(path: PathLike, column: int | None) -> WorkList:
    table = read_table(path, column or 1)
    if column is None and len(table.numeric) == 2 and table.clock == table.numeric[0]:
        numbers = table.values[:, table.clock]
        if (np.isnan(numbers) | (numbers == np.rint(numbers))).mean() >= 0.9:
            column = table.numeric[1] + 1
            table.notes.append(
                f"{path}: the work is read from column {column}, after the numbering"
            )
    found = series(table, table.choose(column))
    values, problems = found.values, []
    require(len(values) >= 2, f"{path} holds one work value; give one on each line, 2 at the least")
    steps = np.diff(values)
    require(
        len(values) < 5 or not (steps[0] > 0 and np.allclose(steps, steps[0], atol=0)),
        f"{path}: the values rise in equal steps, like a numbering; choose another --column",
    )
    if len(wild := spikes(values)):
        values = np.delete(values, wild)
        problems.append(spike_problem(place(path, found.lines[wild]), found.values[wild], values))
    return WorkList(values, found.notes, problems)
