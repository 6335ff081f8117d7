"""The generator gives numpy's distributions, types and errors. test_tails.py has the far tails."""

import itertools

import networkx as nx
import numpy as np
import pytest
from helpers import LIMIT, fits
from scipy import stats

from zipper_mpi.models.function.failures import Unusable
from zipper_mpi.models.function.moves.state import normals, states_at, uniforms
from zipper_mpi.models.function.rng import tape
from zipper_mpi.models.function.rng.generator import StateGenerator
from zipper_mpi.models.function.rng.tape import BITS, STREAMS

RNG = StateGenerator()


def state_of(z, capacity):
    return states_at(np.array([z], float), tape.own(np.full(STREAMS, capacity), 1))[0]


def drawn(simulate, seed=0):
    return RNG.run(simulate, state_of([seed], 0))


def at(z, simulate):
    return RNG.run(simulate, state_of([z] * (1 + 40 * STREAMS), 40))


@pytest.mark.parametrize(
    ("draw", "law", "wrong"),
    [
        (lambda rng: rng.normal(size=20_000), stats.norm(), stats.norm(0.05)),
        (lambda rng: rng.wald(2, 4, 20_000) / 4, stats.invgauss(0.5), stats.invgauss(0.55)),
        (lambda rng: rng.noncentral_chisquare(0.5, 2, 20_000), stats.ncx2(0.5, 2), stats.chi2(2.5)),
        (lambda rng: rng.noncentral_f(3, 9, 2, 20_000), stats.ncf(3, 9, 2), stats.ncf(3, 9, 2.5)),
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


def test_multivariate_hypergeometric_counts():
    rows = drawn(lambda rng: rng.multivariate_hypergeometric([3, 4, 5], 3, 5000))
    cases = [c for c in itertools.product(range(4), repeat=3) if sum(c) == 3]
    counts = np.array([(rows == case).all(axis=1).sum() for case in cases])
    assert fits(counts, stats.multivariate_hypergeom([3, 4, 5], 3).pmf(cases))
    assert not fits(counts, stats.multinomial(3, np.array([3, 4, 5]) / 12).pmf(cases))


@pytest.mark.parametrize(
    "chances",
    [[0.7, 0.3, 0], [0, 0.1, 0, 0.2, 0.7, 0, 0], [0.1] * 10 + [0], np.float32([0.7, 0.1, 0.2, 0])],
)
@pytest.mark.parametrize("z", [-37, -9, 9, 37])
def test_a_class_of_probability_0_never_occurs(chances, z):
    def empty(rng):
        counts = rng.multinomial(20, chances)
        assert counts.sum() == 20 and chances[rng.choice(len(chances), p=chances)]
        urn = rng.multivariate_hypergeometric(np.ceil(chances).astype(int), 1)
        return (counts + urn + rng.dirichlet(chances))[np.equal(chances, 0)]

    assert not at(z, empty).any()


def test_a_rare_last_class_has_its_own_probability():
    z = stats.norm.ppf(20 * 1e-40)
    for shift, count in [(1e-6, 0), (-1e-6, 1)]:
        assert at(z + shift, lambda rng: rng.multinomial(20, [1, 1e-40]))[1] == count


def test_the_last_class_takes_what_the_others_leave():
    assert at(-37, lambda rng: rng.multinomial(20, [0.5, 0.3, 0]))[2] == 20


def test_dirichlet_draws_whose_gamma_numbers_all_underflow():
    assert at(-30, lambda rng: rng.dirichlet([0.2, 0.2])) == pytest.approx([0.5, 0.5])


def test_a_wald_number_is_not_cut_off():
    square = stats.norm.isf(stats.norm.sf(30) / 2) ** 2
    x = at(30, lambda rng: rng.wald(1, 1))
    assert x > 1 and (x - 1) ** 2 / x == pytest.approx(square)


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
        "hypergeometric([5, 6], 5, 3.0)", "wald(1, 2)", "wald([1, 2], 2)", "wald(1, 2, ())",
        "noncentral_f(1, 2, [3])", "noncentral_chisquare(1, 0)", "zipf(2, 3)", "normal(0, np.nan)",
        "multivariate_hypergeometric([3, 0, 2], 4, (2, 3))", "dirichlet([1e-5, 1e-5], (2, 3))",
        "choice(2**40, 2, False)", "integers(2**63, 2**63 + 5, 2, np.uint64)", "poisson(9e18)",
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
        "normal(0, -0.0)", "normal(0, -1, 0)", "normal(None)", "normal('1')", "uniform(0, np.inf)",
        "poisson(1e19)", "poisson(1, dtype=int)", "random(dtype=int)", "random(1, out=np.empty(2))",
        "binomial(np.array([1.5]), 0.5)", "negative_binomial(1, 1e-18)", "hypergeometric(2, 2, 5)",
        "zipf(1)", "logseries(1)", "vonmises(0, -1)", "f(0, 1)", "wald(0, 1)", "dirichlet([-1, 1])",
        "noncentral_f(1, 1, -1)", "multinomial(2, [0.5, -1])", "multinomial(2, [0.7, 0.7, 0])",
        "multinomial(-1, [1])", "multinomial(2, [])", "integers(300, size=2, dtype=np.int8)",
        "integers(3, dtype=float)", "integers(2**63 - 2, 2**63 + 5, 2)",
    ],
)  # fmt: skip
def test_what_numpy_refuses_is_refused(call):
    draw = eval(f"lambda rng: rng.{call}")
    with pytest.raises((ValueError, TypeError, OverflowError)) as theirs:
        draw(np.random.default_rng(0))
    with pytest.raises(theirs.type):
        drawn(draw)


@pytest.mark.parametrize(
    "call", ["random(10**12)", "uniform(size=10**6), rng.random()", "integers(2**40, size=99)"]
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
    firsts = [rng.random(rng.poisson(4)).sum(), rng.normal(), rng.permutation(5)[0]]
    return [*firsts, rng.integers(2**40)]


def test_a_kept_state_repeats_huge_integers():
    state = state_of([0.3] * (1 + STREAMS), 1)
    uniforms(state)[:] += 1e-15  # as when a move has drawn them, and found their scores from that
    kept = tape.state_of(tape.kept(state[None])[0])
    assert RNG.run(mixed, state)[-1] == RNG.run(mixed, kept)[-1]


def test_a_loop_that_grows_leaves_other_kinds_of_draw_in_place():
    assert at(0.5, lambda rng: (rng.random(9), rng.normal())[1]) == 0.5


def test_widening_keeps_every_result_and_makes_room():
    states = np.array([state_of(z, 1) for z in np.random.default_rng(0).normal(size=(20, 9))])
    before = [RNG.run(mixed, state) for state in states]
    wide, places = tape.widened(states, states[:0])
    assert np.array_equal(uniforms(wide)[:, places], uniforms(states))
    assert tape.widened(wide, states)[0] is wide
    assert tape.widened(states[:1], wide)[0].shape[1] == wide.shape[1]
    normals(wide)[:, 0] = 0.123  # nothing depends on the seed any more
    assert [RNG.run(mixed, state) for state in wide] == before
    assert [RNG.run(mixed, tape.state_of(row)) for row in tape.kept(wide)] == before
