"""Calls at wild inputs: their draws, their failures, and the limits of the doubles."""

import pickle

import numpy as np
import pytest
from helpers import random_states, same_samples, sample
from scipy import stats

import analysis
import zipper_mpi
from zipper_mpi import InputError
from zipper_mpi.engine.types import Rung, Stop
from zipper_mpi.models.function.kernel import VectorKernel
from zipper_mpi.models.function.moves import tuning as t
from zipper_mpi.models.function.moves.state import VALUE, normals, with_normals
from zipper_mpi.models.function.regions import Region
from zipper_mpi.models.function.runner import Runner
from zipper_mpi.models.function.scouts import Scouts
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

Q = stats.norm.sf
WEIGHTS = np.random.default_rng(0).normal(size=1000)
WEIGHTS /= np.linalg.norm(WEIGHTS)
# A region, a wild point of it, and its probability.
REGIONS = {
    "threshold": (lambda z: z[3] < -7, np.full(10, -20.0), Q(7)),
    "either end": (lambda z: abs(z[3]) > 7, np.full(10, 20.0), 2 * Q(7)),
    "and": (lambda z: z[:6].min() > 3, np.full(50, 9.0), Q(3) ** 6),
    "band": (lambda z: 5 < z[0] < 5.0001, np.full(3, 5.00002), Q(5) - Q(5.0001)),
    "any step": (lambda z: z.max() > 8, np.eye(1000)[7] * 12, 1000 * Q(8)),
    "half-space": (lambda z: WEIGHTS @ z > 8, 3 * np.sign(WEIGHTS), Q(8)),
    "squares": (lambda z: z @ z > 250, np.full(100, 5.0), stats.chi2.sf(250, 100)),
}


@pytest.mark.parametrize("name", REGIONS)
def test_a_region_is_found_within_a_depth_and_not_within_a_smaller_one(name):
    """The chain's level is known to a twentieth, and so the decades to a tenth."""
    holds, wild, chance = REGIONS[name]
    decades, generator = -np.log10(chance), np.random.default_rng(1)
    bound, typical = Region(holds, wild, generator).within(1.4 * decades)
    assert holds(typical) and bound < -0.7 * decades
    assert Region(holds, wild, generator).within(0.7 * decades) is None


def written(folder, source):
    (folder / "model.py").write_text(source)
    return folder / "model.py"


FAILING = """
EDGE = 30
def simulate(rng):
    z = rng.normal(size=4)
    if z[0] > EDGE:
        raise ValueError("diverged")
    return z[1:].sum()
"""
BATCH = """
import numpy as np
EDGE, N_RANDOM, VECTORIZED = 30, 4, True
def work(xi):
    return np.where(xi[:, 0] < 10.0 ** (-EDGE * 12 / 7), np.nan, -np.log(xi[:, 1:]).sum(axis=1))
"""
ENDLESS = FAILING.replace(
    'raise ValueError("diverged")', "while rng.random() < 2:\n            pass"
)


@pytest.mark.parametrize(
    ("source", "cause"),
    [(FAILING, "ValueError in line 6"), (BATCH, "returned nan"), (ENDLESS, "drew over")],
    ids=["raises", "vectorised", "endless"],
)
def test_a_rare_failure_within_the_depth_stops_the_run(tmp_path, source, cause):
    model = written(tmp_path, source)
    with pytest.raises(InputError, match=rf"{cause}.* about 10\^-12 or more"):
        sample(tmp_path / "r.h5", model, set={"EDGE": 7}, depth=20, side="high", error=0.5, seed=1)
    if source is FAILING:
        assert 7 < np.load(tmp_path / "r.failed.npy")[-4] < 8
        with pytest.raises(ValueError, match="diverged"):
            zipper_mpi.replay(model, tmp_path / "r.failed.npy")


def test_a_failure_beyond_the_depth_changes_no_sample(tmp_path, monkeypatch):
    options = {"set": {"EDGE": 7}, "depth": 8, "side": "high", "error": 0.5, "seed": 1}
    model, within, verdicts = written(tmp_path, FAILING), Region.within, []
    monkeypatch.setattr(Region, "within", lambda *a: verdicts.append(within(*a)) or verdicts[-1])
    assessed = sample(tmp_path / "a.h5", model, **options)
    monkeypatch.setattr(Region, "within", lambda *a: None)
    assert verdicts and same_samples(assessed, sample(tmp_path / "b.h5", model, **options))


def test_a_wild_call_that_hangs_within_the_depth_fails(load):
    def simulate(rng):
        z = rng.normal()
        while z > 20:
            pass
        return z

    evaluator = load(simulate, max_call_time=0.05)
    state = with_normals(random_states(evaluator, 1)[0], np.array([0, 21.0]))
    assert np.isnan(Runner(evaluator, 5).value(state))
    with pytest.raises(InputError, match=r"no answer within 0.05 s.*10\^-(89|90)"):
        Runner(evaluator, 200).value(state)


COUNTING = """
    def simulate(rng):
        total = 0.0
        for _ in range(int(10 ** min(rng.normal() / 2, 5))):
            total += rng.random()
        return total
"""


