"""The manual's code runs, and the manual names all that is public."""

import re
import runpy

import matplotlib
from helpers import ROOT

import analysis
import zipper_mpi
from analysis import theory
from zipper_mpi.models.catalogue import MODEL_FLAGS
from zipper_mpi.settings.flags import flags_of, spelled
from zipper_mpi.settings.options import Job, Method

matplotlib.use("agg")


def text(page):
    return (ROOT / "docs" / page).read_text()


def cells(page):
    return re.findall(r"```python\n(.*?)```", text(page), re.S)


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in cells("example.md") + cells("theory.md"):
        exec(cell, names)
    assert names["result"].agrees_with_exact and (tmp_path / "short.png").exists()
    assert names["tail"].depth < -10 and not names["tail"].problems


def test_the_ten_line_model_runs(tmp_path):
    (tmp_path / "walk.py").write_text(cells("own-model.md")[2])
    run = zipper_mpi.run(
        tmp_path / "walk.py", output=tmp_path / "w.h5", depth=3, rungs=9, samples=500, seed=1
    )
    assert analysis.distribution(run).depth < -3


def test_the_simulation_runs_and_replays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outbreak.py").write_text(cells("own-model.md")[0])
    zipper_mpi.run("outbreak.py", output="outbreak.h5", depth=3, side="high", error=0.3, seed=1)
    exec(cells("own-model.md")[1], names := {})
    assert names["worst"]["size"] == names["kept"].work.max() > 20


def test_the_pulling_speed_script_runs(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/pulling_speed.py"))["main"](str(tmp_path / "p.png"), 8, 10)
    dissipated = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert dissipated[0] > dissipated[2] > dissipated[8] > 0 and (tmp_path / "p.png").exists()


def test_every_flag_and_theory_function_is_documented():
    for name, flag in (MODEL_FLAGS | flags_of(Method, Job)).items():
        assert flag.kind == "keyword" or f"`{spelled(name)}`" in text("command-line.md") + text(
            "hairpin.md"
        )
    for name in theory.__all__:
        assert f"`{name}" in text("theory.md") and getattr(theory, name).__doc__


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
