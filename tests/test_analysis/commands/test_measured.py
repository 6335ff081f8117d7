"""Delta F from measured work, and its verdict."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import LIMIT

from analysis import distribution
from analysis.commands.measured import estimate, measured_work
from analysis.commands.measured_cli import add_command
from analysis.gluing.free_energy import bennett
from analysis.verdict.measured import fit_crooks, two_way_problems
from zipper_mpi import InputError
from zipper_mpi.settings.parser import Parser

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
        (pulls(count=8), "too few pulls: 8"),
        (pulls(spread=5)[:1], "too few pulls for so wide"),
        ([pulls()[0], -pulls()[1]], "wrong sign"),
        ([pulls(delta_f=-20)[0], -pulls(delta_f=-20)[1]], "wrong sign"),
        ([pulls(delta_f=0)[0], -pulls(delta_f=0)[1]], "wrong sign"),
        ([pulls()[0] - 30, pulls()[1]], "second law"),
        ([pulls(1.2)[0] + 0.6, pulls(3)[1] - 2.9], "curved"),
        ([np.append(pulls()[0], -9999), pulls()[1]], "f.dat, line 201: -9999 is a spike"),
        ([np.ones(30), np.ones(30)], "sign|overlap"),
    ],
)
def test_the_verdict_names_the_cause(saved, work, cause):
    summary = measured_work(*saved(*work))
    assert re.search(cause, summary["problems"][0]) and "not trust" in summary["verdict"]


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
    parser = Parser()

    def command(name, action, meaning, output):
        parser.set_defaults(action=action, output=tmp_path / output)
        return parser

    add_command(command)
    flags = vars(parser.parse_args([*files, "--kt", "3", "--run", str(small_run)]))
    flags.pop("action")(**flags)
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
