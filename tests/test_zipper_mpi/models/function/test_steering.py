"""Every way to get at numpy's and Python's generators is steered, and nothing else changes."""

import copy
import functools
import pickle
import random
import tempfile
from random import gauss

import numba
import numpy as np
import pytest
from helpers import random_states, values_of
from numpy.random import standard_normal
from scipy import stats

import zipper_mpi
from zipper_mpi import InputError
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.moves.state import states_at
from zipper_mpi.models.function.rng import tape
from zipper_mpi.models.function.rng.steering import Steering
from zipper_mpi.models.function.rng.tape import NORMAL, READ, STREAMS

# ruff: noqa: NPY002
HEAD = """import copy, ctypes, os, pickle, random, threading, time
import numpy as np
from numba import njit, prange
from numpy.random import SeedSequence, default_rng
from scipy import stats
"""


def model(body, head="", parameters="", compiled=False):
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    return f"{HEAD}COMPILE = {compiled}\n{head}\ndef simulate({parameters}):\n{lines}"


def state_at(z, capacity=4):
    """Each of its normal numbers is z."""
    own = tape.own(np.full(STREAMS, capacity), 1)
    return states_at(np.full((1, 1 + STREAMS * capacity), float(z)), own)


@pytest.fixture
def steered():
    def run(function, state=None, takes_rng=False):
        state = tape.typical_state(1, 1) if state is None else state[0]
        return Steering(function, takes_rng).run(function, state)

    with until_the_job_ends:
        yield run


NORMAL_NUMBERS = [
    ("return np.random.randn()", ""),
    ("return draw()", "from numpy.random import normal as draw"),
    ("return np.random.mtrand._rand.normal(size=2)[1]", "np.random.seed(1)"),
    ("return random.normalvariate(0, 1)", "random.seed(1)"),
    ("return own.normal()", "own = default_rng(5)"),
    ("return own.randn()", "own = np.random.RandomState(5)"),
    ("return own.gauss(0, 1)", "class Own(random.Random): pass\nown = Own(5)"),
    ("return random.SystemRandom().gauss(0, 1)", ""),
    ("return default_rng().normal()", ""),
    ("return np.random.Generator(np.random.SFC64()).normal()", ""),
    ("return np.random.RandomState().normal()", ""),
    ("return random.Random().gauss(0, 1)", ""),
    ("np.random.seed(1); np.random.seed(); return np.random.normal()", ""),
    ("random.seed(1); random.seed(None); return random.gauss(0, 1)", ""),
    ("np.random.seed(random.randrange(10**4) + 7); return np.random.normal()", ""),
    ("random.seed(f'run {np.random.rand()}'); return random.gauss(0, 1)", ""),
    ("return default_rng(int.from_bytes(os.urandom(4), 'big')).normal()", ""),
    ("return default_rng(root.spawn(1)[0]).normal()", "root = SeedSequence(5)"),
    ("return own.spawn(2)[1].normal()", "own = default_rng(5)"),
    ("return np.random.Generator(np.random.PCG64().jumped()).normal()", ""),
    ("return law.rvs()", "law = stats.norm()"),
    (
        "state = np.random.get_state(); np.random.seed(1); np.random.rand()\n"
        "np.random.set_state(state); return np.random.normal()",
        "",
    ),
    (
        "out = []; thread = threading.Thread(target=lambda: out.append(random.gauss(0, 1)))\n"
        "thread.start(); thread.join(); return out[0]",
        "",
    ),
    ("return step()", "@njit\ndef step(): return np.random.normal(0.0, 1.0)"),
    ("return step(own)", "own = default_rng(5)\n@njit\ndef step(g): return g.normal()"),
    (
        "return step(random.randrange(10**6))",
        "@njit\ndef step(seed):\n    np.random.seed(seed)\n    return np.random.randn()",
    ),
]


@pytest.mark.parametrize(("body", "head"), NORMAL_NUMBERS)
def test_a_normal_number_comes_from_the_state(load, body, head):
    evaluator, z = load(model(body, head)), [-30, 0.3, 30]
    states = np.concatenate([state_at(one) for one in z])
    assert values_of(evaluator, states) == pytest.approx(z)


