"""Other programs' files become rungs, without their burn-in and without faulty values."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.text.files import PathLike
from zipper_mpi.text.parsing import read_table
from zipper_mpi.text.table import Column, Table, histogram, place, series

from ..reweighting.rungs import FEWEST_SAMPLES, RungSamples
from .manifest import Entry, is_table, read_manifest, read_wide

MOST_SPIKES = 8
TAIL = 20  # the values from which the weight of the tail is estimated
LEAST_GAP = 4.0  # a spike is at least this many times as far from the median as all other values
CHANCE = 2e-4  # that a value of a power-law tail is taken for a spike


@dataclass
class Input:
    entry: Entry
    rung: RungSamples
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
    """Refuse a file whose columns are in another order than those of earlier files.

    `names` holds what those files call the chosen column. This file's name for it is added.
    """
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
        return Input(
            entry, RungSamples(Bias(tilt), theta, values, column.counts), notes=column.notes
        )
    require(
        (np.diff(values) > 0).mean() < 0.99,
        f"{entry.name}: the values only rise, like a time or a histogram's bins; "
        "choose another --column, or add --counts",
    )
    start, problems = burn_in(values), []
    found = start + spikes(values[start:])
    found = found[found != np.arange(len(found))]  # the first values may be a distant start
    bulk = np.delete(values, found)[start:]
    found = np.array([i for i in found if not is_second_peak(values[i], bulk, others)], int)
    if len(found):
        values = np.delete(values, found)
        start = burn_in(values)
        where = place(column.path, column.lines[found])
        problems.append(spike_problem(where, column.values[found], values[start:]))
    return Input(
        entry, RungSamples(Bias(tilt), theta, values[start:]), start, column.notes, problems
    )


def burn_in(series: np.ndarray) -> int:
    """How many samples to drop: none for a steady series, and at most half.

    The cut that minimises the standard error of the remaining mean (the MSER rule) is doubled for
    safety. Values are first clipped to the second half's range, so one outlier cannot move it.
    """
    n = len(series)
    late = series[n // 2 :]
    if n < 16:
        return 0
    low, high = np.quantile(late, [0.001, 0.999])
    width = high - low
    inside = (series >= late.min() - width / 2) & (series <= late.max() + width / 2)
    arrival = int(inside.argmax())
    if not width:
        return min(2 * arrival, n // 2)
    clipped = (np.clip(series, low, high) - (low + high) / 2) / width
    left = np.arange(n, 0, -1)
    sums, squares = (np.cumsum(power[::-1])[::-1] for power in (clipped, clipped**2))
    cut = int(((squares - sums**2 / left) / left**2)[: n // 2].argmin())
    if cut:  # keep a start that differs from the rest by no more than chance
        rest = clipped[cut:]
        error = rest.std() * np.sqrt(min(integrated_time(rest) / cut, 1 / 9))
        cut *= bool(abs(clipped[:cut].mean() - rest.mean()) > 3 * error)
    return min(2 * max(cut, arrival), n // 2)


def spikes(values: np.ndarray) -> np.ndarray:
    """The indices of values so far from all others that a fault is likelier than a tail.

    With distances d_1 >= d_2 >= ... from the median, k ln(d_k / d_k+1) is exponential in a
    power-law tail. Its mean is estimated from the next values, so a heavy tail needs a wider gap.
    """
    moves = np.diff(values, prepend=np.nan) != 0  # a chain that stays put makes one visit
    distances = np.abs(values[moves] - np.median(values))
    size = min(MOST_SPIKES + TAIL + 1, len(distances) // 2, int(np.count_nonzero(distances)))
    if size < 4:
        return np.zeros(0, int)
    top = np.argpartition(-distances, size - 1)[:size]
    top = top[np.argsort(-distances[top])]
    gaps = -np.diff(np.log(distances[top]))
    scaled = gaps * np.arange(1, size)
    for count in range(min(MOST_SPIKES, size // 3), 0, -1):
        rest = scaled[count : count + TAIL]
        limit = rest.sum() * (CHANCE ** (-1 / len(rest)) - 1)
        if gaps[count - 1] > np.log(LEAST_GAP) and scaled[count - 1] > limit:
            return np.flatnonzero(np.isin(moves.cumsum() - 1, top[:count]))
    return np.zeros(0, int)


def is_second_peak(value: float, bulk: np.ndarray, others: list[np.ndarray]) -> bool:
    """Whether another series often visits both the value and the bulk, but seldom the gap."""
    low, high = bulk.min(), bulk.max()
    edge = high if value > high else low
    reach = abs(value - edge) / 4
    for other in others:
        there, between = ((np.abs(other - x) < reach).sum() for x in (value, (value + edge) / 2))
        if min(there, ((low <= other) & (other <= high)).sum()) >= 10 + between:
            return True
    return False


def spike_problem(where: str, found: np.ndarray, rest: np.ndarray) -> str:
    return (
        f"{where}: {found[0]:.8g} is a spike, far from the other values ({rest.min():.6g} to "
        f"{rest.max():.6g}), and is left out; remove it if it is a fault, or else sample until "
        "such values are common"
    )
