"""The verdict, the rows and the averages claim no more than the run has shown."""

import json
import math
from copy import deepcopy

import numpy as np
import pytest
from helpers import LIMIT, same_samples, sample
from scipy import stats
from scipy.special import ndtri
from toys import NormalKernel, searched

import analysis
from analysis.cli import main
from analysis.pipeline.rungs import analyse
from analysis.pipeline.runs import analyse_runs
from analysis.reweighting.distribution import Distribution
from analysis.reweighting.rungs import RungSamples
from analysis.verdict.averages import add_free_energy
from zipper_mpi.engine import stopping as precision
from zipper_mpi.engine.limits import end_side
from zipper_mpi.engine.outlook import samples_of
from zipper_mpi.engine.samples import Goal
from zipper_mpi.engine.types import Route, Stop
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar import mbar_of
from zipper_mpi.storage import runfile

GAMMA = {"n_random": 5, "depth": 8, "error": 0.1}
NOTE = "towards high W the run is valid only to about 10^-3: m.py, line 3"


def gamma(xi):
    return -np.log(xi).sum()


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scope")
    return [sample(folder / f"{seed}.h5", gamma, seed=seed, **GAMMA) for seed in (1, 2)]


def limited(path, value, note):
    run = runfile.load(path)
    run.ends.valid[1], run.ends.notes[1] = value, note
    return run


def judged(*runs, **tails):
    return analyse_runs([(f"{i}.h5", run) for i, run in enumerate(runs)], **tails).distribution


@pytest.mark.parametrize("other", [None, math.inf, 20.0])
def test_the_tightest_limit_holds_for_every_number_and_is_the_only_one_named(paths, other):
    runs = [limited(paths[0], 15.01, NOTE)]
    runs += [limited(paths[1], other, "a looser limit" * (other < math.inf))] if other else []
    result = judged(*runs, above=15.5)
    assert 14 < result.work_high[result.trusted].max() <= 15.01 < result.work.max()
    assert result.above["log10_p"] is None and judged(*runs, above=14).above["log10_p"] < -2
    assert result.warnings == [NOTE] and NOTE in result.verdict
    assert "passes every check" not in result.verdict and "at high W" not in result.verdict
    # What lies beyond this limit is about as large as the mean can ignore.
    words = "values beyond the trusted rows" if result.mean_work is None else "that the high tail"
    assert any("mean" in note and words in note for note in result.notes)


def test_a_run_that_was_checked_less_far_limits_no_other_and_raises_no_alarm(paths):
    near, far = limited(paths[0], 12.0, ""), limited(paths[1], 25.0, "")
    assert judged(near).valid[1] == 12 and judged(near, far).valid[1] == 25
    assert judged(near, far).verdict.startswith("The result passes every check")


def test_an_end_of_the_support_that_another_run_has_passed_is_a_limit(paths):
    short, whole = limited(paths[0], math.inf, "it seems to end"), runfile.load(paths[1])
    short.ends.closed[1] = True
    for rung in short.rungs:
        rung.samples = np.minimum(rung.samples, 28.0)
    assert not judged(short).limits
    pooled = judged(short, whole)
    assert pooled.valid[1] == 28 and pooled.limits == {"high": "it seems to end"}


def normal_ladder(tilts, **options):
    generator = np.random.default_rng(1)
    rungs = [RungSamples(Bias(t), str(t), generator.normal(t, 1, 4000)) for t in tilts]
    return analyse(rungs, 1.0, lattice=False, **options)


def test_no_average_rests_on_values_beyond_a_limit():
    wide, narrow = (normal_ladder(range(-5, 2), valid=(low, math.inf)) for low in (-5, -1.5))
    for outcome in (wide, narrow):
        add_free_energy(outcome, 1.0, (False, False))
    result = wide.distribution
    assert abs(result.delta_f + 0.5) < LIMIT * result.delta_f_err and wide.blind
    assert abs(result.mean_work) < LIMIT * result.mean_work_err
    assert narrow.distribution.delta_f is None and narrow.distribution.mean_work is None
    assert result.depth < -6 < narrow.distribution.depth  # P is 10^-6.8 in the row at -5


