"""A chain whose every answer is known, and a team of one, to run the sampler without a model."""

import math
from contextlib import nullcontext

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.search import search
from zipper_mpi.engine.types import Goal, Run
from zipper_mpi.numerics.streams import generator_from
from zipper_mpi.settings.options import Method


class NormalKernel(Kernel):
    """On a standard normal law. Its state is its value, and its tuning is its tilt."""

    unit, lattice, bounds, max_thinning = 1.0, False, (-math.inf, math.inf), 200

    def memory(self, tilts):
        """The correlation that one move leaves."""
        return 0 * tilts

    def kept(self, states):
        return states

    def init(self, side, stream):
        return np.array([100.0 * side or generator_from(stream).normal()])

    def tune(self, bias, state, stream, previous=None):
        return np.array([bias.tilt], float)

    def step(self, states, streams, tunings, moves, values):
        tilts = tunings[:, 0]
        kept = self.memory(tilts) ** moves
        noise = np.array([generator_from(stream).normal(size=len(values)) for stream in streams])
        for row, fresh in zip(values, noise.T, strict=True):
            row[:] = tilts + kept * (states[:, 0] - tilts) + np.sqrt(1 - kept**2) * fresh
            states[:, 0] = row


class Alone:
    """Both the team and its only worker."""

    size, most_calls = 1, math.inf

    def __init__(self, chain):
        self.kernel = chain

    def map(self, function, tasks):
        return [function(self, task) for task in tasks]

    def slice_seconds(self, sent=0):
        return 1e9

    def check(self):
        pass

    def exchanger(self, below, above, boxes):
        return nullcontext()


def searched(chain, depth, seed=1):
    """A run on the high side whose ladder stands, as for --error."""
    method = Method(depth=depth, side="high")
    run = Run({}, method, 1, seed, 1.0, False, families=chain.families, goal=Goal(0.1))
    list(search(run, Alone(chain), chain))
    return run
