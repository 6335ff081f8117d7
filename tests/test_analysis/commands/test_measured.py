"""Delta F from measured work, and its verdict."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import LIMIT, SMALL, sample

from analysis import distribution
from analysis.cli import main
from analysis.commands.work import estimate, measured_work
from analysis.reporting.text import with_error
from analysis.verdict.measured import bennett, fit_crooks, jarzynski, two_way_problems
from zipper_mpi import InputError

KT = 2.494  # kJ/mol


def pulls(spread=2.0, count=200, delta_f=20.0, generator=None):
    """Normal work in kT that obeys Crooks' relation."""
    generator = generator or np.random.default_rng(1)
    return [generator.normal(f + spread**2 / 2, spread, count) for f in (delta_f, -delta_f)]


@pytest.fixture
def saved(tmp_path):
    def save(*lists, row="{w:.5f}\n"):
        paths = [tmp_path / name for name in ("f.dat", "r.dat")[: len(lists)]]
        for path, work in zip(paths, lists, strict=True):
            path.write_text("".join(row.format(i=i, w=w) for i, w in enumerate(work)))
        return paths

    return save


def test_bennett_is_pymbars():
    bar = pytest.importorskip("pymbar.other_estimators").bar
    forward, reverse = pulls()
    theirs, ours = (
        bar(forward, reverse[:70], uncertainty_method="MBAR"),
        bennett(forward, reverse[:70]),
    )
    assert (ours.delta_f, ours.error) == pytest.approx((theirs["Delta_f"], theirs["dDelta_f"]))


def test_error_bars_cover_and_false_alarms_are_few():
    generator, scores, alarms = np.random.default_rng(1), [], 0
    for _ in range(200):
        work = pulls(count=100, generator=generator)
        result = bennett(*work)
        scores.append((result.delta_f - 20) / result.error)
        alarms += bool(two_way_problems(*work, fit_crooks(*work), 1))
    error = LIMIT / np.sqrt(2 * 200)
    assert abs(np.std(scores) - 1) < error < abs(np.std(scores) * np.sqrt(2) - 1)
    assert alarms < 7  # a rate of 0.5 % gets there once in 10,000


@pytest.mark.parametrize("row", ["run{i}/dhdl.xvg {w:.4f}\n", "{i},{w:.4f}\n"])
def test_labelled_files_in_kilojoules(saved, row):
    forward, reverse = pulls()
    summary = measured_work(
        *saved(KT * forward, -KT * reverse, row=row), kt=KT, reverse_negated=True
    )
    assert not summary["warnings"] and summary["forward"]["pulls"] == 200
    assert summary["delta_f_err"] == pytest.approx(KT * bennett(forward, reverse).error, rel=1e-3)
    assert abs(summary["delta_f"] - 20 * KT) < LIMIT * summary["delta_f_err"] < 20 * (KT - 1)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (pulls(spread=8), "do not overlap"),
        ([np.full(30, 1.1), np.full(30, -1.3)], "second law"),
        ([2.5 * pulls(delta_f=90)[0], -2.5 * pulls(delta_f=90)[1]], "wrong sign"),
        ([2494 * pulls()[0]], "absurd"),
        (pulls(count=8), "too few pulls: 8"),
        (pulls(spread=5)[:1], "too few pulls for so wide"),
        ([pulls()[0], -pulls()[1]], "wrong sign"),
        ([pulls(delta_f=-20)[0], -pulls(delta_f=-20)[1]], "wrong sign"),
        ([pulls(delta_f=0)[0], -pulls(delta_f=0)[1]], "wrong sign"),
        ([pulls()[0] - 30, pulls()[1]], "second law"),
        ([pulls(1.2)[0] + 0.6, pulls(3)[1] - 2.9], "curved"),
        ([np.append(pulls()[0], -9999), pulls()[1]], "f.dat, line 201: -9999 is a spike"),
        ([np.ones(30), np.ones(30)], "wrong sign"),
    ],
)
def test_the_verdict_names_the_cause(saved, work, cause):
    summary = measured_work(*saved(*work))
    assert re.search(cause, summary["problems"][0]) and "not trust" in summary["verdict"]


