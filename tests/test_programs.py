"""The random programs: their exact distributions, their judge, and the sampler on a few of them."""

import inspect
import math
import random
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import stats

from analysis.reweighting.distribution import Distribution
from benchmarks.programs import bench, chance, deviations, effects, exact, values
from benchmarks.programs.exact import NORMAL, known, mixture
from benchmarks.programs.generator import Program, generate
from benchmarks.programs.judge import Grade, judge, trial
from benchmarks.programs.writer import MOST_DRAWS, Writer

FALSE_ALARM = 1e-6  # for each count; all the tests together compare about 2,000 counts
SEEDS = range(150)
EVENTS = [
    function
    for name, function in inspect.getmembers(chance, inspect.isfunction)
    if list(inspect.signature(function).parameters) == ["w", "p"]
]


def sample(source, calls, rng):
    """W in direct calls, with numpy's own generator."""
    names = {}
    exec(source, names)
    if "simulate" in names:
        np.random.seed(seed := int(rng.integers(2**32)))  # noqa: NPY002
        random.seed(seed + 1)
        arguments = [rng] * names["simulate"].__code__.co_argcount
        results = [names["simulate"](*arguments) for _ in range(calls)]
    else:
        results = [names["work"](xi) for xi in rng.random((calls, names["N_RANDOM"]))]
    return np.array([one["work"] if isinstance(one, dict) else one for one in results], float)


def plausible(counts, calls, p):
    tails = stats.binom.cdf(counts, calls, p), stats.binom.sf(counts - 1, calls, p)
    return np.min(tails) > FALSE_ALARM / 2


def agrees(program, calls=1000):
    rng = np.random.default_rng(program.seed)
    pilot, work = sample(program.source, 100, rng), sample(program.source, calls, rng)
    cuts = np.unique(np.quantile(pilot, [0.03, 0.25, 0.5, 0.75, 0.97])) + 1e-7
    edges = np.array([-np.inf, *cuts, np.inf])
    p = np.exp(program.exact.log_between(edges[:-1], edges[1:]))
    return plausible(np.histogram(work, edges)[0], calls, np.minimum(p, 1))


def test_exact_distributions_agree_with_direct_sampling():
    programs = [generate(seed, common=True) for seed in SEEDS]
    assert [program.seed for program in programs if not agrees(program)] == []
    used = {tag for program in programs for tag in program.tags}
    for module in (values, effects):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            ours = function.__module__ == module.__name__ and not name.startswith("_")
            assert not ours or name in used | {"value", "effect"}, name


def test_direct_sampling_notices_a_branch_that_the_exact_distribution_forgets(monkeypatch):
    monkeypatch.setattr(effects, "_either", lambda x, happens, changed: x)
    programs = [generate(seed, common=True) for seed in SEEDS[:30]]
    assert not all(agrees(program) for program in programs if "shift" in program.tags)


@pytest.mark.parametrize("way", EVENTS, ids=lambda way: way.__name__)
def test_each_event_has_its_probability(way):
    calls, writers = 6000, [Writer(seed, common=True) for seed in range(6)]
    for seed, w in enumerate(writers):
        if w.has_rng or way is not chance.some_count:
            event = way(w, 0.3)
            w.say(f"return {event.text}")
            count = sample(w.source(), calls, np.random.default_rng(seed)).sum()
            assert plausible(count, calls, event.p), w.source()
            assert not plausible(count, calls, event.p / 3)


@pytest.mark.parametrize("way", deviations.WAYS, ids=lambda way: way.__name__)
def test_each_deviation_holds_in_python_just_if_its_event_happens(way):
    for seed in range(8):
        w = Writer(seed, common=True)
        event = chance.Event([f"{w.let('u', w.uniform())} < 0.3"], 0.3)
        w.say(f"return bool({way(w, event)}) == ({event.text})")
        assert sample(w.source(), 30, np.random.default_rng(seed)).all(), w.source()


def test_programs_are_repeatable_normalised_and_of_bounded_size():
    for program in map(generate, SEEDS):
        compile(program.source, "program", "exec")
        assert program.draws <= MOST_DRAWS
        assert program.exact.log_between(-np.inf, np.inf) == pytest.approx(0, abs=1e-9)
    assert generate(3).source == generate(3).source


