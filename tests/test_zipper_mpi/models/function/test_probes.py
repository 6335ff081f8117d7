"""Probes leave a model's meaning alone, and subset simulation finds each outcome's probability."""

import math
import textwrap

import numpy as np
import pytest
from helpers import LIMIT, mutant, random_states, values_of
from scipy import stats

from zipper_mpi.models.function.branches import records, subset
from zipper_mpi.models.function.branches.tracer import Survey, Tracer
from zipper_mpi.models.function.moves.state import normals, states_at, uniforms
from zipper_mpi.numerics.streams import new_stream

# In each of these, `taken` comes about with the given probability, and some outcome must show it.
WAYS = {
    "taken = rng.random() < 0.2": 0.2,
    "taken = 0.2 > rng.random()": 0.2,
    "taken = 0.3 < rng.random() <= 0.5": 0.2,
    "u = rng.random()\ntaken = 0.3 < 2 * u < 0.7": 0.2,
    "taken = rng.integers(5) == 3": 0.2,
    "taken = rng.integers(10) in (3, 7)": 0.2,
    "taken = not rng.integers(5)": 0.2,
    "taken = rng.choice(3, p=np.array([0.5, 0.2, 0.3])) + 0.5\ntaken = taken // 1 % 2": 0.2,
    "taken = np.searchsorted(np.array([0.5, 0.7]), rng.random(), side='right') % 2": 0.2,
    "taken = np.sign(rng.poisson(0.2))": 1 - math.exp(-0.2),
    "taken = 1 - rng.binomial(1, 0.8)": 0.2,
    "taken = rng.multinomial(1, np.array([0.5, 0.2, 0.3]))[1]": 0.2,
    "taken = int(rng.random() + 0.2)": 0.2,
    "taken = np.sign(max(0.8, rng.random(), 0.1) - 0.8)": 0.2,
    "taken = np.array([0.8, rng.random()]).argmax()": 0.2,
    "taken = (rng.random(2) < 0.4).all()": 0.16,
    "taken = (rng.random() < 0.4) & (rng.random() < 0.5)": 0.2,
    "taken = (rng.random() < 0.4) * (rng.random() < 0.5)": 0.2,
    "taken = (rng.random(3) < np.array([0.9, 0.2, 0.8]))[1]": 0.2,
    "for p in (0.9, 0.8, 0.2):\n    taken = rng.random() < p": 0.2,
    "for _ in range(2):\n    if rng.random() < 0.6:\n        taken = 0\n        break\n"
    "else:\n    taken = 1": 0.16,
    "taken = np.prod(rng.random(2) < 0.4)": 0.16,
    "taken = 'bc' in 'ab' + 'abcde'[rng.integers(5)]": 0.2,
    "taken = rng.integers(5) // 4": 0.2,
    "taken = 'abcde'[rng.integers(5)] == 'c'": 0.2,
}
PLAIN_WAYS = {
    "taken = all(rng.random() < 0.4 for _ in range(2))": 0.16,
    "taken = bisect.bisect([0.5, 0.7], rng.random()) % 2": 0.2,
    "taken = np.sign(max(x for x in (0.8, rng.random())) - 0.8)": 0.2,
    "taken = Part(0.2).fails(rng) and 'a' < 'b' and [1] != None and 10**400 > 1": 0.2,
    "taken = {1, 2} <= {1, rng.integers(5)}": 0.2,
    "taken = (1, rng.integers(5)) == (1, 2)": 0.2,
    "taken = 'abcde'[rng.integers(5)] in {'c', 'x'}": 0.2,
    "taken = {3: 1}.get(rng.integers(5), 0)": 0.2,
    "taken = 0\nmatch rng.integers(5):\n    case 3 | 11:\n        taken = 1": 0.2,
}
HEAD = """
import bisect
import numpy as np
WORK_UNIT = None
class Part:
    def __init__(self, chance):
        self.chance = chance
    def fails(self, rng):
        return rng.random() < self.chance
def simulate(rng):
"""


def traced(evaluator, count, compiled):
    tracer, states = Tracer(evaluator), random_states(evaluator, count)
    rows = tracer.scan(states, np.arange(len(tracer.sites) * records.WIDTH), compiled)
    assert np.allclose(rows[:, 0], values_of(evaluator, states))
    return tracer, rows[:, 0], Survey.of(rows[:, 1:], tracer.sites)


