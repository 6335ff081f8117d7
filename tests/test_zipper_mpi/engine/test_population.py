"""Resampling, and the test for equilibrium, on cases with a known answer."""

import numpy as np
import pytest
from helpers import LIMIT
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from zipper_mpi.engine import population as module
from zipper_mpi.engine.parameters import POPULATION
from zipper_mpi.engine.population import parents, resampled, streams_for, thin
from zipper_mpi.engine.types import Population
from zipper_mpi.numerics.bias import Bias

CHAINS, ISLANDS = POPULATION.chains, POPULATION.islands


def decorrelation(values):
    return module.decorrelation(values, POPULATION.independent)


def expected_children(logs):
    weights = np.exp(logs.reshape(ISLANDS, -1) - logs.reshape(ISLANDS, -1).max(1, keepdims=True))
    return (weights / weights.mean(axis=1, keepdims=True)).ravel()


@given(st.lists(st.floats(-300, 300), min_size=CHAINS, max_size=CHAINS), st.integers(0, 99))
def test_each_chain_gets_its_share_of_its_own_island_to_within_one_child(logs, seed):
    chosen = parents(np.array(logs), np.random.default_rng(seed))
    children = np.bincount(chosen, minlength=CHAINS)
    assert np.all(np.abs(children - expected_children(np.array(logs))) < 1 + 1e-9)
    assert np.array_equal(chosen * ISLANDS // CHAINS, np.arange(CHAINS) * ISLANDS // CHAINS)
    assert np.all(np.diff(chosen) >= 0)


def test_the_mean_number_of_children_is_the_weight():
    generator, count = np.random.default_rng(1), 4000
    logs = generator.normal(size=CHAINS)
    children = np.bincount(np.ravel([parents(logs, generator) for _ in range(count)])) / count
    right, wrong = (np.abs(children - expected_children(f * logs)).max() for f in (1, 1.1))
    assert right < LIMIT * 0.5 / np.sqrt(count) < wrong  # a count is one of two neighbours


class Untuned:
    def tune(self, bias, state, stream, previous):
        return np.array(bias)


def normal_population(seed, tilt, records=24):
    """In equilibrium on a standard normal law with this tilt. A state is its own value."""
    values = np.random.default_rng(seed).normal(tilt, size=(CHAINS, records))
    streams, bias = streams_for(CHAINS, seed), Bias(tilt)
    return Population(bias, values[:, -1:].copy(), streams, values, np.array(bias))


def lag_score():
    """How far the mean falls short of 3, the mean under the new tilt, in errors."""
    means = [
        resampled(normal_population(seed, 2.0), Untuned(), Bias(3.0), 1).states.mean()
        for seed in range(300)
    ]
    return (3 - np.mean(means)) / (np.std(means) / np.sqrt(len(means)))


def test_a_resampled_population_has_the_mean_of_the_new_bias(monkeypatch):
    assert abs(lag_score()) < LIMIT
    monkeypatch.setattr(module, "_sharpened", lambda gains, wanted: gains)
    assert lag_score() > LIMIT


def test_copies_keep_streams_of_their_own_and_no_old_record():
    old = normal_population(1, 0.0)
    new = resampled(old, Untuned(), Bias(2.0), 7)
    assert len(np.unique(new.states)) < CHAINS == len(np.unique(new.streams, axis=0))
    assert np.isin(new.states, old.states).all() and new.values.shape == (CHAINS, 0)
    assert Bias(*new.bias) == Bias(*new.tuning) == Bias(2.0) and new.moves == 7


def autoregressive(tau, records, seed=1):
    memory = (tau - 1) / (tau + 1)
    noise = np.random.default_rng(seed).normal(size=(CHAINS, records + 20 * tau))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, -records:]


@pytest.mark.parametrize("tau", [1, 4, 15])
def test_the_time_of_an_autoregressive_series_is_found(tau):
    found = [decorrelation(autoregressive(tau, 400, seed)) for seed in range(20)]
    taus, settled = np.transpose(found)
    # A sum over a window of 3 tau has a variance of 12 tau / n (Sokal 1997).
    assert np.median(taus) == pytest.approx(tau, rel=np.sqrt(12 * tau / (400 * CHAINS)) + 0.03)
    assert settled.mean() > 0.8


def test_chains_that_disagree_or_drift_or_are_too_short_have_not_settled():
    values = autoregressive(1, 30)
    islands = 3.0 * (np.arange(CHAINS) * ISLANDS // CHAINS)[:, None]
    assert decorrelation(values)[1] and not decorrelation(values + islands)[1]
    assert not decorrelation(values + np.linspace(0, 1.5, 30))[1]
    assert not decorrelation(autoregressive(60, 12))[1]


def test_an_outlier_does_not_hide_a_slow_bulk():
    values = autoregressive(15, 400)
    tau = decorrelation(values)[0]
    values[3, 5] = 1e9
    assert decorrelation(values)[0] == pytest.approx(tau, rel=0.02)


def test_a_constant_has_settled():
    assert decorrelation(np.full((CHAINS, 12), 2.5)) == (1, True)


def test_thinning_keeps_the_latest_record_and_an_even_spacing():
    population = normal_population(1, 0.0, POPULATION.most_records)
    before = population.values
    for _ in range(2):  # the second time, there are too few
        thin(population)
        assert population.moves == 2 and np.array_equal(population.values, before[:, ::-2][:, ::-1])
