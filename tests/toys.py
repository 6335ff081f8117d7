"""A kernel whose every answer is known, and a single rank, to run the sampler without a model."""

import math
from contextlib import nullcontext

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.main import sample_tails
from zipper_mpi.engine.samples import Goal, Method
from zipper_mpi.engine.types import Event, Run
from zipper_mpi.numerics.streams import generator_from


class NormalKernel(Kernel):
    """On a standard normal law. Its state is its value, and its tuning is its tilt."""

    unit, lattice, bounds, max_thinning = 1.0, False, (-math.inf, math.inf), 200
    moves = 0  # that it has made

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
        tilts, self.moves = tunings[:, 0], self.moves + moves.sum() * len(values)
        kept = self.memory(tilts) ** moves
        noise = np.array([generator_from(stream).normal(size=len(values)) for stream in streams])
        for row, fresh in zip(values, noise.T, strict=True):
            row[:] = tilts + kept * (states[:, 0] - tilts) + np.sqrt(1 - kept**2) * fresh
            states[:, 0] = row


class Alone:
    """Both the executor and its only worker."""

    size, most_calls = 1, math.inf

    def __init__(self, kernel):
        self.kernel = kernel

    def map(self, function, tasks):
        return [function(self, task) for task in tasks]

    def divide(self, function, task):
        return function(self, task)

    def slice_seconds(self, sent=0):
        return 1e9

    def check(self):
        pass

    def exchanger(self, below, above, boxes):
        return nullcontext()


def new_run(kernel, depth, seed=1, side="high", error=0.1):
    method = Method(depth=depth, side=side)
    known = {"unit": 1.0, "lattice": False, "ladders": kernel.ladders, "goal": Goal(error)}
    return Run(physics={}, method=method, depths=method.depths(1.0), entropy=seed, **known)


def searched(kernel, depth, seed=1):
    """A run on the high side whose ladder stands, as for --error."""
    run = new_run(kernel, depth, seed)
    assert Event.LADDER_STANDS in sample_tails(run, Alone(kernel))
    return run
