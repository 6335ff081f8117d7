"""The moves on a user's model, and the zipper's under windows, against exact distributions."""

import math
from collections import Counter

import numpy as np
import pytest
from helpers import LIMIT, chain_values, continuous_score, largest_score, lattice_score, mutant
from scipy import stats
from scipy.special import ndtr, ndtri

from analysis.theory import Zipper, log_work_distribution
from zipper_mpi.engine.kernel import run_replicas
from zipper_mpi.engine.population import PLACES, population_at, resampled, streams_for
from zipper_mpi.engine.types import Rung
from zipper_mpi.models.catalogue import model_from_flags
from zipper_mpi.models.function.moves import adaptation, metropolis, proposals
from zipper_mpi.models.function.moves import tuning as t
from zipper_mpi.models.function.moves.state import normals, uniforms
from zipper_mpi.models.zipper import kernels as windows
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream, next_normal

SLOPES = np.array([1.0, 0.5, -0.7, 0.2, 0.0])
WINDOW = Bias(1.5, 0.8, 1.0, high=2.5)
NAMES = "REDRAW REDRAW_STRETCH PULL SHIFT NUDGE FLIP EXCHANGE TURN JUMP"
KINDS = {name.lower(): getattr(t, name) for name in NAMES.split()}
REARRANGEMENTS = "flip", "exchange", "turn"  # whose Hastings ratio is 1


def linear(xi):
    return (SLOPES * ndtri(xi)).sum()


def chain_of(work, n_random, **more):
    given = {"model": work, "n_random": n_random, **more}
    return model_from_flags(given).kernel("paper", given)


@pytest.fixture(scope="module")
def chain():
    return chain_of(linear, len(SLOPES))


def ill_fitting_tuning(kind, bias=WINDOW):
    """Nine moves in ten are of this kind, of all sizes, with three Gaussians."""
    n, generator = len(SLOPES), np.random.default_rng(1)
    gaussians = [
        t.Gaussian(generator.normal(0.3, 0.7, n), generator.uniform(0.7, 1.5, n), weight)
        for weight in (0.5, 0.3, 0.2)
    ]
    tuning = t.with_gaussians(adaptation.unbiased_tuning(n), gaussians)
    named, chances = t.parts(tuning), np.zeros((t.KINDS, t.SIZES))
    chances[t.REDRAW] += 0.1
    chances[kind] += 0.9
    named.bias[:], named.arms[:] = bias, chances.cumsum()
    named.cells[:] = generator.random(len(named.cells)).cumsum()
    adaptation.set_pooled(named, 1e4 * stats.norm(0.3, 1.2).pdf(np.linspace(-6.4, 6.4, t.BINS)))
    return tuning


def score_of_one_kind(chain, kind, bias=WINDOW):
    stream, tuning = new_stream(1), ill_fitting_tuning(kind, bias)
    replica = chain.init(0, stream)[None], stream[None], np.zeros(1)
    values = run_replicas(chain, *replica, np.array([tuning] * 2), 10, 30_100)[0][0, 100:]
    x = np.linspace(-8, 10, 18_001)
    cdf = np.cumsum(stats.norm(0, np.linalg.norm(SLOPES)).pdf(x) * np.exp(WINDOW.log_weight(x)))
    levels = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    return largest_score(values, np.interp(levels, cdf / cdf[-1], x + 0.0005), levels)


def test_every_kind_of_move_is_tested_here():
    assert sorted([*KINDS.values(), t.REPEAT]) == list(range(t.KINDS))


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_move_keeps_the_distribution_of_a_window(chain, kind):
    assert score_of_one_kind(chain, KINDS[kind]) < LIMIT


def test_a_chain_without_the_flat_part_of_its_bias_fails(chain):
    assert score_of_one_kind(chain, t.SHIFT, WINDOW._replace(high=math.inf)) > LIMIT


@pytest.fixture(scope="module")
def careless_kernel():
    """Only the redraw of scattered numbers, which every tuning here has, keeps its threshold."""
    return mutant(metropolis, "now, new, threshold)", "now, new, threshold * (kind == t.REDRAW))")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "redraw"])
def test_moves_without_their_hastings_ratios_fail(chain, careless_kernel, monkeypatch, kind):
    monkeypatch.setattr(metropolis, "advance", careless_kernel.advance)
    assert (score_of_one_kind(chain, KINDS[kind]) > LIMIT) == (kind not in REARRANGEMENTS)