@pytest.mark.parametrize("spread", [10, 30, 200])
@pytest.mark.parametrize("delta_f", [0, -3, 40])
def test_wide_work_is_only_too_wide(spread, delta_f):
    generator = np.random.default_rng(1)
    for _ in range(10):
        work = pulls(spread, 100, delta_f, generator)
        (problem,) = two_way_problems(*work, fit_crooks(*work), 1)
        assert "do not overlap" in problem


@pytest.mark.parametrize("noise", [0, 1e-16, 1e-8])
@pytest.mark.parametrize("value", [1.1, -3e5, 4e-21])
@pytest.mark.usefixtures("blank_figures")
def test_constant_work_is_delta_f(saved, tmp_path, value, noise):
    forward, reverse = value * (
        1 + noise * np.random.default_rng(1).normal(size=(2, 30)) / (1 + abs(value))
    )
    files = saved(forward, -reverse, row="{w:.17g}\n")
    for given in (files, [files[0], None]):
        summary = measured_work(*given, tmp_path / "out" if value == 1.1 else None)
        assert not summary["problems"] and "same work" in summary["warnings"][0]
        assert summary["delta_f"] == pytest.approx(value, rel=1e-7, abs=0)


@pytest.mark.parametrize("unit", [1e-21, 1e21])
@pytest.mark.parametrize("directions", [1, 2])
@pytest.mark.usefixtures("blank_figures")
def test_any_unit_gives_the_same_result_or_asks_for_kt(saved, tmp_path, unit, directions):
    work = pulls(spread=1.3)[:directions]
    plain = measured_work(*saved(*work, row="{w:.17g}\n"))
    files = [*saved(*(unit * one for one in work), row="{w:.17g}\n"), None][:2]
    scaled = measured_work(*files, kt=unit)
    assert scaled["warnings"] == plain["warnings"] and not plain["problems"]
    for key in ("delta_f", "delta_f_err"):
        assert scaled[key] / unit == pytest.approx(plain[key])
    if unit > 1:
        with pytest.raises(InputError, match="give --kt"):
            measured_work(*files)
        return
    forgotten = measured_work(*files, tmp_path / "out")
    assert "give --kt" in forgotten["problems"][0] and "sign" not in str(forgotten["problems"])
    both = np.concatenate([work[0], *(-one for one in work[1:])])  # at so high a kT, the mean
    assert forgotten["delta_f"] / unit == pytest.approx(both.mean())
    assert forgotten["delta_f_err"] / unit == pytest.approx(both.std() / len(both) ** 0.5, rel=0.3)


def test_work_in_electronvolts_draws_a_warning():
    assert "check --kt" in estimate({"forward": 0.0259 * pulls(spread=1)[0]}, 1)[2][0]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.0512, 0.213, "12.05 +- 0.21"),
        (5.2612e-20, 5.5e-22, "5.261e-20 +- 5.5e-22"),
        (5.2612e-20, 6.8e-8, "5.3e-20 +- 6.8e-08"),
        (1.20512e22, 2.1e20, "1.205e+22 +- 2.1e+20"),
        (1.1, 0.0, "1.1 +- 0"),
    ],
)
def test_no_result_is_a_row_of_zeros(value, error, text):
    assert with_error(value, error) == text


def test_a_lone_reverse_run_is_reverse(saved, tmp_path):
    run = sample(tmp_path / "back.h5", f_start=1, f_end=0, **SMALL | {"samples": 400})
    files = saved(*pulls())
    (entry,) = measured_work(*files, run=run)["runs"]
    assert entry["direction"] == "reverse" and entry["mean"] > 0
    alone = measured_work(files[0], run=run)
    assert not alone["runs"] and "no reverse pulls were given" in alone["warnings"][-1]


def test_a_users_model_takes_its_direction_from_delta_f(saved, tmp_path):
    options = {"n_random": 3, "depth": 3, "rungs": 12, "samples": 400, "seed": 1}
    run = sample(tmp_path / "run.h5", lambda xi: xi.sum() + 20, **options)
    for delta_f, direction in ((20, "forward"), (-20, "reverse")):
        (entry,) = measured_work(*saved(*pulls(delta_f=delta_f)), run=run)["runs"]
        assert entry["direction"] == direction


def test_a_wrong_kt_names_the_one_that_fits(saved):
    summary = measured_work(*saved(*(KT * work for work in pulls())))
    fit = summary["crooks"]
    assert f"(--kt {fit['kt_fit']:.3g})" in summary["problems"][0]
    assert abs(fit["slope"] - 1 / KT) < LIMIT * fit["slope_err"] < abs(fit["slope"] - 1)


