import cProfile
import pstats

import numba
import numpy as np
import pytest
from helpers import random_states, values_of

import zipper_mpi
from zipper_mpi import InputError
from zipper_mpi.models.function.moves.state import states_at

HEAD = "import math, random, time, numpy as np\nfrom scipy import stats\n"


def simulation(body, head=""):
    return f"{HEAD}{head}\ndef simulate(rng):\n    {body}\n"


def scalars(rng, rate=2):
    total = rng.exponential(scale=1 / rate) + rng.poisson(3) + rng.integers(4) + rng.uniform(high=3)
    return total + rng.integers(1, 3, endpoint=True) + rng.choice([1.5, 2.5], p=[0.3, 0.7])


def arrays(rng):
    table = rng.normal(np.arange(3), 2, (2, 3)) + rng.binomial(np.arange(3), np.full((2, 1), 0.4))
    return table[1, 2] + rng.random((2, 2))[1, 0] + rng.integers(2, 9, 3)[2] + rng.gamma([1, 2])[1]


def picks(rng):
    items = np.arange(9) * 1.5
    rng.shuffle(items)
    some = rng.choice(items, 2, replace=False)
    return some[1] + rng.permutation(5)[3] + rng.choice(7) + rng.multinomial(9, [0.4, 0.6])[0]


def several(rng):
    count = rng.geometric(0.3)
    if count == 1:
        return {"time": 0, "work": 1, "note": "none"}
    return dict(work=count, time=rng.exponential(size=count).sum())  # noqa: C408


@pytest.mark.parametrize("simulate", [scalars, arrays, picks, several])
def test_the_compiled_generator_draws_what_the_plain_one_does(load, simulate):
    evaluator = load(simulate)
    plain, compiled = random_states(evaluator, 50), random_states(evaluator, 50)
    assert evaluator.address and not evaluator.remark
    assert list(map(evaluator.compiled, compiled)) == pytest.approx(values_of(evaluator, plain))
    assert compiled == pytest.approx(plain, nan_ok=True)


def test_a_helper_under_njit_reads_the_same_draws_from_a_plain_simulation(load):
    helper = numba.njit(lambda rng: rng.normal())
    one = load(lambda rng: uncompilable([rng.normal(), helper(rng), rng.normal()]))
    other = load(lambda rng: uncompilable(rng.normal(size=3)))
    assert not one.address and np.array_equal(one.fingerprint, other.fingerprint)


def uncompilable(values):
    return float(np.polynomial.Polynomial(values)(2))


@pytest.mark.parametrize(("follow", "others"), [(None, ["time"]), ("time", ["work"])])
def test_the_other_numbers_of_a_dict_are_observables_and_a_state_replays(load, follow, others):
    evaluator = load(several, follow=follow)
    values = values_of(evaluator, states := random_states(evaluator, 9))
    observed = evaluator.observe(rows := evaluator.kept(states))
    replayed = [zipper_mpi.replay(several, row) for row in rows]
    assert list(observed) == others and list(observed[others[0]]) == [
        r[others[0]] for r in replayed
    ]
    assert list(values) == [result[follow or "work"] for result in replayed]
    for offset in (0, 0.1):
        states[:, 0] = values + offset
        assert evaluator.reproduces(np.c_[states[:, 0], rows]) == (not offset)
        assert evaluator.reproduces(states) == (not offset)


@pytest.mark.parametrize(
    ("body", "head", "unit"),
    [
        ("return rng.poisson(3)", "", 1),
        ("return float(rng.poisson(3))", "", 1),
        ("return (rng.random(3) < 1e-9).sum()", "", 1),
        ("return rng.poisson(3)", "WORK_UNIT = None", None),
        ("return rng.poisson(3) / 2", "WORK_UNIT = 0.5", 0.5),
        ("return max(0, rng.normal() - 9)", "", None),
        ("return min(max(0, 1e9 * rng.normal()), 1)", "", None),
    ],
)
def test_counts_need_no_unit_and_bounds_are_not_counts(load, body, head, unit):
    assert load(simulation(body, f"COMPILE = False\n{head}")).unit == unit


@pytest.mark.parametrize(
    ("body", "head", "cause"),
    [
        ("return 1.0", "", "draws nothing that the sampler can steer"),
        ("return rng.random() + time.perf_counter()", "", "the clock"),
        ("return rng.random() + random.Random(int(time.time())).random()", "", "the clock"),
        ("return [rng.random()]", "", "one real number, not list"),
        ("return {'name': 'x', 'size': rng.random()}", "", "one real number, not str"),
        ("while True: rng.random(1000)", "", "1,000,000 numbers"),
        ("return rng.random()", "OBSERVABLES = {'a': max}", "in a dict"),
    ],
)
def test_a_faulty_simulation_is_told_what_to_change(load, body, head, cause):
    with pytest.raises(InputError, match=cause):
        load(simulation(body, head))


def test_an_endless_call_is_refused(load):
    with pytest.raises(InputError, match="no answer within 0.2 s"):
        load(simulation("time.sleep(100)"), max_call_time=0.2)


def test_an_endless_call_at_a_wild_state_is_a_failed_call(load):
    evaluator = load(simulation("time.sleep(100 * (rng.normal() > 20)); return 0"), max_call_time=1)
    values = values_of(evaluator, states_at(np.array([[0, 25], [0, 1]]), evaluator.own))
    assert values == pytest.approx([np.nan, 0], nan_ok=True)


def test_follow_names_what_there_is(load):
    with pytest.raises(InputError, match="no 'size' to --follow; it has .*time"):
        load(several, follow="size")


def test_fixed_disorder_is_no_bypass_and_a_seed_for_a_foreign_generator_gets_a_warning(load):
    body = "np.random.seed(1); return np.random.rand() + rng.random()"
    assert "huge" not in load(simulation(body, "COMPILE = False")).remark
    body = "return hash((rng.integers(2**32), 1)) / 2**63"
    assert "huge integer" in load(simulation(body, "COMPILE = False")).remark


def test_the_start_is_thrifty(load):
    calls = []
    first = load(lambda rng: calls.append(1) or rng.normal())
    assert len(calls) <= 30
    calls.clear()
    (other := type(first)(first.program)).adopt(first.physics())
    assert len(calls) == 2 and np.array_equal(other.own, first.own, equal_nan=True)


def test_a_profiler_goes_on_after_the_trials(load):
    with cProfile.Profile() as profiler:
        evaluator = load(simulation("return rng.normal()", "COMPILE = False"))
        assert not evaluator.uses_sets
        uncompilable([1.0])
    assert "uncompilable" in pstats.Stats(profiler).get_stats_profile().func_profiles
