"""The moves on a user's model, and the zipper's under windows, against exact laws."""

import math

import numpy as np
import pytest
from helpers import LIMIT, chain_values, continuous_score, largest_score, lattice_score, mutant
from scipy import stats
from scipy.special import ndtri

from analysis.theory import Zipper, log_work_distribution
from zipper_mpi.models.function import kernel, layout, proposals
from zipper_mpi.models.function.chain import VectorChain
from zipper_mpi.models.function.program import Program
from zipper_mpi.models.zipper import windows
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream, next_normal

SLOPES = np.array([1.0, 0.5, -0.7, 0.2, 0.0])
WINDOW = Bias(1.5, 0.8, 1.0, high=2.5)


def linear(xi):
    return (SLOPES * ndtri(xi)).sum()


@pytest.fixture(scope="module")
def chain():
    return VectorChain(Program(linear, len(SLOPES)))


def score_of_one_kind(chain, kind, bias=WINDOW):
    """Nine moves in ten are of this kind, with centres and widths that fit badly."""
    stream, tuning = new_stream(1), layout.fresh_tuning(chain.size)
    named = layout.parts(tuning, chain.size)
    named.bias[:], named.shares[:], named.facts[layout.ROUTES] = bias, 0, 3
    named.shares[layout.REDRAW] += 0.1
    named.shares[kind] += 0.9
    generator = np.random.default_rng(1)
    named.centres[:4] = generator.normal(0.3, 0.7, (4, chain.size))
    named.widths[:4] = generator.uniform(0.7, 1.5, (4, chain.size))
    values = chain.run(chain.start(0, stream), stream, tuning, 10, 30_000)
    x = np.linspace(-8, 10, 18_001)
    cdf = np.cumsum(stats.norm(0, np.linalg.norm(SLOPES)).pdf(x) * np.exp(WINDOW.log_weight(x)))
    levels = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    return largest_score(values, np.interp(levels, cdf / cdf[-1], x + 0.0005), levels)


@pytest.mark.parametrize("kind", range(layout.KINDS))
def test_each_kind_of_move_keeps_the_law_of_a_window(chain, kind):
    assert score_of_one_kind(chain, kind) < LIMIT


def test_a_chain_without_the_flat_part_of_its_bias_fails(chain):
    assert score_of_one_kind(chain, layout.SHIFT, WINDOW._replace(high=math.inf)) > LIMIT


@pytest.mark.slow
def test_moves_without_their_hastings_ratios_fail(chain, monkeypatch):
    wrong = mutant(kernel, "new) - threshold", "new) - (threshold > 1e300) * 1e300")
    monkeypatch.setattr(kernel, "advance", wrong.advance)
    assert min(score_of_one_kind(chain, kind) for kind in (layout.LEAP, layout.JUMP)) > LIMIT


def test_a_rejected_move_is_undone():
    stream, notes = new_stream(1), np.empty((14, 3))
    for move in (proposals.flip, proposals.exchange, proposals.stretch):
        for size in (2, 7):
            z, xi = np.arange(7.0), np.arange(7.0) / 7
            proposals.undo(z, xi, notes, move(z, xi, notes, stream, size)[0])
            assert list(z) == list(range(7)) and np.array_equal(xi, z / 7)


def test_the_ziggurat_draws_normal_numbers():
    stream = new_stream(1)
    draws = np.array([next_normal(stream) for _ in range(300_000)])
    cuts = np.array([-3.7, -3, -1, -0.1, 0.5, 2, 3.7])
    assert largest_score(draws, cuts, stats.norm.cdf(cuts)) < LIMIT
    assert largest_score(draws * 1.02, cuts, stats.norm.cdf(cuts)) > LIMIT


def test_the_tuned_chain_follows_steep_tilts():
    chain = VectorChain(Program(lambda xi: -np.log(xi).sum(), 6))
    for tilt in (-1e6, -1, 0, 0.9):
        law = stats.gamma(6, scale=1 / (1 - tilt))
        assert continuous_score(chain_values(chain, tilt, 15_000, 8), law) < LIMIT


def sorts_in_place(xi):
    xi.sort()
    return (xi > 0.7).sum()


def test_plain_python_and_a_model_that_writes_to_xi_give_the_same_samples():
    works = lambda xi: (xi > 0.7).sum(), lambda xi: math.fsum(xi > 0.7), sorts_in_place
    chains = [VectorChain(Program(work, 3, 1)) for work in works]
    assert [bool(chain.remark) for chain in chains] == [False, True, False]
    first, *others = (chain_values(chain, 1.0, 300) for chain in chains)
    assert all(np.array_equal(first, other) for other in others)


def test_the_zipper_in_a_window():
    zipper = Zipper(binding=[1, 6, 6, 0, 0, 0, 7, 7, -1, 0, 0, 2], steps=5, f_start=1, f_end=1.6)
    exact, bias = log_work_distribution(zipper), Bias(0.5, 0.2, 9.0)
    exact = exact + bias.log_weight(np.arange(len(exact)))
    wrong = mutant(windows, "- pulls[b] * d", "- 0.8 * pulls[b] * d")
    right, wrong = (chain_values(m.WindowChain(zipper), bias, 30_000) for m in (windows, wrong))
    assert lattice_score(right, exact) < LIMIT < lattice_score(wrong, exact)


def test_an_unbiased_rung_of_many_entries_draws_them_afresh_without_tuning():
    many, stream = VectorChain(Program(lambda xi: xi[0], layout.MANY + 1)), new_stream(1)
    state = many.start(0, stream)
    tuning = many.tune(Bias(0.0), state, stream)
    assert not many.tally.any()
    values = many.run(state, stream, tuning, 1, 400)
    assert len(set(values)) == 400 and abs(values.mean() - 0.5) < LIMIT / math.sqrt(12 * 400)
