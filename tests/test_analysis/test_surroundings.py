"""The analysis beside a user's own `analysis`, with its threads, and with SIGCHLD ignored."""

import os
import pickle
import sys

import pytest
from helpers import ROOT, execute
from threadpoolctl import threadpool_info, threadpool_limits

import analysis
import zipper_mpi

OURS = """
import zipper_mpi.analysis
import zipper_mpi.analysis.theory
from zipper_mpi.analysis import report
assert zipper_mpi.analysis.theory.Zipper is zipper_mpi.Zipper
assert all(hasattr(zipper_mpi.analysis, name) for name in zipper_mpi.analysis.__all__)
assert "<img" in zipper_mpi.analysis.distribution(sys.argv[1])._repr_html_()
from matplotlib.figure import Figure
Figure.savefig = lambda *_, **__: None  # only the imports are tested, and drawing is slow
assert report(sys.argv[1])["agrees_with_exact"]
"""
THEIRS = """
import analysis
assert analysis.__file__ is None or analysis.MINE
assert not hasattr(analysis, "report")
if hasattr(analysis, "__path__"):
    from analysis.theory import MINE
"""


def python(folder, *words):
    path = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
    done = execute([sys.executable, *words], cwd=folder, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("files", "script"),
    [
        (["analysis.py"], OURS + THEIRS),
        (["analysis/__init__.py", "analysis/theory.py"], THEIRS + OURS + THEIRS),
    ],
    ids=["a file, imported later", "a folder, imported first"],
)
def test_beside_a_users_own_analysis(tmp_path, small_run, files, script):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("MINE = True")
    python(tmp_path, "-c", "import sys" + script, small_run)
    assert "zipper_mpi" in python(tmp_path, "-m", "zipper_mpi.analysis", "--version")


def test_both_names_lead_to_the_same_things(tmp_path):
    from analysis.reweighting.distribution import Distribution

    assert Distribution is zipper_mpi.analysis.Distribution and "report" in dir(analysis)
    for name in analysis.__all__:
        found = getattr(analysis, name)
        assert found is getattr(zipper_mpi.analysis, name)
        assert name == "theory" or pickle.loads(pickle.dumps(found)) is found
    assert "zipper_mpi" in python(tmp_path, "-m", "analysis", "--version")
    with pytest.raises(ImportError, match="'analysis.nothing'"):
        __import__("analysis.nothing")


def test_neither_the_sampler_nor_the_bare_name_loads_the_analysis(tmp_path):
    script = "import sys, zipper_mpi.cli, zipper_mpi.runtime.job.entry; print(*sys.modules)"
    assert "analysis" not in python(tmp_path, "-c", script)
    assert "numpy" not in python(tmp_path, "-c", "import sys, analysis; print(*sys.modules)")


def test_a_call_uses_one_blas_thread_and_gives_the_others_back(small_run):
    def threads():
        return [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]

    def observe(state):
        if not seen:
            analysis.states(small_run)  # a call within a call must not lift the limit
            seen.extend(threads())
        return 0.0

    seen = []
    with threadpool_limits(2):
        analysis.conditional_mean(small_run, observe)
        assert set(seen) == {1} and 2 in threads()
