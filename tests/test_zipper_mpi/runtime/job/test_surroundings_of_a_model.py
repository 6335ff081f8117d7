"""What a model depends on beside its own text: other modules, data files, and the order of sets."""

import os
import statistics
import sys

import pytest
from helpers import ROOT, RUN_LD, execute, flags, mpirun, same_samples, sample

import analysis
import zipper_mpi
from analysis.sources.runs import load_groups
from zipper_mpi import InputError

BRIEF = {"depth": 2, "side": "high", "rungs": 2, "samples": 20}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize("init", [{}, {"analysis/__init__.py": ""}])
def test_files_beside_the_model_come_first_and_only_for_it(tmp_path, init):
    model = """
import fractions, statistics, analysis.tools, pickle
from helper import SCALE
N_RANDOM = 1
def work(xi):
    from statistics import Box
    assert type(pickle.loads(pickle.dumps(Box()))) is statistics.Box
    return statistics.ONE + analysis.tools.TEN + SCALE + fractions.THOUSAND
"""
    files = {"statistics.py": "ONE = 1\nclass Box: pass", "analysis/tools.py": "TEN = 10", **init}
    files["helper.py"] = "from analysis.tools import TEN\nSCALE = 10 * TEN"
    files["fractions.py"] = "import wave\nTHOUSAND = 1000 * hasattr(wave.struct, 'pack')"
    write(tmp_path, {**files, "m.py": model, "struct.py": "raise SystemExit"})
    assert zipper_mpi.replay(tmp_path / "m.py", [0.5]) == 1111
    assert sys.modules["statistics"] is statistics and sys.modules["analysis"] is analysis
    write(tmp_path, {"statistics.py": "ONE = 2.0\nclass Box: pass"})
    assert zipper_mpi.replay(tmp_path / "m.py", [0.5]) == 1112


GUESTS = """
COMPILE, APPETITE = False, {name: k for k, name in enumerate("abcdefghij")}
def simulate(rng):
    guests = set(APPETITE)
    return sum(APPETITE[name] * rng.normal() for name in guests)
"""
UNSEEDED = {name: text for name, text in os.environ.items() if name != "PYTHONHASHSEED"}


@pytest.mark.slow
def test_sets_have_one_order_on_all_ranks_and_in_later_jobs(tmp_path):
    write(tmp_path, {"m.py": GUESTS})
    words = [*RUN_LD, *flags(model=tmp_path / "m.py", seed=1, **BRIEF), "--all-ranks", "-o"]
    assert execute([*words, tmp_path / "a.h5"], env=UNSEEDED).returncode == 0
    stopped = execute([*mpirun(2), *words, tmp_path / "b.h5", "--max-time=0.1"], env=UNSEEDED)
    assert stopped.returncode == 75, stopped.stderr
    refused = execute([*words, tmp_path / "b.h5"], env=UNSEEDED | {"PYTHONHASHSEED": "7"}).stderr
    assert "PYTHONHASHSEED=0" in refused and "--overwrite" not in refused
    assert execute([*words, tmp_path / "b.h5"], env=UNSEEDED).returncode == 0
    assert same_samples(tmp_path / "a.h5", tmp_path / "b.h5")


@pytest.mark.slow
def test_a_script_is_told_of_its_sets(tmp_path):
    write(
        tmp_path, {"m.py": GUESTS, "s.py": f"import zipper_mpi\nzipper_mpi.run('m.py', **{BRIEF})"}
    )
    settings = {"cwd": tmp_path, "env": UNSEEDED | {"PYTHONPATH": str(ROOT)}}
    script = [sys.executable, "s.py"]
    assert "each orders its sets" in execute([*mpirun(2), *script], **settings).stderr
    assert "no later job can continue" in execute(script, **settings).stderr
    refused = execute(script, **settings).stderr
    assert "samples are sound" in refused and "--overwrite" not in refused


TARIFF = """
import os, pathlib, numpy as np, rebate
COMPILE, FEE = False, float(pathlib.Path(__file__).with_name("fee.txt").read_text())
pathlib.Path(__file__).with_name("log.txt").write_text(str(np.datetime64("now", "ms")))
pathlib.Path(__file__).with_name("log.txt").read_text()
def simulate(rng):
    use = rng.exponential() + rng.exponential()
    return use + (use > 20) * float(os.environ["SURCHARGE"]) + (use == 3) * (FEE - rebate.REBATE)
"""


def test_runs_are_pooled_only_if_their_models_agree(tmp_path, monkeypatch):
    def run(seed, fee="1", rebate="REBATE = 1", surcharge="0"):
        folder = tmp_path / str(seed)
        write(folder, {"m.py": TARIFF, "fee.txt": fee, "rebate.py": rebate})
        monkeypatch.setenv("SURCHARGE", surcharge)
        return sample(folder / "r.h5", folder / "m.py", seed=seed, **BRIEF)

    first = run(1)
    assert len(load_groups([first, run(2)])) == 1
    others = {"fee.txt": run(3, fee="2"), "rebate.py": run(4, rebate="REBATE = 2")}
    for cause, other in (others | {"far in the tails": run(5, surcharge="1")}).items():
        with pytest.raises(InputError, match=cause):
            analysis.distribution(first, other)