def test_a_redraw_without_its_hastings_ratio_fails(chain, monkeypatch):
    def without_factors(named, counts, right=adaptation.set_pooled):
        right(named, counts)
        named.log_factors[:] = 0

    monkeypatch.setattr(adaptation, "set_pooled", without_factors)
    assert score_of_one_kind(chain, t.REDRAW) > LIMIT


def asymmetry(module, kind):
    """The largest difference of how often a signed permutation and its inverse come, in errors."""
    stream, undo_log, counts = new_stream(1), np.empty((8, 3)), Counter()
    for place in np.random.default_rng(1).random(20_000):
        z = np.arange(1.0, 5)
        chain = proposals.Chain(z, ndtr(z), undo_log, stream)
        getattr(module, kind)(chain, *[2, place][: 1 + (kind == "turn")])
        counts[tuple(z)] += 1
    scores = []
    for z, count in counts.items():
        order = np.argsort(np.abs(z))
        back = counts[tuple((order + 1) * np.sign(z)[order])]
        scores.append(abs(count - back) / math.sqrt(count + back))
    assert len(scores) > 5
    return max(scores)


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("exchange", "a, u = int(next_uniform(stream) * n),", "a, u = j,"),
        ("turn", "int(3 *", "int(2.8 *"),
    ],
)
def test_a_rearrangement_is_as_likely_as_its_inverse(kind, old, new):
    wrong = mutant(proposals, old, new)
    assert asymmetry(proposals, kind) < LIMIT < asymmetry(wrong, kind)


def test_a_flip_is_its_own_inverse():
    start, wrong = np.array([-1.5, 0.3, 2.0]), mutant(proposals, "-chain.z[i]", "abs(chain.z[i])")
    for module in (proposals, wrong):
        z = start.copy()
        for changed in (True, module is wrong):
            module.flip(proposals.Chain(z, ndtr(z), np.empty((9, 3)), new_stream(1)), 9)
            assert np.array_equal(z, start) != changed


@pytest.mark.parametrize("kind", KINDS)
def test_a_rejected_move_is_undone(chain, kind):
    """The kernel hands over each proposal, and is told that its W lies behind a wall."""
    stream, tuning = new_stream(1), ill_fitting_tuning(KINDS[kind], Bias(1e9))
    state, n = chain.init(0, stream), len(SLOPES)
    state[0], progress = 0.0, np.zeros((1, metropolis.PROGRESS))
    before, changed = state.copy(), 0
    replica = state[None], stream[None], tuning[None], np.zeros(1, int), np.array([200])
    tallies = np.zeros((1, 2), int), np.zeros((t.COUNTED, 2), int)
    room = np.empty((1, 2 * n, 3)), np.empty((1, len(state) - 2 * n))
    block = *replica, np.empty((1, 1)), *tallies, progress, *room, 0, 1.0, False, False, False
    while not metropolis.advance(*block):
        assert uniforms(state) == pytest.approx(ndtr(normals(state)), rel=1e-12)
        progress[0, metropolis.ANSWER], changed = -1, changed + (not np.array_equal(state, before))
    assert changed > 50 and np.array_equal(state, before)


def test_a_jump_has_the_ratio_of_the_rounded_gaussians_that_it_uses():
    """Were the Jacobian that of the widths before they became singles, it would be off by 10^-6."""
    n, generator = 4000, np.random.default_rng(1)
    gaussians = [t.Gaussian(np.full(n, c), generator.uniform(0.9, 1.1, n)) for c in (-2, 2)]
    tuning, old = t.with_gaussians(None, gaussians), generator.normal(-2, 1, n)
    chain = proposals.Chain(old.copy(), ndtr(old), np.empty((n, 3)), new_stream(1))
    threshold = proposals.jump(chain, t.parts(tuning))[1]
    stored = t.gaussians_of(tuning)
    before, after = (
        (z - g.centres) / g.widths for z, g in zip((old, chain.z), stored, strict=True)
    )
    assert after == pytest.approx(before, abs=1e-14)
    right, wrong = (np.log(a.widths / b.widths).sum() for a, b in (stored, gaussians))
    assert abs(threshold - (chain.z**2 - old**2).sum() / 2 - right) < 1e-9 < abs(right - wrong)


