"""Each draw is the quantile of its normal number, to 10^-300 and at extreme parameters."""

import math

import numba
import numpy as np
import pytest
from quantiles import is_quantile
from scipy import stats

from zipper_mpi.models.function.moves.state import states_at
from zipper_mpi.models.function.rng import overloads, quantiles, tape  # noqa: F401
from zipper_mpi.models.function.rng.distributions import INVERSES
from zipper_mpi.models.function.rng.generator import StateGenerator
from zipper_mpi.models.function.rng.tape import STREAMS

RNG = StateGenerator()
NORMAL_NUMBERS = (-37.1, -6, -0.3, 2.2, 6, 37.1)  # the outer ones have tails of 10^-301
PARAMETERS = {
    "random": [()],
    "uniform": [(-1, 3)],
    "standard_normal": [()],
    "normal": [(1, 2)],
    "lognormal": [(1, 0.5)],
    "standard_exponential": [()],
    "exponential": [(3,)],
    "pareto": [(2.5,)],
    "weibull": [(1.5,), (1e4,)],
    "rayleigh": [(2,)],
    "power": [(1e-20,), (3,)],
    "gumbel": [()],
    "logistic": [()],
    "laplace": [()],
    "standard_cauchy": [()],
    "triangular": [(0, 1, 4), (0, 0, 1), (-1, 0, 0)],
    "standard_gamma": [(1e-200,), (1e-3,), (0.7,), (9e5,), (1e12,)],
    "gamma": [(2.5, 0.4)],
    "chisquare": [(3,)],
    "beta": [(3, 3), (2, 300), (1e-12, 0.005), (1000, 1e15), (3e6, 3e6)],
    "f": [(3, 9), (1e7, 1e9)],
    "standard_t": [(1,), (4,), (1e14,)],
    "vonmises": [(0, 0), (0, 2), (0, 400), (0, 1e20)],
    "geometric": [(1e-15,), (0.3,)],
    "poisson": [(1e-200,), (0.5,), (101,), (9e5,), (1e10,), (9e18,)],
    "binomial": [(20, 0.3), (1000, 1 - 1e-12), (10**7, 0.5), (10**15, 1e-13)],
    "negative_binomial": [(3, 0.5), (1e-30, 0.05), (0.5, 1e-11), (1e7, 0.3)],
    "hypergeometric": [(5, 5, 3), (2000, 2000, 2000), (10**4, 30, 9000), (3, 9 * 10**8, 10)],
    "logseries": [(1e-100,), (0.5,), (1 - 1e-12,)],
    "zipf": [(1.0001,), (20,)],
}


def state_at(z, capacity=1):
    normal_numbers = np.full((1, 1 + capacity * STREAMS), float(z))
    return states_at(normal_numbers, tape.own(np.full(STREAMS, capacity), 1))[0]


def at(z, name, parameters, **keywords):
    return RNG.run(lambda rng: getattr(rng, name)(*parameters, **keywords), state_at(z))


@pytest.mark.parametrize("name", INVERSES)
def test_a_draw_is_the_quantile_of_its_normal_number(name):
    for parameters in PARAMETERS[name]:
        for z in NORMAL_NUMBERS:
            x = at(z, name, parameters)
            assert is_quantile(name, parameters, z, x), (parameters, z, x)


@pytest.mark.parametrize("name", ["triangular", "beta", "vonmises", "hypergeometric", "zipf"])
def test_an_array_holds_the_same_draws(name):
    for z in NORMAL_NUMBERS:
        parameters = PARAMETERS[name][0]
        assert at(z, name, parameters, size=1)[0] == at(z, name, parameters)


@pytest.mark.parametrize(
    ("name", "parameters", "wrong"),
    [("poisson", (1e10,), (1e10 + 2,)), ("beta", (3, 3), (3, 3.0001)), ("f", (3, 9), (3, 9.001))],
)
def test_the_quantile_of_another_distribution_is_noticed(name, parameters, wrong):
    assert not is_quantile(name, parameters, -30, at(-30.0, name, wrong))


def test_compiled_code_gets_the_same_draws():
    def draws(rng):
        counts = rng.hypergeometric(50, 60, 40), rng.zipf(20), rng.logseries(0.5), rng.poisson(1e10)
        empty = rng.multinomial(20, np.array([0.7, 0.3, 0.0]))[2]
        return counts, empty, rng.beta(3, 3), rng.f(3, 9), rng.vonmises(0, 400), rng.standard_t(4)

    compiled = numba.njit(draws)
    for z in NORMAL_NUMBERS:
        assert RNG.run(compiled, state_at(z, 6)) == RNG.run(draws, state_at(z, 6))


def test_an_angle_is_wrapped():
    assert at(1.0, "vonmises", (3, 0)) == pytest.approx(3 + 2 * math.pi * (stats.norm.cdf(1) - 1.5))


def test_the_inverse_and_the_quick_comparison_agree_with_the_tail_at_any_shapes():
    """The comparison trusts the saddlepoint formula wherever its error bound allows."""
    rng = np.random.default_rng(0)
    for a, b in 10 ** (rng.uniform(-8, 8, (5000, 2)) * rng.random((5000, 1))):
        z = -37 * rng.random() ** 3
        s, wanted = quantiles.log_f_at(z, a, b), math.log(math.erfc(-z / math.sqrt(2)) / 2)
        assert quantiles.log_cdf(s, a, b) == pytest.approx(wanted, abs=1e-9)
        assert quantiles.is_below(s, z + 1e-8, a, b) and not quantiles.is_below(s, z - 1e-8, a, b)
