import json
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from helpers import ROOT, enumerate_states, sample
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import analysis
from analysis import theory
from analysis.cli import main
from analysis.theory import Zipper
from zipper_mpi import InputError

REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
INFINITE = Zipper(sites=math.inf)
zippers = st.builds(
    Zipper,
    sites=st.integers(1, 7),
    steps=st.integers(1, 6),
    f_start=st.floats(0, 1.5),
    f_end=st.floats(0, 1.5),
    temperature=st.floats(0.3, 3),
    binding=st.floats(0, 3) | st.lists(st.floats(-1, 3), min_size=1, max_size=7),
)


def options_of(case):
    return {name: value for name, value in case.items() if name not in ("name", "log10_p")}


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_the_exact_command_gives_the_reference_values(tmp_path, case):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options_of(case).items()]
    assert main(["exact", *flags, "-o", str(tmp_path / "p.csv")]) == 0
    table = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert table.dtype.names == ("k", "W", "log10_p")
    for k, value in case["log10_p"].items():
        assert abs(table["log10_p"][int(k)] - value) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["cases"][1:], ids=lambda case: case["name"])
def test_sampling_gives_the_reference_cases(tmp_path, case):
    result = analysis.distribution(
        sample(tmp_path / "r.h5", samples=5000, seed=1, **options_of(case))
    )
    assert result.agrees_with_exact and not result.problems
    last = len(case.get("sequence", "")) * case["steps"] or case["sites"] * case["steps"]
    assert result.k[0] == 0 or result.log10_p[0] < -200
    assert result.k[-1] == last or result.log10_p[-1] < -200


@given(zippers, st.integers(0, 50))
def test_the_exact_distribution_equals_enumeration(zipper, k_max):
    chances = np.ones(1)
    for force in zipper.forces:
        bindings = np.broadcast_to(zipper.binding, zipper.sites)
        _, lengths, _, weights = enumerate_states(bindings, force, zipper.temperature)
        chances = np.convolve(chances, np.bincount(lengths, weights) / weights.sum())
    assert np.allclose(theory.log_work_distribution(zipper, k_max), np.log(chances[: k_max + 1]))


@given(zippers, st.floats(-2, 2))
def test_generating_function_cumulants_and_jarzynski(zipper, s):
    log_p = theory.log_work_distribution(zipper)
    k = np.arange(len(log_p))
    assert theory.log_generating_function(zipper, [s]) == pytest.approx(
        logsumexp(log_p - s * k), abs=1e-10
    )
    mean = np.exp(log_p) @ k
    m2, m3, m4 = (np.exp(log_p) @ (k - mean) ** n for n in (2, 3, 4))
    assert np.allclose(theory.cumulant(zipper, [1, 2, 3, 4]), [mean, m2, m3, m4 - 3 * m2**2])
    assert theory.jarzynski_free_energy(zipper) == pytest.approx(
        theory.free_energy_change(zipper), abs=1e-10
    )


@given(zippers, st.none() | st.integers(1, 9))
def test_crooks_relation_holds_at_every_speed(zipper, moves):
    forward = replace(zipper, moves_per_step=moves)
    reverse = replace(forward, f_start=zipper.f_end, f_end=zipper.f_start)
    ratio = theory.log_work_distribution(forward) - theory.log_work_distribution(reverse)
    work = zipper.unit * np.arange(len(ratio))
    assert np.allclose(ratio, (work - theory.free_energy_change(zipper)) / zipper.temperature)


def test_a_slow_pull_is_quasistatic():
    zipper = Zipper(sites=6, steps=8, f_end=1)
    slow = theory.log_work_distribution(replace(zipper, moves_per_step=5000))
    assert np.allclose(slow, theory.log_work_distribution(zipper))