@pytest.mark.parametrize(
    "draw",
    [
        "default_rng(7).random()",
        "np.random.RandomState(7).rand()",
        "random.Random('seven').random()",
        "np.random.seed(7) or np.random.rand()",
        "random.seed(7) or random.random()",
        "default_rng(7).spawn(2)[1].random()",
        "default_rng(default_rng(7).integers(10**9)).random()",
        "copy.deepcopy(default_rng(7)).random()",
        "pickle.loads(pickle.dumps(random.Random(7))).random()",
        "np.random.Generator(np.random.Philox(key=7)).random()",
        "np.random.Generator(np.random.MT19937(7).jumped()).random()",
        "stats.uniform.rvs(random_state=7)",
    ],
)
def test_a_constant_seed_gives_what_it_gives_without_us(load, draw):
    exec(HEAD, names := {})
    expected = eval(draw, names)
    evaluator = load(model(f"return own.normal() + ({draw})", "own = default_rng(1)"))
    assert values_of(evaluator, state_at(2)) == pytest.approx([2 + expected])
    assert "model.py, line 9 seeds a generator with a constant" in evaluator.remark


def test_a_seed_that_names_a_place_in_a_landscape_stays_fixed(load):
    body = "place = random.randrange(5)\nreturn default_rng(place).normal()"
    values = values_of(evaluator := load(model(body)), random_states(evaluator, 100))
    assert set(values) == {np.random.default_rng(place).normal() for place in range(5)}


def test_drawn_seeds_that_agree_by_accident_do_not_end_the_run(load):
    body = "return sum(default_rng(random.randrange(10**9)).normal(size=n).sum() for n in (1, 2))"
    load(model(body)).values(states := state_at(2), np.arange(1))
    assert states[0, READ + NORMAL] == 3


def test_the_users_kernel_keeps_its_constant_seed_and_its_draws_at_import(load):
    head = "@njit\ndef bond():\n    np.random.seed(7)\n    return np.random.rand()\nJ = bond()"
    evaluator = load(model("return J + bond() + np.random.normal()", head, compiled=True))
    expected = 2 + 2 * np.random.RandomState(7).rand()
    assert values_of(evaluator, state_at(2)) == pytest.approx([expected]) and not evaluator.address


def test_a_kernel_may_be_parallel_and_use_any_draw_that_numba_has(load):
    head = """@njit(parallel=True)
def total(n):
    x = 0.0
    for i in prange(n):
        x += np.random.normal(0.0, 1.0)
    return x + np.random.dirichlet(np.ones(3)).sum() + 0 * random.getrandbits(8)"""
    assert values_of(load(model("return total(4)", head)), state_at(2)) == pytest.approx([9])


OLD = np.random.default_rng(3)


class Holder:
    __slots__ = ("draw",)
    of_the_class = np.random.randn


def test_what_was_taken_before_the_job_is_steered_and_given_back(load):
    holder, table, part = Holder(), {"a": [(OLD.normal,)]}, functools.partial(random.gauss, 0)
    holder.draw = np.random.normal
    kernel = numba.njit(lambda: np.random.standard_normal())
    kernel()

    def simulate(default=np.random.normal):
        held = holder.draw() + holder.of_the_class() + table["a"][0][0]() + part(1) + default()
        return held + gauss(0, 1) + standard_normal() + OLD.normal() + kernel()

    def snapshot():
        states = np.random.get_state(), random.getstate(), OLD.bit_generator.state
        return pickle.dumps(states), gauss, np.random.rand, random.random, holder.draw, part

    before = snapshot()
    assert values_of(load(simulate), state_at(2, 9)) == pytest.approx([18])
    assert np.random.default_rng(7).random() == np.random.default_rng(7).random()
    until_the_job_ends.close()
    assert snapshot() == before and kernel() != kernel()


def test_temporary_files_take_nothing_from_the_state(steered):
    def name():
        with tempfile.NamedTemporaryFile() as file:
            return file.name

    assert steered(name) != steered(name)


def test_draws_at_import_are_the_same_each_time(monkeypatch, load, tmp_path):
    (tmp_path / "late.py").write_text("import random\nJ = random.random()")
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/a_library.py").write_text("import random\nrandom.random()")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    head = "import a_library\n"  # which only the first load executes
    head += (
        "J = np.random.rand(), random.random(), default_rng().random(), random.Random().random()"
    )
    head += ", njit(lambda: np.random.rand())()"
    source = model("import late\nreturn sum(J) + late.J + np.random.normal()", head)
    first = load(source).fingerprint
    until_the_job_ends.close()
    np.random.rand(), random.random()
    assert np.array_equal(load(source).fingerprint, first)


