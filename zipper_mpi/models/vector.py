"""The paper's method for any model: a Metropolis chain on the uniform numbers xi.

Each entry is kept with its normal score z, xi = Phi(z). A move sets z' = sqrt(1 - s^2) z + s g for
some entries, with g a fresh normal number. That leaves the uniform distribution in detailed
balance, so the acceptance is min(1, e^(dW / theta)). With s = 1 the entry is redrawn. A small s
shifts it, by less the closer it is to 0 or 1, which is what the deep tails need.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..compiling import compiled, inlined
from ..errors import InputError, require
from ..streams import LANES, buffer_for, fill, generator_from, uniform
from .user import NOT_DETERMINISTIC, UserModel, not_finite, raised

# A state is: the value, a mark that an entry neared the end of floating point, all z, all xi.
VALUE, MARK, HEAD = 0, 1, 2
Z_LOW, Z_HIGH = -37.0, 7.3  # xi = 6e-300, and 1 - xi = 1.4e-13, where three digits are left
# A tuning is: the tilt, the entries of a redraw, s of a shift, and the chances of those two moves.
TILT, COUNT, SIZE, REDRAW_SHARE, SHIFT_SHARE = range(5)
REDRAW, SHIFT, NUDGE = range(3)
FINE, NOT_FINITE, CHANGED, OFF_LATTICE = range(4)


@inlined
def _cdf(z: float) -> float:
    return min(max(0.5 * math.erfc(-z / math.sqrt(2)), 1e-307), 1 - 2.0**-53)


@compiled
def _propose(
    state: np.ndarray, stream: np.ndarray, tuning: np.ndarray, trial: np.ndarray, xi: np.ndarray
) -> tuple[int, float]:
    """Fill `trial` and `xi`. Returns the kind of move, and ln of a uniform number to accept it."""
    n = len(xi)
    head = np.empty(LANES, np.uint64)
    fill(stream, head)
    choice, spread = uniform(head[0]), uniform(head[1])
    if choice < tuning[REDRAW_SHARE]:
        kind, count, size = REDRAW, int(tuning[COUNT] + 0.5), 1.0
    elif choice < tuning[REDRAW_SHARE] + tuning[SHIFT_SHARE]:
        kind, count, size = SHIFT, n, min(1.0, tuning[SIZE] * (0.5 + spread))
    else:  # one entry, by any s from the shift's to 1, for entries of unequal influence
        kind, count, size = NUDGE, 1, tuning[SIZE] ** spread
    words = buffer_for(2 * count + 1)
    fill(stream, words)
    for i in range(len(state)):
        trial[i] = state[i]
    kept, normal, spare = math.sqrt(1 - size * size), 0.0, 0.0
    for j in range(count):
        if j % 2:
            normal = spare
        else:
            radius = math.sqrt(-2 * math.log(uniform(words[j])))
            angle = 2 * math.pi * uniform(words[j + 1])
            normal, spare = radius * math.cos(angle), radius * math.sin(angle)
        i = j if count == n else int(uniform(words[count + 1 + j]) * n)
        z = trial[HEAD + i] = kept * trial[HEAD + i] + size * normal
        trial[HEAD + n + i] = _cdf(z)
        if not Z_LOW < z < Z_HIGH:
            trial[MARK] = 1
    for i in range(n):  # a copy, as the model may write to its argument
        xi[i] = trial[HEAD + n + i]
    return kind, math.log(uniform(head[2]))


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def _driver(work: Any, unit: float, lattice: bool) -> Callable[..., tuple[int, float]]:
    """The loop around `work`, written so that it runs both compiled and as plain Python."""

    def advance(
        states: np.ndarray,
        streams: np.ndarray,
        tunings: np.ndarray,
        moves: np.ndarray,
        values: np.ndarray,
        tally: np.ndarray,
        trial: np.ndarray,
        xi: np.ndarray,
    ) -> tuple[int, float]:
        for rung in range(len(states)):
            state, stream, tuning = states[rung], streams[rung], tunings[rung]
            _copy(state[HEAD + len(xi) :], xi)
            again = work(xi) / unit
            if not math.isfinite(again):
                return NOT_FINITE, again
            if math.isnan(state[VALUE]):
                state[VALUE] = np.rint(again) if lattice else again
            if abs(again - state[VALUE]) > (0.5 if lattice else 1e-9 * (1 + abs(again))):
                return CHANGED, again
            for sample in range(len(values)):
                for _ in range(moves[rung]):
                    kind, log_coin = _propose(state, stream, tuning, trial, xi)
                    value = work(xi) / unit
                    if not math.isfinite(value):
                        return NOT_FINITE, value
                    if lattice:
                        whole = np.rint(value)
                        if abs(value - whole) > 1e-6 + 1e-12 * abs(whole) or abs(whole) > 2.0**53:
                            return OFF_LATTICE, value
                        value = whole
                    change = value - state[VALUE]
                    tally[kind, 0] += 1
                    if log_coin < tuning[TILT] * change:
                        tally[kind, 1] += 1
                        tally[kind, 2] += min(abs(change), 1e150) ** 2
                        trial[VALUE] = value
                        _copy(trial, state)
                values[sample, rung] = state[VALUE]
        return FINE, 0.0

    return advance


class VectorChain:
    """The chain of a user's model. `not_compiled` says why it runs as plain Python, if it does."""

    bounds = (-math.inf, math.inf)

    def __init__(self, model: UserModel) -> None:
        self.size = model.n_random
        self.lattice = model.work_unit is not None
        self.unit = float(model.work_unit or 1)
        self.patience = 1000 + 20 * self.size
        work, self.not_compiled = model.compile()
        driver = _driver(work, self.unit, self.lattice)
        self._advance = driver if self.not_compiled else numba.njit(driver)
        self._tally = np.zeros((3, 3))  # for each kind of move: tried, accepted, squared change
        self._scratch = np.empty(HEAD + 2 * self.size), np.empty(self.size)

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """Random numbers, or all of them within 3e-7 of 0 or of 1."""
        z = (
            np.full(self.size, 5.0 * side)
            if side
            else generator_from(stream).normal(size=self.size)
        )
        return np.concatenate([[math.nan, 0], z, [math.erfc(-x / math.sqrt(2)) / 2 for x in z]])

    def tune(self, tilt: float, state: np.ndarray, stream: np.ndarray) -> np.ndarray:
        """Aim at acceptances of 40 % (redraws) and 30 % (shifts); favour what moves W fastest."""
        tuning = np.array([tilt, math.sqrt(self.size), 0.3, 0.45, 0.45])

        def tried(moves: int) -> tuple[np.ndarray, np.ndarray]:
            self._tally[:] = 0
            self.advance(
                state[None], stream[None], tuning[None], np.array([moves]), np.empty((1, 1))
            )
            tries = np.maximum(self._tally[:, 0], 1)
            return self._tally[:, 1] / tries, self._tally[:, 2] / tries

        for batch in range(24):
            accepted, gain = tried(60)[0], 3 / (1 + max(0, batch - 10) / 2)
            count = tuning[COUNT] * math.exp(gain * (accepted[REDRAW] - 0.4))
            tuning[COUNT] = min(max(count, 1), self.size)
            tuning[SIZE] = min(tuning[SIZE] * math.exp(gain * (accepted[SHIFT] - 0.3)), 1)
        tuning[[REDRAW_SHARE, SHIFT_SHARE]] = 1 / 3
        speeds = tried(600)[1] / (1 + 3 * np.array([tuning[COUNT], self.size, 1]) / self.size)
        if speeds.max() > 0:
            merit = (speeds / speeds.max()) ** 2
            tuning[[REDRAW_SHARE, SHIFT_SHARE]] = (0.08 + 0.76 * merit / merit.sum())[:2]
        return tuning

    def advance(self, *block: np.ndarray) -> None:
        try:
            with np.errstate(all="ignore"):
                outcome, value = self._advance(*block, self._tally, *self._scratch)
        except (Exception, SystemExit) as error:
            raise raised(error) from None
        require(outcome != CHANGED, NOT_DETERMINISTIC)
        if outcome == NOT_FINITE:
            raise InputError(not_finite(value * self.unit))
        if outcome == OFF_LATTICE:
            raise InputError(
                f"--model: work(xi) returned {value * self.unit:g}, which is not a whole multiple "
                f"of WORK_UNIT = {self.unit:g} (up to 2^53)"
            )

    def strain(self, state: np.ndarray) -> str:
        marked, state[MARK] = state[MARK], 0
        return "entries of xi come closer to 0 or 1 than floating point resolves" if marked else ""
