"""The paper's method for any model: a Metropolis chain on its uniform numbers xi."""

import math

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import generator_from

from . import kernel
from .layout import AT_LIMIT, HEAD, KINDS, MANY, SEEN, Z_HIGH, Z_LOW, fresh_tuning, parts, rows_for
from .native import NativeWork
from .program import NOT_DETERMINISTIC, Program
from .routes import RouteFinder
from .tuner import Tuner

_NO_SUMS = np.zeros((2, 0))


class VectorChain:
    """The chain of a user's model. It takes any bias."""

    bounds = (-math.inf, math.inf)

    def __init__(self, program: Program) -> None:
        self.program, self.size, self._native = program, program.n_random, NativeWork(program)
        self.lattice, self.unit = program.work_unit is not None, float(program.work_unit or 1)
        self.patience = 3000 + 20 * self.size
        reason = self._native.why_plain
        self.remark = reason and f"the model runs as plain Python, and not compiled: {reason}"
        self.tally, self.visits = np.zeros((KINDS, 4)), np.zeros(rows_for(self.size))
        self._notes = np.empty((2 * self.size, 3))
        self.tuner = Tuner(self)
        self.routes = RouteFinder(self) if rows_for(self.size) > 1 else None

    def with_windows(self) -> "VectorChain":
        return self

    def evaluate(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value, NaN where the model fails, and xi, for each row of normal scores."""
        xi = np.empty(scores.shape)
        with np.errstate(all="ignore"):
            return kernel.evaluate(self._native.address, scores, xi) / self.unit, xi

    def state_at(self, z: np.ndarray) -> np.ndarray:
        return np.concatenate([[math.nan, 0, 0, 0], z, self.evaluate(z[None].copy())[1][0]])

    def scores(self, state: np.ndarray) -> np.ndarray:
        return state[HEAD : HEAD + self.size]

    def kept(self, states: np.ndarray) -> np.ndarray:
        return states[:, HEAD + self.size :]

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """Random numbers, or all of them within 3e-7 of 0 or of 1."""
        if side:
            return self.state_at(np.full(self.size, 5.0 * side))
        return self.state_at(generator_from(stream).normal(size=self.size))

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        tuning = fresh_tuning(self.size) if previous is None else previous.copy()
        parts(tuning, self.size).bias[:] = bias
        self.tuner.tune(state, stream, tuning, afresh=previous is None and not bias.is_flat)
        return tuning

    def run(
        self,
        state: np.ndarray,
        stream: np.ndarray,
        tuning: np.ndarray,
        moves: int,
        samples: int = 1,
        sums: np.ndarray = _NO_SUMS,
    ) -> np.ndarray:
        """Advance one rung, and return its values."""
        values = np.empty((samples, 1))
        self.advance(state[None], stream[None], tuning[None], np.array([moves]), values, sums=sums)
        return values[:, 0]

    def advance(self, *block: np.ndarray, sums: np.ndarray = _NO_SUMS) -> None:
        model = self._native.address, self.unit, self.lattice
        with np.errstate(all="ignore"):
            outcome, rung, value = kernel.advance(
                *block, *model, self.tally, self.visits, self._notes, sums
            )
        if self._native.interruption:
            raise self._native.interruption
        if outcome == kernel.FINE:
            return
        xi = self.kept(block[0])[rung]
        plain = self.program.value(xi)  # raises what the function raises
        require(self.program.value(xi) == plain, NOT_DETERMINISTIC)
        require(outcome != kernel.CHANGED, NOT_DETERMINISTIC)
        self._require_agreement([xi])
        require(outcome == kernel.OFF_LATTICE, NOT_DETERMINISTIC)
        raise InputError(
            f"--model: work(xi) returned {value * self.unit:g}, which is not a whole multiple "
            f"of WORK_UNIT = {self.unit:g} (up to 2^53)"
        )

    def _require_agreement(self, inputs: list[np.ndarray]) -> None:
        for xi in [] if self._native.why_plain else inputs:
            require(
                self._native.agrees(xi),
                "--model: in the tail, work(xi) gives other values compiled than in Python; "
                "compiled integers wrap at 2^63, so use floats, or write COMPILE = False in the "
                "file, or else it takes randomness from outside xi",
            )

    def fault(self, state: np.ndarray) -> str:
        """It also compares compiled with plain Python, here and just beyond."""
        z = self.scores(state)
        if not self._native.why_plain:
            # Some entries take their neighbour's value, which repeats whatever is rare in them.
            copies = [np.where(np.arange(self.size) % 2 == odd, np.roll(z, 1), z) for odd in (0, 1)]
            beyond = [z * 1.3, z - 0.3, z + 0.3, *copies] if self.size <= MANY else []
            self._require_agreement(list(self.evaluate(np.clip([z, *beyond], Z_LOW, Z_HIGH))[1]))
        often = state[AT_LIMIT] > 0.005 * state[SEEN]
        state[[AT_LIMIT, SEEN]] = 0
        return "entries of xi come closer to 0 or 1 than doubles resolve" if often else ""
