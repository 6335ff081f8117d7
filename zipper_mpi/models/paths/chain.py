"""The chain on paths: every move draws a new one, independent of the last.

The filter costs as much as dozens of paths, so each rung's next paths are drawn ahead and kept in
a stock. A path is a function of the tilt and of two words of the stream, a key and a running
number. The stock therefore only saves time: it is never stored or sent, and its size and history
cannot change a sample.
"""

from typing import NamedTuple

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.types import Stop
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.streams import generator_from

from .drawing import draw_paths
from .filtering import STRIP, arrivals_of, run_filter
from .process import AHEAD, Process

KEY, NUMBER = 0, -1  # in a stream. The last word is a counter, so counting on keeps it valid.
SHELVES = 90  # at least, so that a ladder is stocked even if its rungs come one at a time


class Tables(NamedTuple):
    """The process, and room for one filter."""

    first: np.ndarray
    gains: np.ndarray
    arrivals: np.ndarray
    filters: np.ndarray
    doubtful: np.ndarray


class Stock(NamedTuple):
    """Paths that were drawn ahead, on a shelf for each key. Each array has a row for each shelf."""

    keys: np.ndarray
    tilts: np.ndarray  # NaN on an empty shelf
    numbers: np.ndarray  # of the shelf's first path
    used: np.ndarray  # the call that last took from it
    paths: np.ndarray  # (shelves, AHEAD, steps)
    values: np.ndarray  # (shelves, AHEAD)


@inlined
def _shelf_of(key: np.uint64, keys: np.ndarray, used: np.ndarray) -> int:
    """The shelf that has this key, or else the one that has been idle longest."""
    for shelf in range(len(keys)):
        if keys[shelf] == key:
            return shelf
    return int(used.argmin())


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    tilts: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    tables: tuple[np.ndarray, ...],
    stock: tuple[np.ndarray, ...],
) -> None:
    first, gains, arrivals, filters, doubtful = tables
    keys, shelf_tilts, numbers, used, paths, path_values = stock
    steps, now = len(arrivals), used.max() + 1
    for rung in range(len(states)):
        state, stream, tilt, key = states[rung], streams[rung], tilts[rung], streams[rung, KEY]
        shelf = _shelf_of(key, keys, used)
        used[shelf] = now
        for sample in range(len(values)):
            value = np.nan
            if moves[rung]:  # of several independent draws only the last would count
                # Rungs count in step, so all ranks restock in one round and none waits for another.
                place = stream[NUMBER] % np.uint64(paths.shape[1])
                number = stream[NUMBER] - place
                stream[NUMBER] += np.uint64(1)
                if keys[shelf] != key or shelf_tilts[shelf] != tilt or numbers[shelf] != number:
                    run_filter(tilt, first, gains, arrivals, filters, doubtful)
                    drawn = paths[shelf], path_values[shelf]
                    draw_paths(key, number, gains, arrivals, filters, doubtful, *drawn)
                    keys[shelf], shelf_tilts[shelf], numbers[shelf] = key, tilt, number
                path, value = paths[shelf, place], path_values[shelf, place]
                if np.isnan(value):
                    state[steps] = 1
                else:
                    for m in range(steps):
                        state[m] = path[m]
            if np.isnan(value):  # the old path stays
                value = 0.0
                for m in range(steps - 1, -1, -1):
                    value += gains[min(m, len(gains) - 1), state[m]]
            values[sample, rung] = value


class PathKernel(Kernel):
    """The state is the length at each step, and a mark that a doubtful path was refused."""

    max_thinning = 100

    def __init__(
        self, process: Process, unit: float, lattice: bool, precision: type = np.float64
    ) -> None:
        self.process, self.unit, self.lattice = process, unit, lattice
        self.bounds = process.bounds
        self._length_type = np.min_scalar_type(process.size - 1)
        arrivals = arrivals_of(process, precision)
        filters = np.zeros((process.steps, arrivals.shape[1] * STRIP + 2 * process.reach))
        doubtful = np.zeros((process.steps, process.size), bool)
        self._tables = Tables(process.first, process.gains, arrivals, filters, doubtful)
        self._stock = self._empty_stock(SHELVES)

    def _empty_stock(self, shelves: int) -> Stock:
        return Stock(
            keys=np.zeros(shelves, np.uint64),
            tilts=np.full(shelves, np.nan),
            numbers=np.zeros(shelves, np.uint64),
            used=np.zeros(shelves, np.int64),
            paths=np.empty((shelves, AHEAD, self.process.steps), self._length_type),
            values=np.empty((shelves, AHEAD)),
        )

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A path that rests at the least, a random or the greatest length."""
        size = self.process.size
        length = (size - 1) * (side > 0) if side else generator_from(stream).integers(size)
        return np.append(np.full(self.process.steps, length), 0).astype(np.int32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        return np.array([bias.tilt], float)

    def tilts(self, tunings: np.ndarray) -> np.ndarray:
        """The tilt behind each of the tunings."""
        return tunings.ravel()

    def step(self, *block: np.ndarray) -> None:
        states, streams, tunings, moves, values = block
        if len(states) > len(self._stock.keys):
            self._stock = self._empty_stock(len(states) + 8)
        tables, stock = tuple(self._tables), tuple(self._stock)
        _advance(states, streams, self.tilts(tunings), moves, values, tables, stock)

    def fault(self, states: np.ndarray) -> Stop:
        marked, states[:, -1] = states[:, -1].any(), 0
        return Stop.UNDERFLOW if marked else Stop.NOT_YET

    def kept(self, states: np.ndarray) -> np.ndarray:
        """The free length at each step, shape (n, steps), for states of shape (n, steps + 1)."""
        return states[:, :-1].astype(self._length_type)