def test_the_ziggurat_draws_normal_numbers():
    stream = new_stream(1)
    draws = np.array([next_normal(stream) for _ in range(300_000)])
    cuts = np.array([-3.7, -3, -1, -0.1, 0.5, 2, 3.7])
    assert largest_score(draws, cuts, stats.norm.cdf(cuts)) < LIMIT
    assert largest_score(draws * 1.02, cuts, stats.norm.cdf(cuts)) > LIMIT


def tuned_values(chain, tilt, steps=40):
    """A population is led to the tilt and learns its moves; then one of its chains goes on."""
    population = population_at(Rung(Bias(0.0)), chain, streams_for(len(PLACES), 1))
    for step in range(steps + 1):
        if step:
            population = resampled(population, chain, Bias(1 - (1 - tilt) ** (step / steps)), 10)
        replicas = population.states, population.streams, PLACES, population.tuning
        population.values, population.tally = run_replicas(chain, *replicas, 10, 6)
        chain.adapt(population)
    one = population.states[:1], population.streams[:1], PLACES[:1], population.tuning
    return run_replicas(chain, *one, 8, 15_000)[0][0]


def test_the_tuned_chain_follows_steep_tilts():
    chain = chain_of(lambda xi: -np.log(xi).sum(), 6)
    for tilt in (-1e6, -1, 0, 0.9):
        values = tuned_values(chain, tilt)
        right, wrong = (stats.gamma(6, scale=factor / (1 - tilt)) for factor in (1, 1.1))
        assert continuous_score(values, right) < LIMIT < continuous_score(values, wrong)


def test_each_half_of_a_population_is_moved_by_what_the_other_has_learned(chain):
    """Moves that were fitted to a chain's own states would not keep its distribution."""
    population = population_at(Rung(Bias(0.0)), chain, streams_for(len(PLACES), 1))
    population.bias, signs = WINDOW, np.where(PLACES < 0.5, -1, 1)
    normals(population.states)[:] += 5 * signs[:, None]
    population.values = np.c_[PLACES]
    population.tally = np.zeros(2 + 2 * t.COUNTED, int)
    chain.adapt(population)
    used = chain.tunings_for(population.tuning[None], np.zeros(len(PLACES), int), PLACES)
    centres = [t.parts(row).centres[0] for row in used.table[used.rows]]
    assert np.array_equal(np.sign(np.mean(centres, axis=1)), -signs)


def sorts_in_place(xi):
    xi.sort()
    return (xi > 0.7).sum()


def test_plain_python_and_a_model_that_writes_to_xi_give_the_same_samples():
    works = lambda xi: (xi > 0.7).sum(), lambda xi: math.fsum(xi > 0.7), sorts_in_place
    chains = [chain_of(work, 3, work_unit=1) for work in works]
    assert [bool(chain.remark) for chain in chains] == [False, True, False]
    tuning = chains[0].tune(Bias(1.0), chains[0].init(0, new_stream(1)), new_stream(1))
    found = []
    for chain in chains:  # with one tuning, as each would fit its own to the cost of its calls
        replica = chain.init(0, stream := new_stream(1))[None], stream[None], np.zeros(1)
        found.append(run_replicas(chain, *replica, tuning, 2, 500)[0])
    assert len(np.unique(found)) == 4 and all(np.array_equal(found[0], one) for one in found)


def test_the_zipper_in_a_window():
    zipper = Zipper(binding=[1, 6, 6, 0, 0, 0, 7, 7, -1, 0, 0, 2], steps=5, f_start=1, f_end=1.6)
    exact, bias = log_work_distribution(zipper), Bias(0.5, 0.2, 9.0)
    exact = exact + bias.log_weight(np.arange(len(exact)))
    wrong = mutant(windows, "- pulls[b] * d", "- 0.8 * pulls[b] * d")
    right, wrong = (chain_values(m.WindowKernel(zipper), bias, 30_000) for m in (windows, wrong))
    assert lattice_score(right, exact) < LIMIT < lattice_score(wrong, exact)


def test_an_unbiased_rung_of_many_numbers_draws_them_afresh_without_tuning():
    values = chain_values(chain_of(lambda xi: xi[0], 5001), 0.0, 400, moves=1)
    # One call in two hundred repeats the last, to see that the model gives the same.
    assert len(set(values)) > 400 - 2 - LIMIT * math.sqrt(2)
    assert abs(values.mean() - 0.5) < LIMIT / math.sqrt(12 * 400)
