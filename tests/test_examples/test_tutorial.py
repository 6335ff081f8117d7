import json
import math
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT, wait_for
from nbclient import NotebookClient


def follow(page, folder):
    """Do as a reader does, in one shell. A Python block that begins with a file's name is saved."""
    text, script = (ROOT / page).read_text(), ""
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.S):
        if language == "sh":  # the program is installed already
            code = code.replace("zipper-ld ", "zipper-ld --seed 1 ")  # the README gives none
            script += re.sub(r"^(make|source) .*", "", code, flags=re.M)
        elif named := re.match(r"# (\w+\.py)\n", code):
            (folder / named[1]).write_text(code)
        else:
            script += f"python - <<'END'\n{code}END\n"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    # images/FOLDER-NAME.png is a copy of the page's own FOLDER/NAME.png.
    pictures = re.findall(r"images/(\w+)-(\w+\.png)", text)
    assert pictures and all((folder / report / name).exists() for report, name in pictures)
    return done.stdout, {
        one.parent.name: json.loads(one.read_text()) for one in folder.glob("*/summary.json")
    }


@pytest.mark.slow
def test_the_paper(tmp_path):
    printed, reports = follow("docs/tutorials/paper.md", tmp_path)
    assert reports["zipper"]["agrees_with_exact"] and reports["zipper"]["depth"] < -100
    assert "passes every check" in printed and "log10 P(W <= -6): -" in printed


def exact_outbreak_tail(people=100, r0=0.6, least=80):
    """The chance of each count of cases is carried from one infection to the next."""
    chances = [0.0, 1.0] + [0.0] * people
    for size in range(1, least):
        odds = r0 * (people - size) / people
        for cases in range(size - 1, 0, -1):
            chances[cases] += chances[cases + 1] / (1 + odds)
        chances = [0.0, *(chance * odds / (1 + odds) for chance in chances[:-1])]
    return math.log10(sum(chances))


@pytest.mark.slow
def test_the_simulation(tmp_path):
    printed, reports = follow("docs/tutorials/simulation.md", tmp_path)
    tail = reports["outbreak"]["above"]
    assert abs(tail["log10_p"] - exact_outbreak_tail()) < 4 * tail["log10_p_err"] < 0.6
    assert not reports["outbreak"]["problems"] and round(exact_outbreak_tail(), 1) == -12.8
    assert int(re.search(r"'size': (\d+)", printed)[1]) >= 80


@pytest.mark.slow
def test_the_hairpin(tmp_path):
    _, reports = follow("docs/tutorials/hairpin.md", tmp_path)
    measured, exact = reports["measured"], reports["p5ab"]["delta_f_kt"]
    assert reports["pulls"]["crooks"][0]["holds"] and not reports["pulls"]["problems"]
    assert abs(measured["delta_f"] - 4.116 * exact) < 4 * measured["delta_f_err"]
    assert not measured["problems"] and len(measured["runs"]) == 2


@pytest.mark.slow
def test_the_readme(tmp_path):
    _, reports = follow("README.md", tmp_path)
    assert reports["outbreak"]["depth"] < -12 and not reports["outbreak"]["problems"]


@pytest.mark.slow
def test_the_notebook_runs_and_an_interrupted_cell_continues(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    place = next(i for i, cell in enumerate(notebook.cells) if "zipper_mpi.run(" in cell.source)
    notebook.cells.insert(place, nbformat.v4.new_code_cell(notebook.cells[place].source))
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})

    def interrupt():
        wait_for((tmp_path / "tutorial.h5").exists)
        client.km.provisioner.process.send_signal(2)

    threading.Thread(target=interrupt).start()
    client.execute()
    first, second = (str(cell.outputs) for cell in notebook.cells[place : place + 2])
    assert "stopped by SIGINT" in first and "Continuing" in second and "Sampling: 100%" in second
    assert "passes every check" in second and "<table>" in second and "<img" in second
