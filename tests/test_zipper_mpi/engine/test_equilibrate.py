"""Placed rungs are brought to equilibrium by all ranks, and a stop leaves no trace of it."""

from copy import deepcopy

import numpy as np
import pytest
from helpers import LIMIT, differences
from toys import Alone, NormalKernel, new_run

from zipper_mpi.engine.equilibrate import compare_starts, equilibrate
from zipper_mpi.engine.parameters import POPULATION
from zipper_mpi.engine.types import Rung
from zipper_mpi.numerics.bias import Bias


class Slow(NormalKernel):
    """Its tau is 1 without a bias, and 19 with one."""

    def memory(self, tilts):
        return 0.9 * (tilts != 0)


class Counting(Alone):
    """Ranks in one process. It counts the moves of each, and loses a task of one slice."""

    def __init__(self, size, lost=-1):
        super().__init__(Slow())
        self.size, self.shares, self.lost, self.slices = size, np.zeros(size), lost, 0

    def map(self, function, tasks):
        results = []
        for number, task in enumerate(tasks):
            before = self.kernel.moves
            results.append(function(self, task))
            self.shares[number % self.size] += self.kernel.moves - before
        self.slices += 1
        return [*results[:-1], None] if self.slices - 1 == self.lost else results


def equilibrated(executor, independent=POPULATION.measured):
    """The second rung starts twenty standard deviations from where it belongs."""
    rungs = [Rung(Bias(tilt), states=np.zeros((4, 1))) for tilt in (0.0, 20.0)]
    list(equilibrate(new_run(executor.kernel, 1), executor, rungs, independent))
    return rungs


def test_a_rung_forgets_its_start_and_learns_its_tau():
    def score(rung):
        return abs(rung.values.mean() - 20) * np.sqrt(POPULATION.measured)

    flat, tilted = equilibrated(Counting(1))
    assert flat.met and tilted.met and score(tilted) < LIMIT
    # A sum over a window of 3 tau has a relative variance of 12 tau / n (Sokal 1997).
    assert abs(np.log(tilted.tau / 19)) < 2 * np.sqrt(12 / POPULATION.measured)
    hasty = Counting(1)
    hasty.kernel.max_thinning, hasty.kernel.memory = 1, lambda tilts: 0.99 * (tilts != 0)
    assert score(unsettled := equilibrated(hasty)[1]) > LIMIT and not unsettled.met


def test_eight_ranks_share_an_expensive_rung_and_a_cheap_one():
    alone, eight = Counting(1), Counting(8)
    assert not differences(equilibrated(alone), equilibrated(eight))
    assert np.all(eight.shares == alone.shares[0] / 8)


@pytest.mark.parametrize("lost", range(2))
def test_a_lost_comparison_of_starts_is_made_again(lost):
    rungs, runs = equilibrated(Counting(1)), [new_run(Slow(), 1), new_run(Slow(), 1)]
    copies = deepcopy(rungs)
    list(compare_starts(runs[0], Counting(1), rungs))
    list(compare_starts(runs[1], Counting(1, lost), copies))
    assert all(rung.met for rung in rungs) and not differences([runs[0], rungs], [runs[1], copies])