def test_forward_pulls_alone():
    summary, _, caveats = estimate({"forward": pulls(spread=1)[0]}, 1)
    assert not summary["problems"] and "without reverse" in caveats[0]
    assert abs(summary["delta_f"] - 20) < LIMIT * summary["delta_f_err"] < 1
    assert 0 < summary["forward"]["jarzynski_bias"] < summary["delta_f_err"]


def test_jarzynskis_bars_cover_although_the_tail_is_unseen():
    generator = np.random.default_rng(1)
    results = [jarzynski(pulls(3, 40, generator=generator)[0]) for _ in range(150)]
    errors = np.array([abs(one.delta_f - 20 - one.bias) / one.error for one in results])
    assert np.mean(errors < 1) > 0.68 - LIMIT * np.sqrt(0.68 * 0.32 / 150)
    assert np.median([one.error for one in results]) > 0.9 * np.std([r.delta_f for r in results])


def test_one_pull_in_the_overlap_is_too_few():
    forward, reverse = pulls(spread=8, count=100)
    forward[0], reverse[0] = 19.9, -20.1
    (problem,) = two_way_problems(forward, reverse, fit_crooks(forward, reverse), 1)
    assert "too few pulls lie where" in problem


def test_a_sign_that_the_data_cannot_confirm_draws_a_warning():
    forward, reverse = pulls(2, 30, 2.6, np.random.default_rng(1))
    assert "cannot confirm the sign" in str(
        estimate({"forward": forward, "reverse": reverse}, 1)[2]
    )


def test_wide_work_that_suits_either_sign_is_not_accused():
    forward, reverse = np.random.default_rng(1).normal([[21_500], [18_500]], 100, (2, 400))
    assert "sign" not in str(two_way_problems(forward, reverse, None, 1))


def test_correlated_pulls_count_less():
    work = dict(zip(("forward", "reverse"), pulls(), strict=True))
    once = estimate(work, 1)[0]["delta_f_err"]
    held, _, caveats = estimate({way: np.repeat(one, 4) for way, one in work.items()}, 1)
    assert "correlated" in caveats[0] and held["delta_f_err"] > 0.8 * once


@pytest.mark.parametrize(
    ("work", "options", "cause"),
    [
        ([1.5], {}, "one work value"),
        (np.arange(9), {}, "numbering"),
        ([1.5, 2], {"kt": 0}, "--kt"),
        ([1.5, 2], {"kt": 4e-21}, "unit"),
        ([1.5, 2], {"reverse_negated": True}, "needs a REVERSE"),
    ],
)
def test_bad_input(saved, work, options, cause):
    with pytest.raises(InputError, match=cause):
        measured_work(*saved(work), **options)


def test_the_command_lays_pulls_over_a_run(saved, small_run, tmp_path, capsys):
    law = distribution(small_run)
    p = 10**law.log10_p / (10**law.log10_p).sum()
    tilted = p * np.exp(law.work.min() - law.work)
    generator = np.random.default_rng(1)
    work = [generator.choice(law.work, 400, p=q) for q in (p, tilted / tilted.sum())]
    files = map(str, saved(3 * work[0], -3 * work[1]))
    options = ["--kt", "3", "--run", str(small_run), "-o", str(tmp_path / "report")]
    assert main(["work", *files, *options]) == 0
    (run,) = json.loads((tmp_path / "report/summary.json").read_text())["runs"]
    error = run["spread"] / np.sqrt(400)
    for key in ("mean", "spread"):
        assert abs(run[key] - run[f"measured_{key}"]) < LIMIT * error < 2 * run[key]
    assert "Delta F by Bennett" in capsys.readouterr().out
    assert all((tmp_path / "report" / name).exists() for name in ("work.png", "crooks.csv"))


@pytest.mark.skipif("CD4_PULLS_DATA" not in os.environ, reason="CD4_PULLS_DATA is not set")
def test_the_cd4_hairpin():
    folder = Path(os.environ["CD4_PULLS_DATA"])
    summary = measured_work(folder / "unfold.txt", folder / "refold.txt")
    assert not summary["warnings"] and summary["delta_f"] == pytest.approx(349.725, abs=5e-4)
    assert summary["delta_f_err"] == pytest.approx(0.18, abs=5e-3)
