"""The generator gives numpy's distributions, far into both tails, and moves smoothly."""

import itertools

import networkx as nx
import numpy as np
import pytest
from helpers import LIMIT, fits
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from zipper_mpi.models.function.failures import Unusable
from zipper_mpi.models.function.rng import layouts
from zipper_mpi.models.function.rng.generator import StateGenerator
from zipper_mpi.models.function.rng.laws import LAWS
from zipper_mpi.models.function.rng.tape import BITS, STREAMS
from zipper_mpi.moves.state import entries, scores, states_at

RNG = StateGenerator()
CONTINUOUS = {
    "standard_normal": ((), stats.norm()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((3,), stats.expon(scale=3)),
    "pareto": ((2.5,), stats.lomax(2.5)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "rayleigh": ((2,), stats.rayleigh(scale=2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "standard_cauchy": ((), stats.t(1)),
    "standard_gamma": ((0.7,), stats.gamma(0.7)),
    "gamma": ((2.5, 0.4), stats.gamma(2.5, scale=0.4)),
    "chisquare": ((3,), stats.chi2(3)),
    "beta": ((2, 300), stats.beta(2, 300)),
    "standard_t": ((4,), stats.t(4)),
}
BOUNDED = {
    "random": ((), stats.uniform()),
    "uniform": ((-1, 3), stats.uniform(-1, 4)),
    "power": ((3,), stats.powerlaw(3)),
    "triangular": ((0, 1, 4), stats.triang(0.25, 0, 4)),
}
COUNTS = {
    "poisson": (stats.poisson, [st.floats(1e-6, 1e7)]),
    "geometric": (stats.geom, [st.floats(1e-6, 0.99)]),
    "binomial": (stats.binom, [st.integers(0, 10**7), st.floats(1e-6, 1 - 1e-6)]),
    "negative_binomial": (stats.nbinom, [st.floats(0.05, 1e3), st.floats(1e-3, 0.999)]),
}


def state_of(z, capacity):
    return states_at(np.array([z], float), layouts.own(np.full(STREAMS, capacity), 1))[0]


def drawn(simulate, seed=0):
    return RNG.run(simulate, state_of([seed], 0))


def at(z, simulate):
    return RNG.run(simulate, state_of([z] * (1 + STREAMS), 1))


def test_every_law_is_tested():
    assert set(LAWS) == {*CONTINUOUS, *BOUNDED, *COUNTS}


@pytest.mark.parametrize("name", CONTINUOUS | BOUNDED)
def test_a_draw_is_the_quantile_of_its_score(name):
    parameters, law = (CONTINUOUS | BOUNDED)[name]
    for z in (-2.5, -0.3, 0.4, 2.5, *((-12, 4.5, 12) if name in CONTINUOUS else ())):
        x = at(z, lambda rng: getattr(rng, name)(*parameters))
        assert (law.cdf(x) if z < 0 else law.sf(x)) == pytest.approx(stats.norm.sf(abs(z)), 1e-7, 0)
        assert at(z, lambda rng: getattr(rng, name)(*parameters, size=1))[0] == pytest.approx(x)


@pytest.mark.parametrize("name", COUNTS)
@given(st.data(), st.floats(-25, 25) | st.floats(-4, 4))
def test_a_count_is_the_quantile_of_its_score(name, data, z):
    family, kinds = COUNTS[name]
    parameters = [data.draw(kind) for kind in kinds]
    k, law = at(z, lambda rng: getattr(rng, name)(*parameters)), family(*parameters)
    outer, inner = (law.cdf(k - 1), law.cdf(k)) if z < 0 else (law.sf(k), law.sf(k - 1))
    assert type(k) is int and outer * (1 - 1e-6) <= stats.norm.sf(abs(z)) <= inner * (1 + 1e-6)


@pytest.mark.parametrize(
    ("draw", "law", "wrong"),
    [
        (lambda rng: rng.normal(size=20_000), stats.norm(), stats.norm(0.05)),
        (lambda rng: rng.vonmises(0, 2, 20_000), stats.vonmises(2), stats.vonmises(2.4)),
        (lambda rng: rng.f(3, 9, 20_000), stats.f(3, 9), stats.f(4, 9)),
        (lambda rng: rng.dirichlet([1, 2, 3], 20_000)[:, 1], stats.beta(2, 4), stats.beta(2, 4.4)),
        (lambda rng: stats.fisk(3).rvs(20_000, rng), stats.fisk(3), stats.fisk(3.4)),
        (lambda rng: rng.integers(2**60, size=20_000) / 2**60, stats.uniform(), stats.beta(1.1, 1)),
    ],
)
def test_draws_from_the_hash_and_from_the_bits_follow_their_law(draw, law, wrong):
    x = drawn(draw)
    assert (
        stats.kstest(x, wrong.cdf).pvalue < stats.norm.sf(LIMIT) < stats.kstest(x, law.cdf).pvalue
    )


def shuffled(rng):
    rng.shuffle(items := list("abcd"))
    return items


@pytest.mark.parametrize(
    ("pick", "outcomes"),
    [
        (lambda rng: rng.permutation(4), 24),
        (shuffled, 24),
        (lambda rng: rng.choice(8, 2, replace=False), 56),
        (lambda rng: rng.choice(list("abcd"), 2, replace=False), 12),
        (lambda rng: rng.integers([0, 5], [3, 8], endpoint=True), 16),
        (lambda rng: [rng.integers(-2, 3), rng.choice(3)], 15),
        (lambda rng: nx.gnm_random_graph(4, 1, seed=rng).edges, 6),
    ],
)
def test_all_outcomes_are_equally_likely(pick, outcomes):
    picks = drawn(lambda rng: [str(list(pick(rng))) for _ in range(150 * outcomes)])
    counts, even = np.unique(picks, return_counts=True)[1], np.full(outcomes, 1 / outcomes)
    assert len(counts) == outcomes and fits(counts, even)
    assert not fits(counts, even * np.linspace(0.6, 1.4, outcomes))


def test_multinomial_counts():
    rows = drawn(lambda rng: rng.multinomial(3, [0.2, 0.5, 0.3], 5000))
    cases = [c for c in itertools.product(range(4), repeat=3) if sum(c) == 3]
    counts = np.array([(rows == case).all(axis=1).sum() for case in cases])
    assert fits(counts, stats.multinomial(3, [0.2, 0.5, 0.3]).pmf(cases))
    assert not fits(counts, stats.multinomial(3, [0.2, 0.45, 0.35]).pmf(cases))


@pytest.mark.parametrize(
    "call",
    [
        "random()", "random(0)", "random((2, 3), np.float32)", "random(out=np.empty(3))",
        "normal([1, 2], [[1], [2]])", "normal(np.float32(1), np.array(2.0))", "normal(size=())",
        "poisson([0, 1.5], (3, 2))", "binomial(0, 1.0)", "integers(3)", "integers(3, size=0)",
        "integers(1, 5, (2, 2), 'int8')", "integers(2, dtype=bool)", "integers([2], size=(4, 2))",
        "choice(np.eye(3), 2, replace=False, axis=1)", "choice(9, replace=False)", "choice(['a'])",
        "choice(3, 2, False, [0.2, 0.3, 0.5])", "permutation(np.eye(3))", "permuted(np.eye(2))",
        "multinomial([2, 3], [0.5, 0.5])", "multivariate_normal([0, 0], np.eye(2), 3)", "bytes(5)",
        "hypergeometric(5, 5, 3)", "spawn(2)[1].random()", "standard_exponential(2, method='inv')",
    ],
)  # fmt: skip
def test_types_and_shapes_are_numpys(call):
    draw = eval(f"lambda rng: rng.{call}")
    ours, theirs = drawn(draw), draw(np.random.default_rng(0))
    assert type(ours) is type(theirs) and np.shape(ours) == np.shape(theirs)
    assert np.asarray(ours).dtype == np.asarray(theirs).dtype


@pytest.mark.parametrize(
    "call",
    [
        "normal(0, -1)", "exponential([1, -1])", "poisson(np.nan)", "binomial(3, 1.5, 2)",
        "integers(0)", "choice(2, 3, replace=False)", "normal([1, 2], size=3)", "random(-1)",
    ],
)  # fmt: skip
def test_what_numpy_refuses_is_refused(call):
    with pytest.raises(ValueError):
        drawn(eval(f"lambda rng: rng.{call}"))


@pytest.mark.parametrize(
    "call", ["random(10**12)", "uniform(size=10**6), rng.random()", "wald(1, 1, 10**3)"]
)
def test_too_many_draws_are_refused_even_if_the_error_is_caught(call):
    def simulate(rng):
        try:
            rng._draws(BITS, (10**6 - 9,)), eval(f"rng.{call}")
        except Exception:
            return 0

    with pytest.raises(Unusable, match="1,000,000"):
        drawn(simulate)


def mixed(rng):
    return [rng.random(rng.poisson(4)).sum(), rng.normal(), rng.permutation(5)[0], rng.wald(1, 1)]


def test_a_loop_that_grows_leaves_other_kinds_of_draw_in_place():
    assert at(0.5, lambda rng: (rng.random(9), rng.normal())[1]) == 0.5


def test_widening_keeps_every_result_and_makes_room():
    states = np.array([state_of(z, 1) for z in np.random.default_rng(0).normal(size=(20, 9))])
    before = [RNG.run(mixed, state) for state in states]
    wide, places = layouts.widened(states, states[:0])
    assert np.array_equal(entries(wide)[:, places], entries(states))
    assert layouts.widened(wide, states)[0] is wide
    assert layouts.widened(states[:1], wide)[0].shape[1] == wide.shape[1]
    scores(wide)[:, 0] = 0.123  # nothing depends on the seed any more
    assert [RNG.run(mixed, state) for state in wide] == before
    assert [RNG.run(mixed, layouts.state_of(row)) for row in layouts.kept(wide)] == before
