"""Other programs' files become rungs."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.text.decoding import PathLike
from zipper_mpi.text.tables.columns import Column, histogram, series
from zipper_mpi.text.tables.reading import read_table
from zipper_mpi.text.tables.table import Table, place

from ..gluing.burn_in import burn_in
from ..gluing.rungs import FEWEST_SAMPLES, Rung
from .manifest import Entry, read_manifest
from .spikes import is_second_peak, spike_problem, spikes
from .wide import is_table, read_wide


@dataclass
class Input:
    entry: Entry
    rung: Rung
    burn_in: int = 0
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def load_inputs(source: PathLike, sign: int, column: int | None, counts: bool) -> list[Input]:
    """The inputs of a manifest, or of a table whose header gives each column's theta."""
    wide = is_table(source)
    entries, table = read_wide(source) if wide else (read_manifest(source), None)
    require(
        counts or not (wide and column), f"--column does not apply: {source} names its own columns"
    )
    columns: list[Column] = []
    used: set[tuple[Path, int]] = set()
    names: set[str] = set()
    for entry in entries:
        chosen = entry.column or column
        if table is None or not (wide or table.path == entry.path):
            table = read_table(entry.path, 2 if counts or chosen not in (None, 1) else 1)
        index = table.choose(chosen or (table.numeric[0] + 1 if counts and table.numeric else None))
        require((entry.path, index) not in used, f"{source}: {entry.name} is listed twice")
        used.add((entry.path, index))
        if entry.column is None and table.names:
            _require_same_order(table, index, names)
        if not counts:
            columns.append(series(table, index))
        elif wide:
            values = table.choose(column or 1)
            require(values != index, f"{source} needs a column of values before those of counts")
            columns.append(histogram(table, values, index))
        else:
            columns.append(histogram(table, index, table.choose(index + 2)))
    return [
        _input(entry, sign, one, [other.values for other in columns if other is not one])
        for entry, one in zip(entries, columns, strict=True)
    ]


def _require_same_order(table: Table, index: int, names: set[str]) -> None:
    """`names` are those that earlier files gave to the column. This one's is added."""
    if table.name(index) not in names:
        for name in names.intersection(table.names):
            raise InputError(
                f"{table.path} has {name!r} in column {table.names.index(name) + 1}, not "
                f"{index + 1}; give each file's column in the manifest, under the name 'column'"
            )
    names.add(table.name(index))


def _input(entry: Entry, sign: int, column: Column, others: list[np.ndarray]) -> Input:
    values, tilt, theta = column.values, sign / entry.theta, f"{entry.theta:.9g}"
    size = len(values) if column.counts is None else column.counts.sum(dtype=float)
    require(
        size >= FEWEST_SAMPLES, f"{entry.name} has {size:g} samples; {FEWEST_SAMPLES} are the least"
    )
    if column.counts is not None:
        return Input(entry, Rung(Bias(tilt), theta, values, column.counts), notes=column.notes)
    require(
        (np.diff(values) > 0).mean() < 0.99,
        f"{entry.name}: the values only rise, like a time or a histogram's bins; "
        "choose another --column, or add --counts",
    )
    start, problems = burn_in(values), []
    found = start + spikes(values[start:])
    found = found[found != np.arange(len(found))]  # a series may start anywhere
    bulk = np.delete(values, found)[start:]
    found = np.array([i for i in found if not is_second_peak(values[i], bulk, others)], int)
    if len(found):
        values = np.delete(values, found)
        start = burn_in(values)
        where = place(column.path, column.lines[found])
        problems.append(spike_problem(where, column.values[found], values[start:]))
    return Input(entry, Rung(Bias(tilt), theta, values[start:]), start, column.notes, problems)
