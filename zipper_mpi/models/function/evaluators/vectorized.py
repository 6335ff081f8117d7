"""The evaluator of a `work(xi)` that takes a row of `xi` for each state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zipper_mpi.errors import require

from ..failures import Interrupted, Unusable
from ..jit.coarse import COARSE
from ..limits.watch import watch
from ..program import Program
from .checked import FAILURES
from .work import WorkEvaluator

PADDING = 16  # BLAS treats the last few rows apart; with none left over, it rounds all alike
MOST_ROWS, MOST_ENTRIES = 1024, 10**6  # of a batch


class VectorizedEvaluator(WorkEvaluator):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.batch = PADDING * max(min(MOST_ROWS, MOST_ENTRIES // self.size) // PADDING, 1)

    def _batch(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        padded = np.concatenate([rows, rows[:1].repeat(-len(rows) % PADDING)])
        result = np.asarray(self.program.function(states[padded, -self.size :]))
        if (
            result.shape not in ((len(padded),), (len(padded), 1))
            or result.dtype.kind not in "fiub"
        ):
            raise Unusable(
                f"must return a real number for each of the {len(padded)} rows of xi, as "
                f"VECTORIZED is set, not the shape {result.shape} of {result.dtype}"
            )
        return result.ravel()[: len(rows)].astype(float)

    def apply(self, function: Callable[[Any], Any], state: np.ndarray) -> Any:
        if function is self.program.function:
            return self._batch(state[None], np.zeros(1, int))[0]
        return np.squeeze(function(state[None, -self.size :].copy()))

    def values(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(0)
        try:
            with np.errstate(all="ignore"):
                values = watch.run(self._batch, states, rows)
        except Interrupted:
            raise
        except FAILURES:  # the halves show which rows are to blame
            if len(rows) == 1:
                return super().values(states, rows)
            return np.concatenate([self.values(states, half) for half in np.array_split(rows, 2)])
        alone = ~np.isfinite(values) & (not self.rejects_failures)  # so that the failure is noted
        if (xi := states[rows, -self.size :]).max() > COARSE:
            alone |= xi.max(axis=1) > COARSE
        if alone.any():
            values[alone] = super().values(states, rows[alone])
        return np.where(np.isfinite(values), values, np.nan)

    def examine(self) -> None:
        super().examine()
        good = np.flatnonzero(np.isfinite(self.fingerprint[: self.typical]))
        states = np.array([self.typical_state(index) for index in good.tolist()])
        require(
            all(
                map(
                    self.is_close, self.values(states, np.arange(len(good))), self.fingerprint[good]
                )
            ),
            f"{self.NAME} gives a row a value that depends on the other rows; with VECTORIZED, "
            "sums and the like need axis=1",
        )

    def prepare(self) -> None:
        """It is not compiled: numpy is fast on a batch."""
