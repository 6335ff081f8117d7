import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, SMALL, lattice_score, mutant, sample, samples_of

import analysis
from analysis.theory import log_work_distribution
from zipper_mpi.engine import rounds, swaps
from zipper_mpi.models.catalogue import restore_model
from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.bias import bias_rows
from zipper_mpi.storage import runfile


def worst_rung(path):
    run = runfile.load(path)
    exact = log_work_distribution(restore_model(run.physics).zipper)
    return max(lattice_score(rung.samples, exact, rung.bias.tilt) for rung in run.rungs)


def test_with_swaps_every_rung_keeps_its_exact_distribution(small_run):
    assert runfile.load(small_run).swap_rates.min() > 0.1
    assert worst_rung(small_run) < LIMIT


def test_a_swap_exchanges_two_states_and_duplicates_none():
    states, accepted = np.arange(15, dtype=np.uint32).reshape(5, 3), np.zeros((1, 4), bool)
    values, coins = np.array([9.0, 0, 0, 9, 0]), np.full((4, 1), 0.5)
    swaps.swap_round(states, values, bias_rows(np.arange(5.0)), coins, accepted, 0, 0, 4)
    assert list(accepted[0]) == [True, False, False, False]
    assert np.array_equal(states, np.arange(15).reshape(5, 3)[[1, 0, 2, 3, 4]])


@pytest.mark.parametrize("coin, swapped", [(0.999, True), (1.001, False)])
def test_the_chance_of_a_swap_is_the_ratio_of_the_weights(coin, swapped):
    states, accepted = np.zeros((2, 1), np.uint32), np.zeros((1, 1), bool)
    biases, coins = bias_rows(np.array([0.2, 0.7])), np.full((1, 1), coin * np.exp(-0.5 * 3))
    swaps.swap_round(states, np.array([1.0, 4.0]), biases, coins, accepted, 0, 0, 1)
    assert accepted[0, 0] == swapped


def test_a_wrong_swap_sign_is_caught(tmp_path, monkeypatch):
    wrong = mutant(swaps, "low, high = values[i]", "high, low = values[i]")
    monkeypatch.setattr(rounds, "swap_round", wrong.swap_round)
    path = sample(tmp_path / "wrong.h5", **SMALL | {"samples": 12_000})
    assert worst_rung(path) > LIMIT
    assert analysis.distribution(path).agrees_with_exact is False


def test_replicas_that_always_swap_make_a_round_trip_in_two_ladder_lengths():
    accepted = (np.arange(8 * 10 + 7)[:, None] + np.arange(3)) % 2 == 0
    replica_at, heading, trips = np.arange(4), np.zeros(4, int), np.zeros(4, int)
    swaps.follow_replicas(accepted, replica_at, heading, trips)
    assert list(trips) == [10] * 4 and sorted(replica_at) == [0, 1, 2, 3]


def test_the_ladder_is_even_holds_the_unbiased_rung_and_decorrelates(small_run):
    run = runfile.load(small_run)
    assert np.all(np.diff(tilts := run.biases[:, 0]) > 0) and 0 in tilts
    assert all(rung.met for rung in run.rungs)
    assert np.ptp(run.swap_rates) < 0.3
    assert max(integrated_time(rung.samples) for rung in run.rungs) <= 2


@pytest.mark.parametrize(
    "options",
    [
        {"sites": 1, "steps": 1},
        {"sites": 30, "steps": 40, "temperature": 0.01, "f_end": 0.4, "depth": "full"},
        {"sites": 10, "steps": 60, "temperature": 30, "binding": 0, "f_end": 20},
        {"sites": 3000, "steps": 20, "f_start": 0.9, "f_end": 0.5, "depth": 60},
        {"sites": 15, "steps": 25, "kernel": "paper", "depth": 30},
        {"sequence": "GGGGAAAAAAGGGGGAAAAAAGG", "binding_gc": 8, "steps": 30, "f_end": 3},
    ],
)
def test_other_parameters_need_no_tuning(tmp_path, options):
    path = sample(tmp_path / "run.h5", seed=1, samples=1500, **options)
    result, zipper = analysis.distribution(path), restore_model(runfile.load(path).physics).zipper
    assert result.agrees_with_exact and not result.problems
    depth = float(str(options.get("depth", 200)).replace("full", "inf"))
    assert result.k[0] == 0 or result.log10_p[0] < -depth
    assert result.k[-1] == zipper.sites * zipper.steps or result.log10_p[-1] < -depth


def test_a_ladder_of_ones_own(tmp_path):
    (tmp_path / "theta.txt").write_text("theta\n-0.5\ninf\n0.2\n0.1\n")
    path = sample(
        tmp_path / "r.h5",
        sites=12,
        steps=30,
        theta_file=tmp_path / "theta.txt",
        samples=2000,
        seed=1,
    )
    with h5py.File(path) as file:
        assert list(file["ladder/inverse_theta"]) == [10, 5, 0, -2]
    assert worst_rung(path) < LIMIT


def test_seeds_give_different_samples(tmp_path, small_run):
    other = sample(tmp_path / "run.h5", **SMALL | {"seed": 2})
    assert np.mean(samples_of(other) == samples_of(small_run)) < 0.5


def test_the_sampler_imports_nothing_of_the_analysis_and_serial_runs_no_mpi(tmp_path):
    script = (
        "import sys, zipper_mpi;"
        f"zipper_mpi.run(output={str(tmp_path / 'r.h5')!r}, sites=3, steps=3, rungs=3, samples=5);"
        "assert not {'analysis', 'mpi4py'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
