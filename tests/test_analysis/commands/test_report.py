import csv
import json
import os
import shutil

import h5py
import numpy as np
import pytest
from helpers import LIMIT, SMALL, sample, samples_of

import analysis
import zipper_mpi
from analysis.cli import main
from analysis.pipeline.runs import analyse_runs
from analysis.sources.runs import load_groups
from analysis.verdict import crooks
from zipper_mpi import InputError
from zipper_mpi.storage import runfile


def scaled_copy(path, target, factor):
    with h5py.File(shutil.copy(path, target), "r+") as file:
        file["ladder/inverse_theta"][:] *= factor
    return target


def test_the_report_writes_its_files(tmp_path, small_run, capsys):
    assert main(["report", str(small_run), "-o", str(tmp_path)]) == 0
    assert "agrees with the exact curve" in capsys.readouterr().out
    names = "distribution", "diagnostics", "states", "pulls"
    figures = {f"{name}.{kind}" for name in names for kind in ("png", "pdf")}
    assert set(os.listdir(tmp_path)) == figures | {"distribution.csv", "pulls.csv", "summary.json"}
    assert all((tmp_path / name).stat().st_size > 1000 for name in figures)
    with open(tmp_path / "distribution.csv") as file:
        header, *rows = csv.reader(file)
    assert ",".join(header[7:]) == (
        "trusted,log10_at_least,log10_at_least_err,log10_at_most,log10_at_most_err,provisional"
    )
    k, work, log10_p, error, count, *_ = np.array(rows, float).T
    assert np.allclose(work, -0.04 * k) and count.sum() == 16 * 3000
    assert np.sum(10**log10_p) == pytest.approx(1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["complete"] and summary["agrees_with_exact"] and summary["warnings"] == []
    assert summary["depth"] == log10_p[error <= 0.25].min() < -20 and len(summary["log_z"]) == 16
    assert abs(summary["delta_f"] - summary["delta_f_exact"]) < LIMIT * summary["delta_f_err"]


def test_theta_off_by_half_a_percent_is_caught(tmp_path):
    path = sample(tmp_path / "run.h5", samples=2000, seed=1)
    good, bad = map(analysis.distribution, (path, scaled_copy(path, tmp_path / "bad.h5", 1.005)))
    assert good.agrees_with_exact and good.k[0] == 0 and good.depth < -200
    assert bad.agrees_with_exact is False and "Do not trust" in bad.verdict


def test_a_fault_at_single_values_is_caught(tmp_path, small_run):
    with h5py.File(shutil.copy(small_run, tmp_path / "bad.h5"), "r+") as file:
        k = file["samples/work"][()]
        file["samples/work"][:] = np.where((k == 150) | (k == 120), k + 1, k)
    assert analysis.distribution(tmp_path / "bad.h5").agrees_with_exact is False


def test_runs_are_pooled_and_a_copy_is_noticed(tmp_path, small_run):
    other = sample(tmp_path / "other.h5", **SMALL | {"seed": 2, "kernel": "paper"})
    pooled = analysis.distribution(small_run, other)
    assert pooled.count.sum() == 2 * 16 * 3000 and pooled.agrees_with_exact and not pooled.warnings
    twice = analysis.distribution(small_run, shutil.copy(small_run, tmp_path))
    assert "given twice" in twice.warnings[0]
    assert np.array_equal(twice.log10_p_err, analysis.distribution(small_run).log10_p_err)


def test_runs_that_share_samples_count_once_though_their_ladders_differ(tmp_path):
    """The first two rungs do not notice a third that is too far out to swap with."""
    options = {"sites": 12, "steps": 30, "samples": 400, "seed": 1}
    for name, thetas in (("short", "inf -0.3"), ("long", "inf -0.3 -0.0001")):
        (tmp_path / name).write_text(thetas)
    short, long = (
        sample(tmp_path / f"{name}.h5", theta_file=tmp_path / name, **options)
        for name in ("short", "long")
    )
    assert np.array_equal(samples_of(short)[:, 0], samples_of(long)[:, 0])
    pooled = analysis.distribution(short, long)
    assert any(f"only {long} is used" in text for text in pooled.warnings)
    assert pooled.count.sum() == analysis.distribution(long).count.sum()


def test_two_stops_of_one_search_count_once(tmp_path):
    options = {"sites": 12, "steps": 30, "error": 0.3, "depth": 100, "seed": 1}
    early, late = (
        zipper_mpi.run(output=tmp_path / f"{calls}.h5", max_calls=calls, **options).path
        for calls in (3000, 6000)
    )
    assert runfile.load(late).is_provisional and analysis.distribution(early).count.sum()
    pooled = analysis.distribution(early, late)
    assert f"only {late} is used" in pooled.warnings[0]
    assert np.array_equal(pooled.log10_p_err, analysis.distribution(late).log10_p_err)


def test_too_few_rungs_give_a_bad_verdict(tmp_path):
    result = analysis.distribution(sample(tmp_path / "r.h5", rungs=4, samples=500, seed=1))
    assert "no overlap" in result.problems[0] and result.depth > -10


def test_a_ladder_without_the_unbiased_rung_is_compared_by_shape(tmp_path):
    (tmp_path / "theta").write_text("-0.1 -0.08 -0.065")
    path = sample(
        tmp_path / "r.h5", sites=12, steps=30, theta_file=tmp_path / "theta", samples=2000, seed=1
    )
    result = analysis.distribution(path)
    assert result.agrees_with_exact and result.delta_f is None
    assert "normalised" in result.warnings[0]


@pytest.fixture(scope="module")
def both_ways(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crooks")
    options = {
        "sequence": "GATTACAGGC",
        "steps": 20,
        "moves_per_step": 3,
        "rungs": 30,
        "samples": 3000,
        "seed": 1,
    }
    return [
        sample(folder / name, f_start=start, f_end=1.2 - start, **options)
        for name, start in ((r"$\bad{ pull's.h5", 0), ("back.h5", 1.2))
    ]


@pytest.mark.usefixtures("blank_figures")
def test_a_pull_and_its_reverse(tmp_path, both_ways):
    summary = analysis.report(both_ways, tmp_path)
    (pair,), forward = summary["crooks"], next(iter(summary["runs"].values()))
    assert pair["holds"] and summary["agrees_with_exact"] and not summary["warnings"]
    assert summary["problems"] == []
    assert abs(pair["delta_f"] - pair["delta_f_exact"]) < LIMIT * pair["delta_f_err"]
    for name, sign, path in zip(("forward", "reverse"), (1, -1), both_ways, strict=True):
        one = analysis.distribution(path)
        exact = 10**one.log10_p_exact @ one.work - sign * pair["delta_f_exact"]
        assert (
            abs(pair[f"dissipated_work_{name}"] - exact)
            < LIMIT * pair[f"dissipated_work_{name}_err"]
        )
    assert "residue sum is left out" in forward["notes"][0]
    for name in ("crooks.png", "comparison.pdf", "back/force_extension.png"):
        assert (tmp_path / name).exists()
    assert (tmp_path / "crooks.csv").stat().st_size > 1000
    with pytest.raises(InputError, match="differ in --f-start"):
        analysis.distribution(*both_ways)


def test_crooks_fails_for_a_wrong_reverse_run(tmp_path, both_ways):
    wrong = scaled_copy(both_ways[1], tmp_path / "wrong.h5", 1.05)
    pair = [analyse_runs(group) for group in load_groups([both_ways[0], wrong])]
    assert not crooks.compare(*pair).summary["holds"]


@pytest.mark.parametrize(
    "words",
    [
        "report missing.h5", "status missing.h5", "exact --sites 0", "exact --sites inf --f-end 1",
        "exact -o no/p.csv", "exact --k-max -1", "exact --sites 1000 --moves-per-step 2",
        "glue missing.txt", "glue m --bias up", "glue m --at-theta 0", "paper missing.h5", "",
    ],
)  # fmt: skip
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert capsys.readouterr().err.count("\n") == 1 and not os.listdir()


@pytest.mark.slow
@pytest.mark.parametrize("with_run", [False, True])
def test_the_papers_figures(tmp_path, with_run, capsys, request):
    if not with_run:
        request.getfixturevalue("blank_figures")
    runs = [str(sample(tmp_path / "n50.h5", sites=50, samples=1000, seed=1))] if with_run else []
    assert main(["paper", "-o", str(tmp_path), *runs]) == 0
    assert ("theory alone" in capsys.readouterr().out) != with_run
    assert len(list(tmp_path.glob("fig*.png"))) == len(list(tmp_path.glob("fig*.pdf"))) == 9


def test_the_papers_figures_refuse_other_physics(tmp_path, small_run):
    with pytest.raises(InputError, match="not the paper's pull"):
        analysis.paper_figures(tmp_path, [small_run])


def test_exact_replaces_only_its_own_tables(tmp_path):
    table = tmp_path / "p.csv"
    command = ["exact", "--sites=3", "--steps=2", "-o", str(table)]
    assert main(command) == 0 and main(command) == 0
    table.write_text("notes\n")
    assert main(command) == 2 and table.read_text() == "notes\n"