@pytest.mark.parametrize(
    ("changes", "k"),
    [
        ({"steps": 1}, range(9)),
        ({"steps": 5}, range(200)),
        ({}, range(3000)),
        ({"steps": 40, "f_start": 0.65663, "f_end": 0.1}, [0, 1, 500, 40_000]),
        ({"steps": 100, "temperature": 0.01, "f_end": 0.499}, range(300)),
        ({"steps": 5000}, [0, 1, 8000]),
    ],
)
def test_the_residue_sum_equals_the_recursion(changes, k):
    zipper = replace(INFINITE, **changes)
    recursion = theory.log_work_distribution(zipper, max(k))[list(k)]
    assert np.allclose(theory.log_residue_sum(zipper, list(k)), recursion, rtol=0, atol=1e-8)


def test_the_printed_residue_sum_is_off_by_one():
    mu = np.exp(2 * 0.12 * np.arange(5)) / (1 + math.e)
    printed = np.prod(1 - mu) * sum(m**5 / np.prod(m - mu[mu != m]) for m in mu)
    ours = np.exp(theory.log_residue_sum(Zipper(steps=5), [0, 1]))
    assert ours == pytest.approx([np.prod(1 - mu), printed])


@pytest.mark.parametrize("changes", [{"f_end": 0.7}, {"binding": [1, 2]}, {"moves_per_step": 3}])
def test_the_residue_sum_names_the_alternative(changes):
    with pytest.raises(InputError, match="log_work_distribution"):
        theory.log_residue_sum(Zipper(**changes), 0)


def test_high_cumulants():
    zipper = replace(INFINITE, steps=4)
    mu = np.exp(2 * zipper.forces) / (1 + math.e)
    exact = [float(sum(mpmath.polylog(1 - n, m) for m in mu)) for n in (1, 2, 7, 20)]
    assert theory.cumulant(zipper, [1, 2, 7, 20]) == pytest.approx(exact)
    assert theory.cumulant(replace(zipper, sites=2000), [1, 2, 7, 20]) == pytest.approx(exact)


def test_scaling_functions_are_the_limits_of_the_cumulants():
    many = replace(INFINITE, steps=10**6)
    assert theory.cumulant(many, [1, 2]) / 10**6 == pytest.approx(
        [theory.m1(1.2), theory.m2(1.2)], rel=1e-5
    )
    assert [theory.m1(0), theory.m2(1e-300)] == pytest.approx(
        [1 / math.e, (1 + 1 / math.e) / math.e]
    )
    with pytest.raises(InputError, match="finite N"):
        theory.m1([1, 1.4])


def test_the_rate_function_and_its_asymptotes():
    y, exact = zip(*REFERENCE["rate_function_u_1.2"].items(), strict=True)
    assert theory.rate_function(np.array(y, float), 1.2) == pytest.approx(exact, abs=1e-11)
    for form, at, tolerance in (
        (theory.rate_function_small, 1e-6, 1e-6),
        (theory.rate_function_large, 30, 1e-12),
        (theory.rate_function_quadratic, theory.m1(1.2) + 1e-3, 1e-10),
    ):
        assert abs(form(at, 1.2) - theory.rate_function(at, 1.2)) < tolerance
    assert np.diff(theory.rate_function([1000, 1001], 1.2))[0] == pytest.approx(0.113262, abs=1e-6)


@pytest.mark.parametrize(
    ("u", "beta_j"), [(1e-9, 1), (0.01, 1), (1.313261, 1), (99, 100), (5, 100)]
)
@pytest.mark.parametrize("y", [1e-8, 0.7, 40])
def test_the_rate_function_stays_accurate(y, u, beta_j):
    with mpmath.workdps(120):
        a, v, x = 1 + mpmath.exp(beta_j), mpmath.mpf(u), mpmath.mpf(y)
        z = a * mpmath.expm1(v * x) / mpmath.expm1(v * (x + 1))
        li = [mpmath.polylog(2, w / a) for w in (z, 1, mpmath.exp(v), mpmath.exp(v) * z)]
        exact = mpmath.re(x * mpmath.log(z) + (li[0] - li[1] + li[2] - li[3]) / v)
    assert theory.saddle_point(y, u, beta_j) == pytest.approx(float(z), rel=1e-12)
    assert theory.rate_function(y, u, beta_j) == pytest.approx(float(exact), rel=1e-8, abs=0)
