"""A program written against a release keeps working. Add to these tests; never loosen them."""

import json
import os
import runpy
from importlib import import_module

import numpy as np
import pytest
from helpers import ROOT, flags
from released_program import names, signature

import analysis
import analysis.theory
import zipper_mpi
from analysis.cli import main as analyze
from zipper_mpi.cli import main as run_ld

SIGNATURES = json.loads((ROOT / "tests/data/release1.json").read_text())
SECOND = json.loads((ROOT / "tests/data/release2.json").read_text())
COLUMNS = "k,W,log10_p,log10_p_err,count,log10_p_exact,log10_p_residue"
BINS = ",W_low,W_high,log10_density,log10_density_err"
KEYS = (
    "verdict complete depth agrees_with_exact delta_f delta_f_err delta_f_exact mean_work "
    "mean_work_err warnings problems notes log_z files inverse_theta tau "
)
PULL = {"steps": 6, "temperature": 1.5, "samples": 400, "seed": 1}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary(folder):
    with open(f"{folder}/summary.json") as file:
        return json.load(file)


def header(path):
    with open(path) as file:
        return file.readline().strip() + ","


@pytest.mark.parametrize(("name", "then"), [*SIGNATURES.items(), *SECOND["signatures"].items()])
def test_every_function_takes_what_it_took(name, then):
    home, _, last = name.rpartition(".")
    assert last in import_module(home).__all__
    now = signature(getattr(import_module(home), last))
    placed = [p for p in then if p[0] not in ":*"]
    assert now[: len(placed)] == placed and set(then) <= set(now)
    assert all(p.endswith("=") or p[0] == "*" for p in set(now) - set(then))


def test_every_flag_file_column_key_and_field_is_still_there():
    now = names()
    for path, columns in SECOND["columns"].items():
        assert now["columns"][path][: len(columns)] == columns
    lost = {place: set(then) - set(now["sets"][place]) for place, then in SECOND["sets"].items()}
    assert not {place: gone for place, gone in lost.items() if gone}


@pytest.mark.parametrize(
    "options",
    [
        {"sites": 4, "binding": 0.5, "f_start": 0.1, "f_end": 1, "kernel": "paper", "rungs": 9},
        {"sequence": "GATC", "binding_at": 0.5, "binding_gc": 2, "depth": "full", "rungs": 20},
        {"binding_file": "energies", "moves_per_step": 2, "theta_file": "thetas"},
    ],
)
def test_every_flag_is_also_a_keyword(options):
    np.savetxt("energies", [1, 2, 1])
    np.savetxt("thetas", [np.inf, -1, 1])
    options = options | PULL | {"max_time": "1:00:00", "checkpoint_every": 30}
    assert run_ld([*flags(**options), "--output", "a.h5", "--overwrite", "--quiet"]) == 0
    outcome = zipper_mpi.run(model=None, output="b.h5", overwrite=True, quiet=True, **options)
    assert outcome.complete and os.path.samefile(outcome, outcome.path)
    assert np.array_equal(*(analysis.distribution(path).log10_p for path in ("a.h5", outcome)))


def test_the_report_of_a_pull_and_its_reverse():
    for name, ends in (("f", (0, 1)), ("r", (1, 0))):
        pull = PULL | {"sequence": "GATC", "f_start": ends[0], "f_end": ends[1], "rungs": 16}
        assert run_ld(["-o", f"{name}.h5", *flags(**pull)]) == 0
    assert analyze(["status", "f.h5"]) == 0 == analyze(["report", "f.h5", "r.h5", "-o", "out"])
    both = summary("out")
    top = "complete agrees_with_exact depth delta_f delta_f_err log_z problems warnings crooks runs"
    pair = "forward reverse holds largest_deviation deviation_limit delta_f delta_f_err "
    pair += "delta_f_exact dissipated_work_forward dissipated_work_forward_err "
    pair += "dissipated_work_reverse dissipated_work_reverse_err"
    one = KEYS + "seeds parameters swap_rates round_trips largest_deviation deviation_limit"
    for keys, found in ((top, both), (pair, both["crooks"][0]), (one, both["runs"]["f"])):
        assert set(keys.split()) <= set(found)
    physics = "sequence binding_at binding_gc sites steps f_start f_end temperature"
    assert set(physics.split()) <= set(summary("out/f")["parameters"])
    assert header("out/f/distribution.csv").startswith(COLUMNS + ",")
    assert header("out/f/force_extension.csv").startswith("f,L_mean,L_std,")
    assert header("out/crooks.csv").startswith("W,ln_ratio,ln_ratio_err,")
    for name in ("comparison", "crooks", "f/distribution", "f/diagnostics", "f/force_extension"):
        assert os.path.exists(f"out/{name}.png") and os.path.exists(f"out/{name}.pdf")


def test_a_function_and_the_fields_of_its_distribution():
    options = {"n_random": 4, "work_unit": 2, "depth": 1, "rungs": 4, "samples": 300, "seed": 1}
    outcome = zipper_mpi.run(lambda xi: 2 * (xi < 0.5).sum(), **options)
    result = analysis.distribution(outcome)
    assert isinstance(result, analysis.Distribution) and outcome.path.name == "run.h5"
    assert list(result.work) == [0, 2, 4, 6, 8] and list(result.k) == [0, 1, 2, 3, 4]
    assert result.depth < -1 and result.verdict and result.warnings is not None
    assert set(KEYS.split()) <= set(analysis.report(run_files=outcome, output="out"))


def test_glue_and_exact():
    for tilt in (0, 1):
        np.savetxt(f"{tilt}.dat", np.random.default_rng(tilt).normal(-tilt, size=(900, 2)))
    with open("list", "w") as file:
        file.write("0.dat inf\n1.dat 1\n")
    options = {"column": 2, "bias": "minus", "bin_width": 0.5, "at_theta": 2}
    assert analyze(["glue", "list", "--output", "out", *flags(**options)]) == 0
    assert set((KEYS + "bias at_theta burn_in").split()) <= set(summary("out"))
    assert header("out/distribution.csv").startswith(COLUMNS + BINS + ",")
    result = analysis.glue_files(manifest="list", output=None, counts=False, **options)
    assert result.mean_work == summary("out")["mean_work"]
    pull = {"sites": 3, "steps": 4, "f_start": 0, "f_end": 1, "temperature": 2, "binding": 1}
    assert analyze(["exact", *flags(**pull, moves_per_step=2, k_max=5)]) == 0
    assert header("exact.csv").startswith("k,W,log10_p,")
    assert analyze(["exact", *flags(sequence="GAT", binding_at=1, binding_gc=2)]) == 0


def test_errors_and_entry_points(capsys):
    with pytest.raises(ValueError, match="--sites") as caught:
        zipper_mpi.run(sites=0)
    assert isinstance(caught.value, zipper_mpi.InputError)
    with pytest.raises(TypeError, match="no_such_flag"):
        zipper_mpi.run(no_such_flag=1)
    assert zipper_mpi.Zipper is analysis.theory.Zipper
    for main in (runpy.run_path(str(ROOT / "run_ld.py"))["main"], analyze):
        with pytest.raises(SystemExit):
            main(["--version"])
        assert zipper_mpi.__version__ in capsys.readouterr().out
