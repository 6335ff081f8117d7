"""Short runs of one chain without swaps, from which the warm-up learns."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from zipper_mpi.numerics.autocorrelation import slowest_time
from zipper_mpi.numerics.bias import Bias

from ..chain import Chain, Worker

PILOT_SAMPLES = 400
NO_MIXING = "the chain no longer mixes"


@dataclass
class Pilot:
    """One replica under one bias. Its state and stream advance in place."""

    worker: Worker
    chain: Chain
    bias: Bias
    state: np.ndarray
    stream: np.ndarray
    moves: int = 1  # between two samples
    tuning: np.ndarray = field(default_factory=lambda: np.zeros(0))  # empty until it is tuned

    def retune(self) -> None:
        previous = self.tuning if self.tuning.size else None
        self.tuning = self.chain.tune(self.bias, self.state, self.stream, previous)

    def sample(self, count: int, moves: int | None = None) -> np.ndarray:
        """The next `count` values, taken in pieces so that a request to stop is soon seen."""
        values = np.empty((count, 1))
        spacing = np.array([self.moves if moves is None else moves])
        block = self.state[None], self.stream[None], self.tuning[None], spacing
        done, piece = 0, 4
        while done < count:
            self.worker.check()
            began = time.monotonic()
            self.chain.advance(*block, values[done : done + piece])
            done += piece
            piece *= 8 if time.monotonic() - began < 0.02 else 1
        return values[:, 0]

    def settle(self, count: int = PILOT_SAMPLES) -> tuple[np.ndarray, str]:
        """Tune and run, with ever more moves a sample, until the samples are nearly independent.

        A drift shows as a long autocorrelation time, so this is also the burn-in. Returns the last
        samples, and what is wrong with them, if anything.
        """
        chain = self.chain
        while True:
            self.retune()
            self.sample(count // 8)
            chain.fault(self.state)
            values = self.sample(count)
            tau = slowest_time(values)
            if tau <= 5:
                break
            if self.moves >= chain.patience:
                return values, NO_MIXING
            self.moves = min(chain.patience, math.ceil(self.moves * min(tau / 3, 6)))
        return values, chain.fault(self.state)