def twice_by_state(rng):
    state = rng.bit_generator.state
    first = rng.normal(size=3)
    rng.bit_generator.state = state
    return first, rng.normal(size=5)[:3]


def twice_by_seed(rng):
    seed = rng.integers(10**9)
    one, other = (np.random.default_rng(seed) for _ in range(2))
    return [(one.normal(), rng.normal())[0] for _ in range(3)], [other.normal() for _ in range(3)]


def twice_in_python(rng):
    state = random.getstate()
    first = [random.random() for _ in range(3)]
    random.setstate(state)
    return first, [random.random() for _ in range(3)]


def twice_by(duplicate, source=lambda rng: rng):
    def simulate(rng):
        twin = duplicate(original := source(rng))
        return original.permutation(9), twin.permutation(9)

    return simulate


@pytest.mark.parametrize(
    "simulate",
    [
        twice_by_state,
        twice_by_seed,
        twice_in_python,
        twice_by(copy.deepcopy),
        twice_by(lambda rng: pickle.loads(pickle.dumps(rng))),
        twice_by(copy.deepcopy, lambda rng: np.random.mtrand._rand),
        twice_by(copy.deepcopy, lambda rng: rng.spawn(1)[0]),
    ],
)
def test_a_copy_repeats_the_draws_of_its_original(steered, simulate):
    one, other = steered(simulate, takes_rng=True)
    assert np.array_equal(one, other) and len(set(one)) == len(one)
    assert not np.array_equal(one, steered(simulate, state_at(0.1), takes_rng=True)[0])


def test_children_are_steered_and_independent(steered):
    def simulate(rng):
        bits = rng.bit_generator
        root = bits.seed_seq.entropy
        seeds = [np.random.SeedSequence(root, spawn_key=(9, k)) for k in range(2)]
        seeds += [type(bits)(seed) for seed in bits._seed_seq.spawn(2)] + [bits.jumped()]
        return [one.normal() for one in (rng, *rng.spawn(2), *map(np.random.default_rng, seeds))]

    assert len(set(steered(simulate, takes_rng=True))) == 8
    assert steered(simulate, state_at(9, 8), takes_rng=True) == [9] * 8


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda: random.gauss(1, -2) * -1, stats.norm(-1, 2)),
        (lambda: random.expovariate(4), stats.expon(scale=0.25)),
        (lambda: random.lognormvariate(0, 0.5), stats.lognorm(0.5)),
        (lambda: random.gammavariate(2.5, 3), stats.gamma(2.5, scale=3)),
        (lambda: random.betavariate(2, 5), stats.beta(2, 5)),
        (lambda: random.paretovariate(3), stats.pareto(3)),
        (lambda: random.weibullvariate(2, 1.5), stats.weibull_min(1.5, scale=2)),
        (lambda: random.triangular(0, 4, 1), stats.triang(0.25, 0, 4)),
        (lambda: random.uniform(1, 3), stats.uniform(1, 2)),
        (lambda: random.randint(3, 900), stats.randint(3, 901)),
        (lambda: random.getrandbits(10), stats.randint(0, 1024)),
        (lambda: random.randrange(10**30) / 1e30, stats.uniform()),
        (lambda: random.choices([0, 1], [3, 1])[0], stats.bernoulli(0.25)),
        (lambda: np.random.choice(2, p=[0.75, 0.25]), stats.bernoulli(0.25)),
        (lambda: -np.random.uniform([3], [1])[0], stats.uniform(-3, 2)),
        (lambda: np.random.ranf(), stats.uniform()),
        (lambda: np.random.randint(7), stats.randint(0, 7)),
        (lambda: np.random.poisson(3), stats.poisson(3)),
    ],
)
def test_a_global_draw_is_the_quantile_of_its_number(steered, draw, law):
    for z in (-4, -0.3, 1.1, 5):
        assert steered(draw, state_at(z)) == pytest.approx(law.isf(stats.norm.sf(z)), rel=1e-5)