@pytest.mark.parametrize("weight", [0, 1e-7])
def test_a_side_ends_where_probability_that_it_will_not_weigh_begins_to_matter(weight):
    run = searched(NormalKernel(), 12)
    side = run.sides[1]
    side.depth, last = 40, side.rungs[-1].bias.tilt
    found = {"values": np.array([100.0]), "log_weights": np.log([weight or 1e-99])}
    side.routes = [Route(np.zeros(0), np.zeros(0), 100, **found)]
    end_side(run, side, Stop.DEEP_VALLEY)
    # The search knows ln P to about 1, and so this value to a fifth.
    expected = stats.norm.isf(10 * weight) if weight else last + stats.norm.isf(0.1)
    assert abs(side.limit - expected) < LIMIT * 0.2


@pytest.mark.parametrize(("law", "heavy"), [("norm", 0), ("expon", 0), (stats.lognorm(3), 1)])
@pytest.mark.parametrize("unit", [1.0, -1.0])
def test_a_mean_that_an_unfollowed_tail_could_rule_has_a_note(law, heavy, unit):
    law = getattr(stats, law) if isinstance(law, str) else law
    for seed in range(10):
        rung = RungSamples(Bias(0), "inf", unit * law.rvs(size=2000, random_state=seed))
        notes = analyse([rung], unit, lattice=False).distribution.notes
        assert ["the high tail looks heavy" in note for note in notes] == [True] * heavy


def test_rungs_that_do_not_fit_are_left_out_and_named():
    generator = np.random.default_rng(1)
    rungs = [RungSamples(Bias(t), str(t), generator.normal(t, 1, 2000)) for t in range(-2, 3)]
    rungs += [RungSamples(Bias(1e9), "wild", generator.normal(3, 1, 2000))]
    result = analyse(rungs, 1.0, lattice=False).distribution
    assert result.log_z[5] is None and "wild do not fit" in result.problems[0]
    assert abs(result.log_z[4] - 2) < LIMIT * result.log_z_err[4]


@pytest.mark.parametrize("misses", [False, True])
def test_a_rung_that_never_reaches_a_distant_peak_is_named(misses):
    """The tilt gives the peak at 10 over a third of its weight. Windows lead there."""
    generator, x, rungs = np.random.default_rng(1), np.linspace(-6, 16, 22_001), []
    log_p = np.logaddexp(-(x**2) / 2, -10.5 - (x - 10) ** 2 / 2)
    for bias in [Bias(0.0), Bias(1.0), *(Bias(0.0, 4.0, c) for c in np.arange(2.5, 10.1, 0.5))]:
        p = np.exp(log_p + bias.log_weight(x)) * (x < 5 if misses and bias.tilt else 1)
        rungs.append(RungSamples(bias, f"{bias.tilt}", generator.choice(x, 3000, p=p / p.sum())))
    problems = analyse(rungs, 1.0, lattice=False, rounded=False).distribution.problems
    assert ["theta = 1.0" in one and "miss values" in one for one in problems] == [True] * misses


def rows(log10_p, work=None, error=0.1, **fields):
    n = len(log10_p)
    work = np.arange(n * 1.0) if work is None else np.array(work, float)
    return Distribution(work, np.array(log10_p), np.full(n, error), np.full(n, 99), **fields)


def test_the_verdict_names_the_range_its_lowest_probability_and_a_gap():
    assert (
        "from 0 to 4, down to 10^-7.0 in a valley at W = 2." in rows([-1, -4, -7, -4, -1]).verdict
    )
    plain = rows([-2, -1, -4, -7]).verdict
    assert "from 0 to 3, down to 10^-2.0 at low W and 10^-7.0 at high W." in plain
    assert "not between 2 and 50" in rows([-1, -2, -3, -3, -4], [0, 1, 2, 50, 51]).verdict
    unfinished = rows([-1, -2], complete=False).verdict
    assert unfinished.startswith("This run is unfinished.") and "passes" not in unfinished


