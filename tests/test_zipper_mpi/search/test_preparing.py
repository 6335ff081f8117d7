"""The preparation of placed rungs is shared out by cost, and a stop leaves no trace of it."""

from copy import deepcopy

import numpy as np
import pytest
from toys import Alone

from zipper_mpi.engine.population import independent_draws, streams_for
from zipper_mpi.engine.preparing import Site, prepare
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.model import FunctionModel
from zipper_mpi.numerics.bias import Bias


class Counting(Alone):
    """A team in one process. It counts each rank's calls, and loses a task of one deal."""

    def __init__(self, chain, calls, size, lost=-1):
        super().__init__(chain)
        self.size, self.shares = size, np.zeros(size)
        self.calls, self.lost, self.deals = calls, lost, 0

    def map(self, function, tasks):
        results = []
        for number, task in enumerate(tasks):
            before = len(self.calls)
            results.append(function(self, task))
            self.shares[number % self.size] += len(self.calls) - before
        self.deals += 1
        return [*results[:-1], None] if self.deals - 1 == self.lost else results


@pytest.fixture
def setting():
    calls = []

    def work(xi):
        calls.append(1)
        return xi.sum()

    given = {"model": work, "n_random": 3}
    with until_the_job_ends:
        chain = FunctionModel.from_flags(given).kernel("paper", given)
        sites = []
        for number, tau in enumerate((1.0, 11.0)):  # so the second makes three times the moves
            one = independent_draws(chain, streams_for(8, number))
            chains = one.states, one.streams, one.tuning
            sites.append(Site(True, Bias(0.0), *chains, tau, True, np.zeros((3, 100))))
        yield chain, calls, sites


def same(sites, others):
    pairs = zip(sites, others, strict=True)
    fields = (zip(vars(a).values(), vars(b).values(), strict=True) for a, b in pairs)
    return all(np.array_equal(x, y, equal_nan=True) for one in fields for x, y in one)


def test_eight_ranks_share_a_dear_rung_and_a_cheap_one(setting):
    chain, calls, sites = setting
    alone, executor = Counting(chain, calls, 1), Counting(chain, calls, 8)
    assert same(
        prepare(sites, alone, chain.max_thinning), prepare(sites, executor, chain.max_thinning)
    )
    assert (
        executor.shares.max() < alone.shares[0] / 5
    )  # a rank for each rung would have three quarters


@pytest.mark.parametrize("lost", range(3))
def test_a_stop_in_any_deal_leaves_the_rungs_as_they_were(setting, lost):
    chain, calls, sites = setting
    before = deepcopy(sites)
    assert prepare(sites, Counting(chain, calls, 3, lost), chain.max_thinning) == []
    assert same(sites, before)