def test_pythons_samples_and_shuffles_are_even(steered):
    def orders():
        for _ in range(1200):
            random.shuffle(items := [0, 1, 2])
            yield 9 * items[0] + random.sample(range(9), 2)[1]

    counts = np.bincount(steered(lambda: list(orders())), minlength=27)
    assert stats.chisquare(counts).pvalue > 1e-4
    uneven = np.arange(14, 41) * 1200 / np.arange(14, 41).sum()
    assert stats.chisquare(counts, uneven).pvalue < 1e-4


@pytest.mark.parametrize(
    ("body", "head"),
    [
        (
            "x = np.random.normal(scale=2) + np.random.rand() + np.random.randn(2, 3)[1, 2]\n"
            "return x + np.random.randint(5) + np.random.uniform(3, 1) + np.random.poisson(2.0)\\\n"
            "    + np.random.choice(3, p=[0.2, 0.3, 0.5]) + np.random.random_sample(2)[1]",
            "",
        ),
        (
            "random.seed(); items = [1.0, 2.0, 4.0]; random.shuffle(items)\n"
            "x = random.choice(items) + random.choices(items, [1, 2, 3], k=2)[1] + wait(2)\n"
            "x += random.randint(1, 6) + random.randrange(2, 20, 3) + random.sample(items, 2)[1]\n"
            "return x + random.gauss(0, 1) + random.triangular(0, 4, 1) + random.uniform(1, 2)",
            "from random import expovariate as wait",
        ),
        (
            "return own.normal() + old.rand() + std.random() + default_rng().random(2)[1]",
            "own, old, std = default_rng(1), np.random.RandomState(1), random.Random(1)",
        ),
    ],
)
def test_global_draws_compile_and_agree_with_python(load, body, head):
    evaluator = load(model(body, head, compiled=True))
    plain, compiled = random_states(evaluator, 50), random_states(evaluator, 50)
    assert evaluator.address and not evaluator.remark
    assert list(map(evaluator.compiled, compiled)) == pytest.approx(values_of(evaluator, plain))


def test_all_that_cannot_be_steered_is_named_at_once(load):
    body = "x = random.random()\nx += libc.rand()\nx += time.perf_counter()\n"
    body += "return x + os.urandom(1)[0]"
    causes = "line 10 calls code in C; model.py, line 11 reads the clock; model.py, line 12 asks"
    with pytest.raises(InputError, match=causes):
        load(model(body, "libc = ctypes.CDLL(None)"))


@pytest.mark.parametrize(
    ("body", "head", "cause"),
    [
        ("random.seed(int(now())); return random.random()", "now = time.time", "9 reads the clock"),
        ("x = next(counter)\nreturn x + random.random()", "counter = iter(range(999))", "9 gives"),
        ("np.random.seed(42); return np.random.rand()", "", "line 9 seeds.*--set seed=None"),
        (
            "one = default_rng(); other = copy.deepcopy(one)\n"
            "one.random(), random.random(), one.random()\nreturn other.random(2)[1]",
            "",
            r"second time in portions of other sizes \(model.py, line 11\)",
        ),
    ],
)
def test_a_refusal_names_the_line(load, body, head, cause):
    with pytest.raises(InputError, match=cause):
        load(model(body, head))


@pytest.mark.parametrize(
    "parameters", ["n=1, *, m=1", "rng, n=1, m=1", "n, m", "rng=None, n=N, m=0"]
)
def test_set_replaces_the_defaults_of_keywords(load, parameters):
    source = model("return n + m * np.random.normal()", "N = 3", parameters)
    assert values_of(load(source, set={"n": 5, "m": 2}), state_at(2)) == pytest.approx([9])
    with pytest.raises(InputError, match="no top-level constant or keyword k; it has .*n, m"):
        load(source, set={"k": 1})


def test_a_state_of_a_model_with_global_draws_replays(load, tmp_path):
    body = "random.seed(np.random.randint(10**4)); return J + random.gauss(0, 1)"
    evaluator = load(model(body, "J = np.random.rand()"))
    values = values_of(evaluator, states := random_states(evaluator, 2))
    until_the_job_ends.close()
    for value, row in zip(values, evaluator.kept(states), strict=True):
        assert zipper_mpi.replay(tmp_path / "model.py", row) == value