def test_exact_distributions_keep_their_digits_far_out():
    def q(x):
        return mpmath.ncdf(-x)

    peaks = mixture([(1 - 1e-9, NORMAL), (1e-9, NORMAL.affine(30))])
    waits = known(stats.expon())
    with mpmath.workdps(150):
        cases = [
            (peaks, 14, 15, q(14) - q(15) + 1e-9 * (q(15) - q(16))),  # the valley
            (peaks.affine(0, -2), -np.inf, -80, 1e-9 * q(10)),
            (exact.extreme_of_copies(NORMAL, 500, True), 13, np.inf, 1 - (1 - q(13)) ** 500),
            (exact.extreme_of_copies(waits, 4, False), 0, 1e-30, 4e-30),
            (exact.extreme_of_two(NORMAL, waits, False), 12, np.inf, q(12) * mpmath.exp(-12)),
            (NORMAL.shifted_beyond(11, 1, 50), 11, 62, q(11) - q(12)),
            (NORMAL.plus_normal(1, 0.75).through(np.sinh), math.asinh(16), np.inf, q(12)),
            (known(stats.poisson(2)), 39.5, 40.5, mpmath.exp(-2) * 2**40 / math.factorial(40)),
        ]
        for distribution, low, high, p in cases:
            assert distribution.log_between(low, high) == pytest.approx(float(mpmath.log(p)))
    assert peaks.mean == pytest.approx(3e-8)


WAIT = Program(0, "", known(stats.expon()), depth=10, side="high", draws=1, plain=False, tags=[])


def perfect(rows=25, **changes):
    """The exact result for one exponential wait, in bins of width 1."""
    low, error = np.arange(float(rows)), np.full(rows, 0.05)
    fields = {
        "work_low": low,
        "work_high": low + 1,
        "log10_at_least": -low / math.log(10),
        "log10_at_most": np.log10(1 - np.exp(-low - 1)),
        "log10_at_least_err": error,
        "log10_at_most_err": error,
        "mean_work": 1.0,
        "mean_work_err": 0.01,
    }
    log10_p = np.log10(np.exp(-low) - np.exp(-low - 1))
    return Distribution(low + 0.5, log10_p, error, np.full(rows, 1000), **fields | changes)


@pytest.mark.parametrize(
    ("result", "grade"),
    [
        (perfect(), Grade.RIGHT),
        (perfect(rows=10), Grade.SHORT),
        (perfect(rows=10, caveats=["partial"], complete=False), Grade.SHORT),
        (perfect(rows=10, caveats=["a limit"]), Grade.FLAGGED),
        (perfect(problems=["a problem"]), Grade.FLAGGED),
        (perfect(mean_work=1.2), Grade.WRONG),
        (perfect(mean_work=1.2, mean_work_err=0.05), Grade.RIGHT),
        (perfect(mean_work=1.2, notes=["a tail may add to the mean"]), Grade.RIGHT),
    ],
)
def test_the_grades(result, grade):
    assert judge(WAIT, result).grade is grade


@pytest.mark.parametrize("column", ["log10_p", "log10_at_least", "log10_at_most"])
def test_one_planted_number_is_wrong_if_it_is_trusted_and_far_off(column):
    def grade(miss, **changes):
        result = perfect(**changes)
        getattr(result, column)[22] -= miss
        return judge(WAIT, result).grade

    assert grade(0.3) is grade(np.nan) is grade(0.3, caveats=["a limit"]) is Grade.WRONG
    assert grade(0.2) is grade(0.3, valid=(0, 21)) is Grade.RIGHT


def test_a_refusal_is_broken(tmp_path):
    program = replace(WAIT, source="def simulate(rng):\n    return undefined\n")
    assert trial(program, tmp_path).grade is Grade.BROKEN


def test_a_process_that_dies_is_broken(tmp_path):
    worker = bench.Worker(str(tmp_path))
    worker.give(0)
    worker.process.kill()
    worker.process.join()
    assert worker.take().grade is Grade.BROKEN
    assert worker.age == 0  # so the next seed gets a new process


@pytest.mark.parametrize("seed", range(6))
def test_the_sampler_is_neither_wrong_nor_broken(seed, tmp_path):
    program = generate(seed)
    judgement = trial(program, tmp_path)
    assert judgement.grade not in (Grade.WRONG, Grade.BROKEN), f"{judgement}\n{program.source}"