def shows(survey, taken):
    """Whether some outcome occurs in just the states that take the branch."""
    return any(
        np.array_equal(survey.hits[:, outcome] > 0, taken) for outcome, _ in survey.varying(())
    )


@pytest.mark.parametrize(("way", "chance"), (WAYS | PLAIN_WAYS).items())
def test_each_way_to_write_chance_is_an_outcome(load, way, chance):
    body = textwrap.indent(way, "    ")
    evaluator = load(f"COMPILE = False{HEAD}{body}\n    return 1.0 * taken")
    _, values, survey = traced(evaluator, 400, compiled=False)
    assert abs(values.mean() - chance) < LIMIT * math.sqrt(chance * (1 - chance) / 400)
    assert shows(survey, values > 0) and not shows(survey, np.roll(values, 1) > 0)


@pytest.mark.slow
def test_compiled_probes_record_what_plain_ones_do(load):
    lines = [
        f"{way}\ntotal += taken".replace("taken", f"taken_{number}")
        for number, way in enumerate(WAYS)
    ]
    body = textwrap.indent("\n".join(["total = 0.0", *lines, "return total"]), "    ")
    evaluator = load(HEAD + body)
    (tracer, _, fast), (_, _, plain) = (traced(evaluator, 100, how) for how in (True, False))
    assert evaluator.address and tracer._fast().address
    assert np.array_equal(fast.hits, plain.hits) and np.allclose(fast.gaps, plain.gaps)


def test_probes_reach_neighbouring_files_and_kernels_and_then_leave(load, tmp_path):
    (tmp_path / "parts.py").write_text(
        "import numba\n@numba.njit\ndef fails(u):\n    return u < 0.2\n"
    )
    evaluator = load(
        "import parts\nCOMPILE = False\ndef simulate(rng):\n    return parts.fails(rng.random())"
    )
    names = evaluator.program.function.__globals__
    before = dict(names), dict(vars(names["parts"])), names["parts"].fails.py_func.__code__
    tracer, values, survey = traced(evaluator, 100, compiled=False)
    assert list(map(str, tracer.sites)) == ["parts.py, line 4"] and shows(survey, values > 0)
    assert before == (names, vars(names["parts"]), names["parts"].fails.py_func.__code__)


class Fixed:
    def widened(self, states, others):
        return states, None


# The size of the state, a guide, and the value that it reaches with a probability of 10^-9.
GUIDES = {
    "threshold": (3, lambda states: -uniforms(states)[:, 0], -1e-9),
    "sliver": (3, lambda states: -abs(uniforms(states)[:, 0] - 0.5), -5e-10),
    "loop": (100, lambda states: -uniforms(states).min(axis=1), -1e-11),
    "sum": (100, lambda states: normals(states).sum(axis=1) / 10, stats.norm.isf(1e-9)),
}


def climbed(module, size, guide, goal, seed, log_floor=-100):
    states = states_at(np.random.default_rng(seed).normal(size=(64, size)), np.zeros(0))
    population = module.Subset(Fixed(), states, 0, 0, new_stream(seed))
    return population, population.climb(lambda states, log_p: guide(states), goal, log_floor)


@pytest.mark.parametrize("name", GUIDES)
def test_subset_simulation_gives_the_probability_within_its_error(name):
    def deviation(module):
        runs = [climbed(module, *GUIDES[name], seed)[0] for seed in range(4)]
        miss = sum(run.log_p - math.log(1e-9) for run in runs)
        return abs(miss) / math.sqrt(sum(run.variance for run in runs))

    wrong = mutant(subset, "math.sqrt(1 - sizes[row] ** 2)", "1.0")
    assert deviation(subset) < LIMIT
    assert name == "sliver" or deviation(wrong) > LIMIT  # it hardly feels the weight of z


def test_an_ascent_says_why_it_ended():
    def end(guide, goal, log_floor=-100):
        return climbed(subset, 2, guide, goal, 1, log_floor)[1].end

    def scrambled(states):
        return -(normals(states)[:, 0].view(np.int64) * 2654435761 >> 20) % 10**9 * 1.0

    assert end(lambda states: normals(states)[:, 0], 3) == subset.End.REACHED
    assert end(lambda states: normals(states)[:, 0], 9, -20) == subset.End.TOO_RARE
    assert end(lambda states: uniforms(states)[:, 0], 2) == subset.End.BOUNDED
    assert end(lambda states: np.floor(4 * uniforms(states)[:, 0]), 4) == subset.End.BOUNDED
    assert end(scrambled, 10**9 - 1) == subset.End.FROZEN
