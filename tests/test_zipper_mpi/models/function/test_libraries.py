"""Libraries run unedited, with no seed given, and their tails are right."""

import math
import textwrap

import numpy as np
import pytest
from helpers import LIMIT, sample, values_of
from scipy import stats

import analysis
from zipper_mpi.models.function.moves.state import states_at
from zipper_mpi.models.function.rng import dialects

NETWORKX = """
    import networkx as nx
    def simulate():
        return nx.gnp_random_graph(5, 0.1).number_of_edges()
"""
SCIPY = """
    from scipy import stats
    CLAIM = stats.gamma(2)
    def simulate():
        return CLAIM.rvs(size=2).sum()
"""
# Two points, one in each half of (0, 1). Each lies evenly within its half.
QMC = """
    import numpy as np
    from scipy.stats import qmc
    def simulate():
        points = qmc.LatinHypercube(d=1).random(2)
        return -np.log(2 * points % 1).sum()
"""
# The hub of a star infects each leaf before it recovers, or not.
EON = """
    import EoN
    import networkx as nx
    STAR = nx.star_graph(5)
    def simulate():
        t, S, I, R = EoN.fast_SIR(STAR, tau=0.1, gamma=1.0, initial_infecteds=[0])
        return R[-1] - 1
"""
CIW = """
    import ciw
    QUEUE = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[1],
    )
    def simulate():
        queue = ciw.Simulation(QUEUE)
        queue.simulate_until_max_customers(1, method="Finish")
        return queue.get_all_records()[0].exit_date
"""
MESA = """
    import mesa
    class Walker(mesa.Agent):
        def step(self):
            self.model.total += self.random.gauss(0, 1) + self.rng.normal()
    def simulate():
        model = mesa.Model()
        model.total = 0.0
        Walker.create_agents(model, 2)
        model.agents.shuffle_do("step")
        return model.total
"""
SIMPY = """
    import random
    import simpy
    def customer(env, counter):
        with counter.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1.0))
    def simulate():
        env = simpy.Environment()
        counter = simpy.Resource(env)
        for _ in range(3):
            env.process(customer(env, counter))
        env.run()
        return env.now
"""
GILLESPY = """
    import gillespy2
    MODEL = gillespy2.Model()
    MODEL.add_species(gillespy2.Species(name="A", initial_value=0))
    MODEL.add_parameter(gillespy2.Parameter(name="k", expression=1))
    MODEL.add_reaction(gillespy2.Reaction(name="birth", products={"A": 1}, rate="k"))
    MODEL.timespan([0, 1])
    SOLVER = gillespy2.NumPySSASolver(model=MODEL)
    def simulate():
        return SOLVER.run()[0]["A"][-1]
"""
# The library, the model, a W near 10^-3.5, and the probability to exceed it.
CASES = {
    "networkx": ("networkx", NETWORKX, 5.5, stats.binom(10, 0.1).sf(5.5)),
    "scipy": ("scipy", SCIPY, 15, stats.gamma(4).sf(15)),
    "qmc": ("scipy", QMC, 11, stats.gamma(2).sf(11)),
    "eon": ("EoN", EON, 4.5, 1 / math.comb(15, 5)),
    "ciw": ("ciw", CIW, 11, stats.gamma(2).sf(11)),
    "mesa": ("mesa", MESA, 7, stats.norm.sf(3.5)),
    "simpy": ("simpy", SIMPY, 13, stats.gamma(3).sf(13)),
    "gillespy2": ("gillespy2", GILLESPY, 5.5, stats.poisson(1).sf(5.5)),
}


ROUNDS, CALLS, BEST = 4, 200, 30  # of the cross-entropy method


def miss(load, case):
    """In standard errors, by importance sampling. A whole run would take a minute for some."""
    library, source, cut, exact = CASES[case]
    pytest.importorskip(library)
    model, generator = load("COMPILE = False\n" + textwrap.dedent(source)), np.random.default_rng(1)
    shift = np.zeros(model.size)
    for calls in [CALLS] * ROUNDS + [5 * CALLS]:
        z = generator.normal(shift, size=(calls, model.size))
        work, weights = values_of(model, states_at(z, model.own)), np.exp((shift / 2 - z) @ shift)
        best = np.argsort(-np.minimum(work, cut), kind="stable")[: max(BEST, sum(work > cut))]
        shift = z[best].mean(axis=0)
    estimates = weights * (work > cut)
    assert stats.sem(estimates) < 0.3 * estimates.mean()
    return abs(np.log(estimates.mean() / exact)) / (stats.sem(estimates) / estimates.mean())


@pytest.mark.parametrize("case", [case for case in CASES if case != "networkx"])
def test_the_tail_is_right(load, case):
    assert miss(load, case) < LIMIT


def test_a_wrong_waiting_time_is_noticed(load, monkeypatch):
    def too_long(rng, lambd=1.0):
        return 1.3 * rng.standard_exponential() / lambd

    monkeypatch.setattr(dialects.RANDOM["expovariate"], "__code__", too_long.__code__)
    assert miss(load, "simpy") > LIMIT


def test_the_tail_of_a_whole_run_with_networkx_is_right(tmp_path):
    """Any six of the edges will do, so no one shift of the numbers suits importance sampling."""
    library, source, cut, exact = CASES["networkx"]
    pytest.importorskip(library)
    (tmp_path / "m.py").write_text(textwrap.dedent(source))
    run = sample(tmp_path / "r.h5", tmp_path / "m.py", depth=4, side="high", error=0.15, seed=1)
    result = analysis.distribution(run, above=cut)
    assert abs(result.above["log10_p"] - np.log10(exact)) < LIMIT * result.above["log10_p_err"]
