"""Finite pulling speed: a Markov chain on whole trajectories L_0 .. L_(N_s - 1).

The n attempts between two steps are summed into one banded transition matrix. A move cuts the
trajectory at a random place, and draws each stretch again while the lengths at the cuts stay
fixed: a heat-bath update, by forward filtering and backward sampling. Its cost is proportional to
the stretch. Changing a few lengths at a time would take the square of the correlation time.
"""

import numpy as np

from ..compiling import compiled, inlined
from ..streams import buffer_for, fill, generator_from, uniform
from .base import ZipperChain
from .zipper import Zipper, hop_probabilities, length_probabilities

LONGEST_STRETCH = 1024
BUNDLE = 7  # diagonals added in one pass, which saves loads and stores of the sum
# Filter weights are raised to this floor, so that underflow cannot drop a trajectory unseen. A
# draw that touches the floor is rejected and reported; all other draws have their exact weight.
FLOOR = 1e-280


@compiled
def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product of two matrices stored by band: [L, reach + j] is the entry (L, L + j)."""
    size, reach_1, reach_2 = len(first), first.shape[1] // 2, second.shape[1] // 2
    reach = min(reach_1 + reach_2, size - 1)
    result = np.zeros((size, 2 * reach + 1))
    for start in range(size):
        for via in range(max(0, start - reach_1), min(size, start + reach_1 + 1)):
            low, high = max(0, via - reach_2), min(size, via + reach_2 + 1)
            weight = first[start, reach_1 + via - start]
            onward = second[via, reach_2 + low - via :]
            row = result[start, reach + low - start :]
            for end in range(high - low):
                row[end] += weight * onward[end]
    return result


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    if exponent == 1:
        return matrix
    half = _power(_product(matrix, matrix), exponent // 2)
    return _product(half, matrix) if exponent % 2 else half


@inlined
def _filter(before: np.ndarray, arrivals: np.ndarray, after: np.ndarray) -> None:
    """after[L] = sum_d arrivals[d, L] before[L + d], where `before` includes its margins."""
    u = np.uint64
    after[:] = 0
    for d in range(0, len(arrivals), BUNDLE):
        for length in range(len(after)):
            total = after[length]
            for j in range(BUNDLE):
                total += arrivals[u(d + j), length] * before[u(length + d + j)]
            after[length] = total


@inlined
def _pick(weights: np.ndarray, count: int, word: np.uint64) -> int:
    """An index below `count`, drawn by weight; -1 if all weights vanish."""
    total = 0.0
    for i in range(count):
        total += weights[i]
        weights[i] = total
    level, below = uniform(word) * total, 0
    for i in range(count):
        below += weights[i] <= level
    return below if below < count else -1


@compiled
def _redraw(
    path: np.ndarray,
    first: int,
    end: int,
    bias: np.ndarray,
    arrivals: np.ndarray,
    words: np.ndarray,
    filters: np.ndarray,
) -> bool:
    """Draw path[first:end] again, given its neighbours. False if a weight was out of range."""
    steps, diagonals, size = arrivals.shape
    reach = (filters.shape[1] - size - BUNDLE) // 2
    floors = np.empty(end - first)
    filters[0] = 0
    filters[0, reach + (path[first - 1] if first else 0)] = 1
    for m in range(first, end):
        now = filters[m - first + 1, reach : reach + size]
        if m:
            _filter(filters[m - first], arrivals[m], now)
        else:
            now[:] = arrivals[0, 0]
        # Positive doubles sort as their bits do, and a maximum of integers vectorises.
        bits, largest = now.view(np.int64), np.int64(0)
        for length in range(size):
            now[length] *= bias[length]
        for length in range(size):
            largest = max(largest, bits[length])
        peak = np.int64(largest).view(np.float64)
        if peak < 1e-300:
            return False
        scale, floor = 1 / peak, max(FLOOR, 1e-305 / peak)
        for length in range(size):
            weight = now[length] * scale
            now[length] = weight if weight > floor else floor
        floors[m - first] = floor

    drawn, weights = path.copy(), np.empty(max(size, diagonals))
    for m in range(end - 1, first - 1, -1):
        row = filters[m - first + 1]
        if m == steps - 1:
            weights[:size] = row[reach : reach + size]
            lowest, choice = 0, _pick(weights, size, words[m])
        else:
            following = np.uint64(drawn[m + 1])
            for d in range(2 * reach + 1):
                weights[d] = arrivals[m + 1, d, following] * row[following + np.uint64(d)]
            lowest, choice = drawn[m + 1] - reach, _pick(weights, 2 * reach + 1, words[m])
        drawn[m] = lowest + choice
        if choice < 0 or row[reach + drawn[m]] == floors[m - first]:
            return False
    path[first:end] = drawn[first:end]
    return True


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    arrivals: np.ndarray,
    filters: np.ndarray,
) -> None:
    steps, stretch = len(arrivals), len(filters) - 1
    words = buffer_for(steps + 1)
    for rung in range(len(states)):
        path = states[rung, :steps]
        for sample in range(len(values)):
            for _ in range(moves[rung]):
                fill(streams[rung], words)
                first, end = 0, int(uniform(words[-1]) * (stretch + 1))
                while first < steps:
                    end = min(end, steps)
                    if not _redraw(path, first, end, tunings[rung], arrivals, words, filters):
                        states[rung, steps] = 1
                    first, end = end + 1, end + 1 + stretch
            values[sample, rung] = path.astype(np.int64).sum()


class TrajectoryChain(ZipperChain):
    """The state is the N_s free lengths, and a mark that a weight fell out of range."""

    patience = 100

    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        assert zipper.moves_per_step
        size, reach = zipper.sites + 1, min(zipper.moves_per_step, zipper.sites)
        # arrivals[m, d, L] is the chance of L_m = L after L_(m-1) = L + d - reach.
        # Step 0 has no predecessor: its first row holds the equilibrium distribution.
        self.arrivals = np.zeros((zipper.steps, -(-(2 * reach + 1) // BUNDLE) * BUNDLE, size))
        self.arrivals[0, 0] = length_probabilities(zipper, zipper.f_start)
        offsets = np.arange(2 * reach + 1)[:, None]
        for table, force in zip(self.arrivals[1:], zipper.forces[1:], strict=True):
            matrix = _power(hop_probabilities(zipper, force), zipper.moves_per_step)
            matrix = np.pad(matrix, ((reach, reach), (0, 0)))
            table[: len(offsets)] = matrix[np.arange(size) + offsets, 2 * reach - offsets]
        self.filters = np.zeros((min(zipper.steps, LONGEST_STRETCH) + 1, size + 2 * reach + BUNDLE))

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A trajectory that rests at one length, as the dynamics allow."""
        length = self.first_lengths(side, 1, generator_from(stream))[0]
        return np.append(np.full(self.zipper.steps, length), 0).astype(np.int32)

    def tune(self, tilt: float, state: np.ndarray, stream: np.ndarray) -> np.ndarray:
        """e^(tilt L) for each L, scaled so that as few as possible underflow."""
        logs = tilt * np.arange(self.zipper.sites + 1)
        return np.exp(logs - logs.max() + min(600, np.ptp(logs) / 2))

    def advance(self, *block: np.ndarray) -> None:
        _advance(*block, self.arrivals, self.filters)

    def strain(self, state: np.ndarray) -> str:
        marked, state[-1] = state[-1], 0
        return "the trajectories' weights leave the range of floating point" if marked else ""
