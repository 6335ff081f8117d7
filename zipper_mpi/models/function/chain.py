"""The paper's method for any model: a Metropolis chain on its uniform numbers xi."""

import math

import numba
import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.streams import generator_from

from .moves import (
    AT_LIMIT,
    CENTRES,
    CHANGED,
    COUNT,
    HEAD,
    NOT_FINITE,
    OFF_LATTICE,
    REDRAW,
    REDRAW_SHARE,
    SEEN,
    SHIFT,
    SHIFT_SHARE,
    SIZE,
    driver,
)
from .program import NOT_DETERMINISTIC, Program, not_finite, raised


class VectorChain:
    """The chain of a user's model."""

    bounds = (-math.inf, math.inf)

    def __init__(self, model: Program) -> None:
        self.size = model.n_random
        self.lattice = model.work_unit is not None
        self.unit = float(model.work_unit or 1)
        self.patience = 500 + 20 * self.size
        work, reason = model.compile()
        self.remark = (
            reason and f"the model runs as plain Python, as numba cannot compile it: {reason}"
        )
        loop = driver(work, self.unit, self.lattice)
        self._advance = loop if reason else numba.njit(loop, nogil=True)
        self._tally = np.zeros((3, 3))  # for each kind of move: tried, accepted, squared change
        self._scratch = np.empty(HEAD + 2 * self.size), np.empty(self.size)

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """Random numbers, or all of them within 3e-7 of 0 or of 1."""
        z = (
            np.full(self.size, 5.0 * side)
            if side
            else generator_from(stream).normal(size=self.size)
        )
        return np.concatenate(
            [[math.nan, 0, 0, 0], z, [math.erfc(-x / math.sqrt(2)) / 2 for x in z]]
        )

    def tune(
        self, tilt: float, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """Learn where the bias holds each entry, size the moves, and favour the fastest kind.

        Shifts about c = 0 would need about (sigma_W / theta)^2 moves for one independent sample,
        thousands in a deep tail. About the right centres they need a few.
        """
        n = self.size
        fresh = np.concatenate([[tilt, math.sqrt(n), 0.3, 0, 0], np.zeros(n), np.ones(n)])
        tuning = fresh if previous is None else np.append(tilt, previous[1:])
        stride = self._size_moves(state, stream, tuning)
        for _ in range(0 if previous is None and tuning[SIZE] > 1.5 else 8):
            self._learn_centres(state, stream, tuning)
            before, stride = stride, self._size_moves(state, stream, tuning)
            if stride < 1.25 * before:
                break
        return tuning

    def _try(
        self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray, moves: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make some moves. For each kind: its acceptance, and its mean squared change of W."""
        self._tally[:] = 0
        self.advance(state[None], stream[None], tuning[None], np.array([moves]), np.empty((1, 1)))
        tries = np.maximum(self._tally[:, 0], 1)
        return self._tally[:, 1] / tries, self._tally[:, 2] / tries

    def _size_moves(self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray) -> float:
        """Aim at acceptances of 40 % for redraws and 30 % for shifts, and share out the moves.

        Returns the typical length of a shift.
        """
        n, shares = self.size, [REDRAW_SHARE, SHIFT_SHARE]
        tuning[shares] = 1 / 3
        for batch in range(10):
            accepted, gain = self._try(state, stream, tuning, 60)[0], 3 - batch / 5
            count = tuning[COUNT] * math.exp(gain * (accepted[REDRAW] - 0.4))
            tuning[COUNT] = min(max(count, 1), n)
            size = tuning[SIZE] * math.exp(gain * (accepted[SHIFT] - 0.3))
            tuning[SIZE] = min(max(size, 1e-6), 2)
        costs = 1 + 10 * np.array([tuning[COUNT], n, 1]) / n
        speeds = self._try(state, stream, tuning, 600)[1] / costs
        weights = 0.15 / costs + (speeds / max(speeds.max(), 1e-300)) ** 2
        tuning[shares] = weights[:2] / weights.sum()
        return float(tuning[SIZE] * tuning[CENTRES + n :].mean())

    def _learn_centres(self, state: np.ndarray, stream: np.ndarray, tuning: np.ndarray) -> None:
        """Set c and w from a run's samples."""
        n, snapshots = self.size, 60
        sums = np.zeros((2, 2, n))  # for each half of the run: of z, and of z^2
        for snapshot in range(snapshots):
            self._try(state, stream, tuning, 16 + min(n, 2000))
            z = state[HEAD : HEAD + n]
            sums[2 * snapshot // snapshots] += z, z * z
        means, squares = sums.swapaxes(0, 1) / (snapshots / 2)
        tuning[CENTRES : CENTRES + n] = _shrunk(means)
        variances, drift = np.maximum(squares - means**2, 0), np.mean((means[0] - means[1]) ** 2)
        # Too narrow a proposal traps the chain, so w errs on the wide side and shrinks slowly.
        widths = tuning[CENTRES + n :]
        widths[:] = np.maximum(np.sqrt(_shrunk(variances) + drift / 2), widths / 2)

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

    def fault(self, state: np.ndarray) -> str:
        often = state[AT_LIMIT] > 0.005 * state[SEEN]
        state[[AT_LIMIT, SEEN]] = 0
        return "entries of xi come closer to 0 or 1 than doubles resolve" if often else ""


def _shrunk(halves: np.ndarray) -> np.ndarray:
    """The mean of two estimates, drawn towards its average as far as its scatter is only noise."""
    estimate, noise = halves.mean(axis=0), np.mean((halves[0] - halves[1]) ** 2) / 4
    scatter = estimate.var()
    return estimate.mean() + (estimate - estimate.mean()) * (
        1 - noise / max(scatter, noise, 1e-300)
    )
