import runpy
import tracemalloc

import numpy as np
import pytest
from helpers import LIMIT, ROOT, SMALL, sample
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri, softmax

import analysis
from analysis.pipeline import states as pictures
from analysis.pipeline.runs import analyse_runs
from analysis.reporting import states as plots
from analysis.reweighting.states import States
from analysis.sources.runs import load_groups
from analysis.theory.catalogue import exact_results
from zipper_mpi import InputError
from zipper_mpi.engine import keeping
from zipper_mpi.models.base import Model
from zipper_mpi.models.catalogue import MODELS, restore_model
from zipper_mpi.storage import runfile


def score(kept, log_weights, values, exact):
    """The largest deviation of the weighted means, in their errors from blocks of time."""
    weights = softmax(log_weights)
    mean = weights @ values
    sums = [weights[kept.block == b] @ (values[kept.block == b] - mean) for b in range(20)]
    error = np.maximum(np.linalg.norm(sums, axis=0), np.sqrt(weights**2 @ (values - mean) ** 2))
    return np.abs((mean - exact) / error).max()


@pytest.mark.parametrize("change", [{}, {"kernel": "paper"}, {"moves_per_step": 2}])
def test_a_zippers_states_have_their_work_and_follow_any_bias(tmp_path, change):
    run = runfile.load(path := sample(tmp_path / "r.h5", keep_states=500, **SMALL | change))
    kept, exact = analysis.states(path), exact_results(restore_model(run.physics))
    assert kept.states.shape == (16 * 500, 30) and np.exp(kept.log_weight).sum() == pytest.approx(1)
    assert np.allclose(run.unit * kept.states.sum(axis=1), kept.work)
    thirds = kept.states.reshape(-1, 3, 10).sum(axis=2) * 1.0
    for tilt in (0, 0.7 * run.rungs[-1].bias.tilt):
        logs, mean = kept.log_weight + tilt * kept.work / run.unit, exact.lengths(tilt)[1]
        mean = mean.reshape(3, 10).sum(axis=1)
        assert score(kept, logs, thirds, mean) < LIMIT < score(kept, 0 * logs, thirds, mean)


def test_the_dragged_particle_takes_its_optimal_path(tmp_path):
    model = ROOT / "examples/dragged_particle.py"
    path = sample(tmp_path / "r.h5", model, depth=12, error=0.1, seed=1, keep_states=300)
    kept, work = analysis.states(path), runpy.run_path(str(model))["work"]
    assert np.allclose([work(xi) for xi in kept.states[::50]], kept.work[::50])
    # W is linear in the normal scores, so given W their mean lies along its gradient.
    middle = work(np.full(60, 0.5))
    gradient = np.array([work(0.5 + 0.3 * row) - middle for row in np.eye(60)]) / ndtri(0.8)
    logs, scores = kept.log_weight + 2 * kept.work, ndtri(kept.states)
    assert (
        score(kept, logs, scores, 2 * gradient)
        < LIMIT
        < score(kept, 0 * logs, scores, 2 * gradient)
    )
    given = analysis.conditional_mean(path, lambda xi: ndtri(xi[:20]).sum(), groups=12)
    exact = (given.work - middle) * gradient[:20].sum() / (gradient @ gradient)
    assert np.abs((given.mean - exact) / given.error).max() < LIMIT
    assert np.abs((given.mean - 1.1 * exact) / given.error).max() > LIMIT


def test_an_extended_run_keeps_what_a_long_one_keeps(tmp_path, small_run):
    path = sample(tmp_path / "r.h5", **SMALL | {"samples": 700})
    kept = analysis.states(sample(path, **SMALL))
    assert np.array_equal(kept.states, analysis.states(small_run).states)
    assert len(kept.work) == 1600 and len(set(kept.block)) == 20


@given(st.integers(1, 10**5), st.integers(0, 10**5), st.integers(1, 200))
def test_a_longer_run_needs_no_round_that_a_shorter_one_dropped(rounds, more, wanted):
    short, long = (keeping.chosen(n, wanted) for n in (rounds, rounds + more))
    assert len(short) == min(wanted, rounds) and set(long[long < rounds]) <= set(short)


def test_the_size_limit_holds_and_is_announced(tmp_path, monkeypatch):
    monkeypatch.setattr("zipper_mpi.runtime.job.opening.MOST_KEPT_BYTES", 200)
    path = sample(tmp_path / "r.h5", keep_states=100, **SMALL | {"samples": 200})
    assert analysis.states(path).states.nbytes == 180
    assert any("6 states were kept" in note for note in analysis.distribution(path).notes)


def test_no_states_is_a_clear_message(tmp_path):
    with pytest.raises(InputError, match="no kept states"):
        analysis.states(sample(tmp_path / "r.h5", keep_states=0, **SMALL | {"samples": 200}))


def test_the_report_draws_a_models_observables(tmp_path):
    options = {
        "n_random": 3,
        "depth": 3,
        "error": 0.3,
        "seed": 1,
        "observables": {r"$\odd_": np.max},
    }
    path = sample(tmp_path / "r.h5", lambda xi: xi.sum(), **options)
    analysis.report(path, tmp_path)
    assert (tmp_path / "observables.png").exists() and (tmp_path / "states.pdf").exists()
    kept = analysis.states(path)
    assert np.array_equal(kept.observed[r"$\odd_"], kept.states.max(axis=1))


def test_every_model_says_what_its_states_are():
    assert all(model.STATES != Model.STATES for model in MODELS)


@pytest.mark.parametrize("kind", ["lengths", "numbers"])
def test_a_model_without_exact_results_is_drawn_as_it_says(small_run, monkeypatch, kind):
    result = analyse_runs(load_groups([small_run])[0])
    monkeypatch.setattr(type(result.model), "STATES", kind)
    monkeypatch.setattr(pictures, "exact_results", lambda model: None)
    pictures.add_pictures(result)
    if kind == "lengths":
        assert not result.pushes and plots.openings(result).axes[0].get_xlabel() == "step"
    else:
        assert np.allclose(result.unit * result.pushes.means.sum(axis=1), result.pushes.work)
        assert plots.pushes(result.pushes, "W").axes[0].get_ylabel() == "entry"


def test_one_pushed_entry_shows_among_125000_without_a_copy_of_the_states():
    xi = np.random.default_rng(1).random((80, 125_000), np.float32)
    xi[40:, 70_000], xi[0, :2] = 0.999, (0, 1)
    kept = States(xi, np.arange(80.0), np.zeros(80), np.arange(80) % 20)
    tracemalloc.start()
    pushes = pictures._pushes(kept, uniform=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pushes.means.shape == (2, 200) and np.isfinite(pushes.extremes.mean).all()
    assert pushes.means.argmax() == 200 + 70_000 // 625 and peak < 0.7 * xi.nbytes
    assert pushes.means.max() == pytest.approx(ndtri(0.999), rel=1e-4)