@pytest.mark.parametrize("head", ["", "    COMPILE = False"])
def test_a_call_is_cut_off_at_the_limit_of_its_draws(load, head):
    evaluator = load(head + COUNTING)
    runner, state = Runner(evaluator, 1), random_states(evaluator, 1)[0]
    state = with_normals(state, np.full(evaluator.size, 6.1))
    with evaluator.limited_draws(1000):
        assert np.isnan(runner.value(state)) and evaluator.overdrew(state)
    assert runner.value(state) > 400 and not evaluator.overdrew(state)


def scouted(evaluator):
    chain, states = VectorKernel(evaluator, 12), random_states(evaluator, 200)
    states[:, VALUE] = bulk = evaluator.values(states, np.arange(200))
    tuning = chain.tune(Bias(0.0), states[0], new_stream(1))
    flat = Rung(Bias(0.0), states=states, tuning=tuning)
    chain.align([flat])
    found = (chain.routes.scout(n, 1, 12, flat, bulk, new_stream(n)) for n in range(Scouts.scouts))
    return chain, flat, [route for route, _ in found if route]


def test_wild_draws_do_not_widen_the_states(load):
    _, flat, routes = scouted(load(COUNTING))
    assert routes and np.median([r.states.shape[1] for r in routes]) < 5 * flat.states.shape[1]


def test_a_draw_inside_a_rare_branch_is_steered(load):
    source = """
        def simulate(rng):
            x = rng.normal()
            return rng.exponential() if rng.random() < 1e-7 else x
    """
    chain, flat, routes = scouted(load(source))
    inside = [route for route in routes if len(normals(route.states[0])) == 4]
    assert any(t.parts(r.tuning[0]).centres[0, 3] > 1 for r in inside)
    chain.routes.offer(flat, [])
    assert normals(flat.states).shape[1] == 3
    chain.routes.offer(flat, [(inside[0], 5)])
    assert normals(flat.states).shape[1] == 4


@pytest.mark.parametrize(
    ("work", "z", "limited"),
    [
        ("min(ndtri(xi[0]), ndtri(xi[1]))", [9, 8.1], False),
        ("min(ndtri(xi[0]), 2 * ndtri(xi[1]))", [9, 3.8], False),
        ("max(-ndtri(xi[0]), -ndtri(xi[1]))", [12, 10], False),
        ("ndtri(xi[1]) + (xi[0] > 0.9)", [9, 1], False),
        ("min(-log(1 - xi[0]), -log(1 - xi[1]))", [9, 8.1], True),
        ("max(-log(1 - xi[0]), -log(1 - xi[1]))", [8.1, 0], True),
        ("ndtri(xi[1]) - log(1 - xi[0])", [8.1, 12], True),
    ],
)
def test_only_an_entry_that_w_cannot_follow_is_a_loss_of_resolution(load, work, z, limited):
    head = "from math import log\nfrom scipy.special import ndtri\nN_RANDOM, COMPILE = 2, False\n"
    evaluator = load(f"{head}def work(xi):\n    return {work}")
    state = with_normals(random_states(evaluator, 1)[0], np.array(z, float))
    assert (VectorKernel(evaluator).fault(state[None]) == Stop.RESOLUTION) == limited


def test_a_weakest_link_reaches_its_depth(tmp_path):
    model = written(tmp_path, "def simulate(rng):\n    return rng.normal(size=2).min()")
    run = sample(tmp_path / "r.h5", model, depth=50, side="high", error=0.3, seed=1)
    found = analysis.distribution(run, above=10)
    distance = abs(found.above["log10_p"] - 2 * np.log10(Q(10)))
    assert not found.warnings and distance < 4.5 * found.above["log10_p_err"]


SCALED = {
    "simulate": "SCALE, NAME = 1, ''\ndef simulate(rng):\n    return SCALE * rng.normal()",
    "work": "SCALE, NAME, N_RANDOM = 1, '', 2\ndef work(xi):\n    return SCALE * xi.sum()",
}


@pytest.mark.parametrize("name", SCALED)
def test_replay_uses_the_constants_of_the_run_or_refuses(tmp_path, name):
    model, constants = written(tmp_path, SCALED[name]), {"SCALE": 3, "NAME": "a, b=1"}
    run = sample(tmp_path / "r.h5", model, set=constants, depth=1, rungs=3, samples=300, seed=1)
    kept = analysis.states(run)
    row, work = kept.states[5], pytest.approx(kept.work[5])
    assert isinstance(row.sum(), float) and type(2 * row) is np.ndarray
    for copy in (row, row.copy(), pickle.loads(pickle.dumps(row))):
        assert zipper_mpi.replay(model, copy) == work
    assert zipper_mpi.replay(model, np.array(row), set=constants) == work
    assert 3 * zipper_mpi.replay(model, row, set={"SCALE": 1}) == work
    exec(SCALED[name], names := {})
    with pytest.raises(InputError, match="the run had --set"):
        zipper_mpi.replay(names[name], row)
    names |= constants
    assert zipper_mpi.replay(names[name], row) == work
    if name == "simulate":
        with pytest.raises(InputError, match="no longer gives this state's W"):
            zipper_mpi.replay(model, np.array(row))
