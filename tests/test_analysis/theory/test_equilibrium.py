import math

import mpmath
import numpy as np
import pytest
from helpers import LIMIT, enumerate_states, fits, lattice_score, mutant
from hypothesis import given
from hypothesis import strategies as st

from analysis import theory
from analysis.theory import Zipper, sampling
from zipper_mpi import InputError

F_C = math.log(1 + math.e) / 2


@given(
    st.lists(st.floats(-2, 4), min_size=1, max_size=8),
    st.floats(0, 2),
    st.floats(0.2, 5),
    st.booleans(),
)
def test_equilibrium_equals_enumeration(bindings, force, temperature, uniform):
    bindings = [abs(bindings[0])] * len(bindings) if uniform else bindings
    zipper = Zipper(
        sites=len(bindings), binding=bindings[0] if uniform else bindings, temperature=temperature
    )
    _, lengths, energies, weights = enumerate_states(bindings, force, temperature)
    chances, sizes = np.bincount(lengths, weights) / weights.sum(), np.arange(len(bindings) + 1)
    assert theory.log_partition_function(zipper, force) == pytest.approx(np.log(weights.sum()))
    assert np.allclose(theory.log_length_distribution(zipper, force), np.log(chances))
    assert theory.length_mean(zipper, force) == pytest.approx(mean := chances @ sizes)
    assert theory.length_variance(zipper, force) == pytest.approx(chances @ (sizes - mean) ** 2)
    assert theory.ground_state(zipper, force)[0] == pytest.approx(energies.min())


@pytest.mark.parametrize("temperature", [0.01, 1])
@pytest.mark.parametrize("sites", [1, 10, 10**6])
@pytest.mark.parametrize("log_mu", [-50, -0.1, -1e-6, -1e-13, 0, 1e-9, 2e-6, 0.3, 50])
def test_the_closed_forms_stay_accurate(temperature, sites, log_mu):
    """Against the paper's formulas in 300 digits."""
    zipper = Zipper(sites=sites, temperature=temperature)
    force = float(theory.critical_force(temperature)) + log_mu * temperature / 2
    with mpmath.workdps(300):
        bond = mpmath.exp(1 / mpmath.mpf(temperature))

        def log_z(a):
            bulk = mpmath.expm1(sites * a) / mpmath.expm1(a) / (1 + 1 / bond)
            return sites * mpmath.log(1 + bond) + mpmath.log(bulk + mpmath.exp(sites * a))

        a = 2 * mpmath.mpf(force) / temperature - mpmath.log(1 + bond)
        exact = [float(mpmath.diff(log_z, a, n, h=mpmath.mpf(10) ** -80)) for n in range(3)]
    functions = theory.log_partition_function, theory.length_mean, theory.length_variance
    assert [f(zipper, [force])[0] for f in functions] == pytest.approx(exact, rel=1e-8, abs=0)


def test_the_phases():
    zipper, forces = Zipper(sites=10**6), np.array([0.3, F_C, 0.8])
    per_site = -theory.log_partition_function(zipper, forces) / 10**6
    assert np.allclose(theory.free_energy_per_site(zipper, forces), per_site, atol=2e-5)
    assert np.allclose(
        theory.order_parameter(zipper, forces), np.array([1, 1, 0]) / (1 + 1 / math.e)
    )
    variances = theory.length_variance(zipper, forces)
    assert np.allclose(theory.limiting_length_variance(zipper, forces), variances, rtol=1e-5)
    for force, lengths in zip(forces, ([0, 7], [0, 500_000], [999_990, 10**6]), strict=True):
        exact = theory.log_length_distribution(zipper, force)[lengths]
        assert np.allclose(
            theory.log_limiting_length_distribution(zipper, force, lengths), exact, atol=1e-5
        )
    assert np.array_equal(theory.ground_state(Zipper(), [0.4, 0.6])[1:], [[0, 100], [100, 0]])


def test_the_critical_line_and_its_asymptotes():
    assert theory.critical_force([0, 0.01, 1]) == pytest.approx([0.5, 0.5, F_C])
    assert abs(theory.critical_force_cold(0.2) - theory.critical_force(0.2)) < 0.2 / 6 * math.exp(
        -15
    )
    assert abs(theory.critical_force_hot(20) - theory.critical_force(20)) < 1 / 384 / 20**3


def test_limits_name_the_alternative():
    with pytest.raises(InputError, match="log_partition_function"):
        theory.order_parameter(Zipper(binding=[1, 2]), 0.3)
    with pytest.raises(InputError, match="finite number of sites"):
        theory.length_mean(Zipper(sites=math.inf), 0.7)


def configurations_fit(module, bindings):
    zipper = Zipper(sites=6, binding=bindings)
    bonds, lengths, bonded = module.sample_configurations(zipper, 0.7, 200_000, seed=1)
    _, all_lengths, _, weights = enumerate_states(np.broadcast_to(bindings, 6), 0.7, 1)
    index = bonds @ 2 ** np.arange(5, -1, -1)
    assert np.array_equal(lengths, all_lengths[index]) and np.array_equal(bonded, bonds.sum(axis=1))
    return fits(np.bincount(index, minlength=64), weights / weights.sum())


@pytest.mark.parametrize("bindings", [1.0, [1, 2, 0, -1, 1.5, 1]])
def test_sampled_configurations_follow_boltzmann(bindings):
    assert configurations_fit(sampling, bindings)
    assert not configurations_fit(
        mutant(sampling, "< opens[site]", "< 0.98 * opens[site]"), bindings
    )


def test_the_sampler_works_for_long_chains():
    zipper = Zipper(sites=50_000)
    _, lengths, bonded = theory.sample_configurations(zipper, F_C, 400, seed=1)
    error = math.sqrt(theory.length_variance(zipper, F_C) / 400)
    assert abs(lengths.mean() - theory.length_mean(zipper, F_C)) < LIMIT * error
    assert np.all(bonded <= 50_000 - lengths)


@pytest.mark.parametrize("moves", [None, 2])
def test_simple_sampling_of_the_work(moves):
    zipper = Zipper(sites=5, steps=6, f_end=1, moves_per_step=moves)
    exact = theory.log_work_distribution(zipper)
    assert lattice_score(theory.sample_work(zipper, 50_000, seed=1), exact) < LIMIT
    wrong = mutant(sampling, "zipper.forces[1:]", "zipper.forces[:-1]")
    assert lattice_score(wrong.sample_work(zipper, 50_000, seed=1), exact) > LIMIT