def test_a_valley_counts_in_full_towards_the_error(monkeypatch):
    """Two peaks of equal weight, whose tails are known far better than the valley between them."""
    generator, grid = np.random.default_rng(1), np.linspace(-9, 9, 9001)
    biases = np.array([Bias(0.0), *(Bias(0.0, 4.0, centre) for centre in np.arange(-3, 3.1, 0.75))])
    log_p, series = -((np.abs(grid) - 4.5) ** 2) / 2, []
    for bias in biases:
        p = np.exp(log_p + Bias(*bias).log_weight(grid))
        series.append(generator.choice(grid, 2000, p=p / p.sum()))
    order = [1, 2, 3, 4, 0, 5, 6, 7, 8, 9]
    mbar = mbar_of([series[i] for i in order], biases[order], 1.0)
    everywhere = np.array([-math.inf, math.inf])
    full = precision.tail_error(mbar, np.full(2, 9), everywhere)
    places = np.linspace(-6, 6, 25)
    valley = precision._in_valley(places, -((np.abs(places) - 4.5) ** 2) / 2)
    assert np.array_equal(valley, np.abs(places) < 4.5 - math.sqrt(2 * math.log(10)))
    monkeypatch.setattr(precision, "_in_valley", lambda places, log_p: np.zeros(len(places), bool))
    assert precision.tail_error(mbar, np.full(2, 9), everywhere) < full


def test_a_rough_goal_trusts_rough_rows_and_says_why_the_run_goes_on(paths):
    run = runfile.load(paths[0])
    run.goal = Goal(0.5)
    assert judged(run).tolerance == 0.5
    assert not rows([-1, -2], error=0.4).trusted.any()
    rough = rows([-1, -2], error=0.4, tolerance=0.5)
    assert rough.trusted.all() and "errors up to 0.5" in rough.verdict
    run = runfile.load_run(paths[0])
    run.samples_wanted, run.goal = 10 * run.ladders, Goal(9.0)
    precision.judge(run)
    assert not run.complete and "too few independent samples" in precision.onward_reason(run)


def test_a_run_whose_error_grows_is_not_trusted(paths):
    """One ladder's outer rungs move away late. The twin only falls short of its goal."""
    steady, generator = runfile.load_run(paths[0]), np.random.default_rng(1)
    for rung in steady.ladder:
        rung.samples = generator.permuted(np.tile(rung.samples, 8))
    steady.samples_wanted = count = len(rung.samples)
    steady.goal, moving = Goal(1e-3, count), deepcopy(steady)
    moving.goal = Goal(1e-3, count)
    for rung in moving.ladder[-6:]:
        rung.samples[count // 2 :: moving.ladders] += 8
    for run in (steady, moving):
        precision.judge(run)
        assert run.goal.shortfall
    assert not steady.goal.growth
    assert any("the error grew" in problem for problem in judged(samples_of(moving)).problems)


def test_no_kept_state_is_from_the_burn_in(paths):
    run = runfile.load(paths[0])
    places = np.concatenate([rung.kept_at for rung in run.rungs])
    assert 0 < run.count - len(run.series()[0][1]) <= places.min()
    assert len(analysis.states(paths[0]).work) == len(places) > 70 * len(run.rungs)


@pytest.mark.usefixtures("blank_figures")
def test_only_a_work_gets_jarzynskis_lines_and_every_key_is_a_field(tmp_path, capsys):
    def normal(xi):
        return ndtri(xi[0])

    for is_work in (False, True):
        options = {"n_random": 1, "depth": 8, "error": 0.2, "temperature": 1 if is_work else None}
        path, out = sample(tmp_path / f"{is_work}.h5", normal, seed=1, **options), tmp_path / "out"
        assert main(["report", str(path), "-o", str(out)]) == 0
        printed = capsys.readouterr().out
        assert ("Delta F" in printed) == ("Jarzynski" in printed) == is_work
        assert (out / "pulls.png").exists() == is_work
        summary, result = (
            json.loads((out / "summary.json").read_text()),
            analysis.distribution(path),
        )
        assert abs(summary["delta_f"] + 0.5) < LIMIT * summary["delta_f_err"]
        assert "log10_pulls_jarzynski" in summary and set(summary) <= set(dir(result))
        assert summary == {key: getattr(result, key) for key in summary}
    assert not hasattr(result, "no_such_key") and deepcopy(result).calls == summary["calls"]
    assert same_samples(tmp_path / "False.h5", tmp_path / "True.h5")
