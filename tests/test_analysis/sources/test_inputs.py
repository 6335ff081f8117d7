"""Manifests and tables in all their forms, and what `glue` says of their files."""

import numpy as np
import pytest

from analysis import glue_files
from analysis.sources.inputs import load_inputs
from analysis.sources.manifest import read_manifest
from zipper_mpi import InputError

SERIES = (np.random.default_rng(1).normal(size=(400, 3)) + [0, 0.5, 1]).round(4)
THETAS = [np.inf, 2, 1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in zip(("run 0.dat", "b.dat", "c.dat"), SERIES.T, strict=True):
        np.savetxt(name, values)
    return tmp_path


def saved(text, name="list"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def table(header, values=SERIES, delimiter=","):
    np.savetxt("all.csv", values, "%.10g", delimiter, header=header, comments="", encoding="utf-8")
    return "all.csv"


@pytest.mark.parametrize(
    "text",
    [
        "file,theta,note\nrun 0.dat,inf,ok; long\nb.dat,2,run 2 of 3",
        "Theta;File name\ninf;run 0.dat\n2,0;b.dat",
        "Runs of May 2024\nid,theta,steps,path\n1,inf,9,run 0.dat\n2,2,9,b.dat",
        "# theta seed file\ninf 1 run 0.dat\n2 7 b.dat",
        "note\tfile\ttheta\n\trun 0.dat\tinf\na b\tb.dat\t2",
        "run 0.dat inf plain, long\nb.dat 2 warm",
        "# each file and its theta\nrun 0.dat inf\nb.dat 2",
        "inf run 0.dat\n2 b.dat",
        "file theta\nrun 0.dat inf\nfile theta\nb.dat 2",
    ],
)
def test_manifests(text):
    found = [(entry.name, entry.theta) for entry in read_manifest(saved(text))]
    assert found == [("run 0.dat", np.inf), ("b.dat", 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("run 0.dat unbiased\nb.dat 2", "line 1: give a number"),
        ("gone.dat unbiased\nb.dat 2", "line 1: there is no file"),
        ("file,theta\nb.dat,#DIV/0!\nc.dat,1", "line 2: '#DIV/0!'"),
        ("theta,file\n#NV,b.dat\n1,c.dat", "line 2: '#NV'"),
        ("file,theta\n#REF!,2\nc.dat,1", "line 2: there is no file"),
        ("file,theta,note\nb.dat,,ok", "line 2: an empty cell"),
        ("b.dat 2 3", "which number is theta"),
        ("file beta\nb.dat 2", "list theta itself"),
        ("file theta column\nb.dat 2 1\nb.dat 1 1", "line 3.*listed twice"),
        ("file theta column\nb.dat 2 E", "no single column named 'E'"),
        ("file theta", "lists no file"),
        ("0 1.5\n1 2.5\n2 0.5\n", "no manifest"),
        ("# 1 2\n0.1 1.5\n1.1 2.5\n2.1 0.5\n", "no manifest"),
    ],
)
def test_unclear_manifests(text, cause):
    with pytest.raises(InputError, match=cause):
        glue_files(saved(text))


@pytest.mark.parametrize(
    "source",
    [
        lambda: saved("file theta column\nall.csv inf 1\nall.csv 2 warm\nall.csv 1 3"),
        lambda: table("theta=inf,theta = 2,E (θ=1.0)"),
        lambda: table("inf,2,1"),
        lambda: table("# inf 2 1", delimiter=" "),
        lambda: table("step\tinf\t2\t1", np.c_[np.arange(400), SERIES], "\t"),
    ],
)
def test_a_table_with_a_column_for_each_theta(source):
    table("plain,warm,hot")
    inputs = load_inputs(source(), 1, None, False)
    assert [one.entry.theta for one in inputs] == THETAS
    for one, values in zip(inputs, SERIES.T, strict=True):
        assert np.array_equal(one.rung.values, values[one.burn_in :])


def test_a_table_of_counts_and_their_tau():
    counts = [np.histogram(values, np.arange(-4.25, 6, 0.5))[0] for values in SERIES.T]
    source = table("x,inf,2,1", np.transpose([np.arange(-4, 6, 0.5), *counts]))
    assert [one.rung.size for one in load_inputs(source, 1, None, True)] == [400] * 3
    assert glue_files(source, counts=True, tau=2).depth < -1
    for options, cause in (({"tau": 2}, "needs --counts"), ({"tau": 0.5, "counts": True}, "1 or")):
        with pytest.raises(InputError, match=cause):
            glue_files(source, **options)


def test_files_must_agree_on_the_order_of_their_columns():
    np.savetxt("b.dat", SERIES[:, :2], header="E V")
    np.savetxt("c.dat", SERIES[:, 1:], header="V E")
    with pytest.raises(InputError, match="c.dat has 'E' in column 2"):
        glue_files(saved("b.dat 2\nc.dat 1"), column=1)


def test_a_spike_is_blamed_and_no_other_file():
    manifest, values = saved("run 0.dat inf\nb.dat 2\nc.dat 1"), SERIES[:, 1].copy()
    values[:4] = 1e9, 1e5, 300, 20
    np.savetxt("b.dat", values)
    relaxing = glue_files(manifest)
    assert not relaxing.problems and "of b.dat" in relaxing.notes[-1]
    values[250] = 1e6
    np.savetxt("b.dat", values)
    (problem,) = glue_files(manifest).problems
    assert problem.startswith("b.dat, line 251: 1000000 is a spike")


@pytest.mark.parametrize("unit", [1e-21, 1e21])
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.usefixtures("blank_figures")
def test_theta_must_have_the_unit_of_the_values(unit, counts):
    def glued(scale, theta_scale, output=None):
        thetas = ",".join(f"theta={theta * theta_scale}" for theta in THETAS)
        if not counts:
            return glue_files(table(thetas, scale * SERIES), output)
        seen = [np.histogram(values, np.arange(-4.25, 6, 0.5))[0] for values in SERIES.T]
        columns = np.transpose([scale * np.arange(-4, 6, 0.5), *seen])
        return glue_files(table(f"x,{thetas}", columns), output, counts=True, tau=1)

    plain, scaled = glued(1, 1), glued(unit, unit, "out")
    assert not scaled.problems and np.allclose(scaled.log10_p, plain.log10_p)
    assert scaled.mean_work / unit == pytest.approx(plain.mean_work)
    try:
        assert "contradict" in str(glued(unit, 1).problems)
    except InputError as error:
        assert "unit" in str(error)
