"""Compiled code means what the source says now, and its memory stays flat."""

import math
import sys

import numpy as np
import pytest
from helpers import random_states, values_of
from numba.core.runtime import _nrt_python, rtsys
from scipy import special, stats
from scipy.special import ndtri

from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.moves.state import states_at

CACHED = (
    "from numba import njit, vectorize\n{constant}\n{decorator}\ndef scaled(x): return SCALE * x\n"
)
WORK = "N_RANDOM = 1\ndef work(xi): return {}(xi[0]) / xi[0]\n"


@pytest.mark.parametrize("plain", ["", "COMPILE = False\n"])
@pytest.mark.parametrize(
    "decorator", ["@njit(cache=True)", "@njit('f8(f8)', cache=True)", "@vectorize(cache=True)"]
)
@pytest.mark.parametrize("imported", [False, True])
def test_no_cache_freezes_a_constant(load, tmp_path, monkeypatch, imported, decorator, plain):
    constant = "import os; SCALE = float(os.environ['SCALE'])"
    (tmp_path / "helper.py").write_text(
        helper := CACHED.format(constant=constant, decorator=decorator)
    )
    text = ("from helper import scaled\n" if imported else helper) + plain + WORK.format("scaled")
    monkeypatch.setenv("SCALE", "7")  # the user's own trial fills the cache
    exec(compile(helper, tmp_path / "helper.py", "exec"), names := {"__name__": "__main__"})
    names["scaled"](1.0)
    for scale in (1, 3):
        monkeypatch.setenv("SCALE", str(scale))
        evaluator = load(text)
        assert evaluator.fingerprint == pytest.approx(scale) and bool(evaluator.address) != bool(
            plain
        )
        until_the_job_ends.close()


def test_what_a_script_compiled_earlier_is_compiled_again(load, tmp_path, monkeypatch):
    (tmp_path / "early.py").write_text(
        CACHED.format(constant="SCALE = 1", decorator="@njit(cache=True)")
    )
    monkeypatch.syspath_prepend(tmp_path)
    import early

    del sys.modules["early"]
    early.scaled(1.0)
    early.SCALE = 3
    assert load(lambda xi: early.scaled(xi[0]) / xi[0], n_random=1).fingerprint == pytest.approx(3)


def overflows(xi):
    sizes = xi**-0.9
    return int(sizes[0]) + sizes[1]


def out_of_bounds(xi):
    table = np.ones(9)
    return table[int(xi[0] < 1e-20) * 9] + table[1]


def indefinite(xi):
    return np.linalg.cholesky(np.eye(3) * (xi[0] - 1e-20))[0, 0]


def gives_up(xi):
    table = np.ones(9)
    if xi[0] < 1e-20:
        raise ValueError("no convergence for", table)
    return table[1]


@pytest.mark.parametrize("work", [overflows, out_of_bounds, indefinite, gives_up])
def test_compiled_code_that_raises_frees_its_arrays(load, work):
    evaluator, state = load(work, n_random=2), states_at(np.array([[-20.0, 0]]), np.zeros(0))[0]
    _nrt_python.memsys_enable_stats()
    before = rtsys.get_allocation_stats()
    assert math.isnan(evaluator.compiled(state))
    after = rtsys.get_allocation_stats()
    assert after.alloc - before.alloc == after.free - before.free > 0


def cycles(xi):
    image, count = np.argsort(xi), 0
    for start in range(len(xi)):
        here = image[start]
        while here > start:
            here = image[here]
        count += here == start
    return count


def test_another_order_of_equal_entries_is_no_difference(load):
    evaluator = load(cycles, n_random=30)
    assert evaluator.address and not evaluator.difference(
        evaluator.state_of(np.repeat([0.7, 1 - 1e-16, 0.2], 10))
    )


def writes_to_xi(xi):
    xi[::-1][:] = xi.copy()
    return xi[0]


@pytest.mark.parametrize(
    "work",
    [
        lambda xi: math.floor(xi[0] ** -0.9) + int(1 / xi[1]),
        lambda xi: np.zeros(1, dtype=int)[0] + round(xi[0], 2) + round(xi[1]),
        lambda xi: round(xi[0], 2) + round(1 / xi[1]),
        lambda xi: 1 / (1 / (xi[0] - xi[0]) * (xi[0] < 1e-9) + 1) if xi[0] < 1e-9 else xi[1],
        writes_to_xi,
    ],
)
def test_compiled_code_keeps_pythons_meaning(load, work):
    evaluator = load(work, n_random=2)
    assert evaluator.address and not evaluator.difference(
        evaluator.state_of(np.array([1e-200, 1e-30]))
    )


@pytest.mark.parametrize(
    ("work", "options"),
    [
        (lambda xi: ndtri(xi[0]) + 2 * ndtri(xi[1]), {}),
        (lambda xi: (special.ndtri(xi) * np.array([1, 2])).sum(), {}),
        (lambda xi: stats.norm.ppf(xi) @ [1, 2], {}),
        (lambda xi: ndtri(xi) @ [1, 2], {"vectorized": True}),
    ],
)
def test_ndtri_reaches_beyond_the_doubles_also_for_two_entries_at_once(load, work, options):
    evaluator = load(work, n_random=2, observables={"same": work}, **options)
    z = np.array([[0.5, -1], [10.5, 1], [9, 12], [20, 9]])
    states = states_at(z, evaluator.own)
    assert values_of(evaluator, states) == pytest.approx(z @ [1, 2])
    assert np.array_equal(states, states_at(z, evaluator.own), equal_nan=True)
    for state, exact in zip(states, z @ [1, 2], strict=True):
        evaluator.verify([state])
        assert not evaluator.address or not abs(evaluator.compiled(state) - exact) > 1e-9
    rows = evaluator.kept(states)
    assert evaluator.reproduces(np.c_[z @ [1, 2], rows]) and special.ndtri is ndtri
    assert evaluator.observe(rows)["same"] == pytest.approx([-1.5, *[np.nan] * 3], nan_ok=True)


def test_a_vectorized_row_is_rounded_alike_in_any_batch(load):
    matrix = np.random.default_rng(0).normal(size=(37, 37))
    evaluator = load(lambda xi: np.tanh(xi @ matrix) @ matrix[0], n_random=37, vectorized=True)
    whole = values_of(evaluator, states := random_states(evaluator, 90))
    for rows in (np.arange(1), np.arange(3, 20), np.arange(50, 89)):
        assert np.array_equal(evaluator.values(states, rows), whole[rows])


@pytest.mark.parametrize("wait", [True, False])
def test_an_unknown_part_of_a_module_is_named_unless_it_is_never_reached(load, wait):
    lines = f"import time\nN_RANDOM, WAIT = 2, {wait}\ndef work(xi):\n"
    evaluator = load(lines + "    if WAIT:\n        time.sleep(0)\n    return xi[0]")
    assert ("uses time.sleep" in evaluator.remark) == wait != bool(evaluator.address)
