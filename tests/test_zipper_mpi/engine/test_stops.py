"""A search can stop anywhere. It then has a result, and goes on as if it had not stopped."""

import shlex
import sys

import numpy as np
import pytest
from helpers import LIMIT, ROUTES, RUN_LD, differences, execute, flags, mpirun, sample
from scipy import stats

import analysis
import zipper_mpi
from analysis.sources.runs import rungs_of
from zipper_mpi.engine import main
from zipper_mpi.engine.outlook import samples_of
from zipper_mpi.engine.parameters import POPULATION
from zipper_mpi.engine.types import Event, Run
from zipper_mpi.runtime.job.checkpoints import Checkpoints
from zipper_mpi.storage import runfile

# Its draws outgrow the room that they get at first.
GROWING = """
def simulate(rng):
    total = rng.exponential()
    while rng.random() < 0.5:
        total += rng.exponential(size=4).mean()
    return total
"""
VECTORISED = """
import numpy as np
N_RANDOM, VECTORIZED = 6, True
def work(xi):
    return -np.log(xi).sum(axis=1)
"""
PROGRAM = """
import sys
for line in sys.stdin:
    print(sum(float(word) ** -0.1 for word in line.split()), flush=True)
"""
VALLEY = {"sequence": "GG" + "A" * 14, "binding_gc": 7, "binding_at": 0.2, "f_end": 1}
KINDS = {
    "work": (ROUTES, {"model": "m.py", "depth": 7}),
    "simulate": (GROWING, {"model": "m.py"}),
    "vectorised": (VECTORISED, {"model": "m.py"}),
    "command": (PROGRAM, {"command": shlex.join([sys.executable, "m.py"]), "n_random": 3}),
    "zipper": ("", VALLEY | {"steps": 2, "depth": 5, "side": "low"}),  # tilts, and then windows
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_one_seed_gives_one_run_on_any_ranks_and_through_every_stop(kind, tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text(KINDS[kind][0])
    options = {"depth": 3, "side": "high", "error": 9, "samples": 40, "seed": 1} | KINDS[kind][1]
    for ranks in (2, 3):
        done = execute([*mpirun(ranks), *RUN_LD, "--all-ranks", f"-o{ranks}.h5", *flags(**options)])
        assert done.returncode == 0, done.stderr
    unbroken, stops = runfile.load_run(sample("1.h5", **options)), []

    def forgetful(run, executor, sample_tails=main.sample_tails):
        """All is dropped that the run file does not hold: for `work` at every single slice."""
        while not run.complete:
            slices = 1 if kind == "work" else 1 + len(stops) % 2
            for event in sample_tails(run, executor):
                if event not in (Event.SEARCHING, Event.SAMPLING):
                    yield event
                elif not (slices := slices - 1):
                    break
            runfile.save(samples_of(run), run, tmp_path / "stop.h5")
            vars(run).update(vars(runfile.load_run("stop.h5")))
            stops.append(len(run.ladder))
            yield Event.SEARCHING

    # Now and then the model, which may have a memory of its own, is loaded afresh too.
    monkeypatch.setattr(main, "sample_tails", forgetful)
    monkeypatch.setattr(Checkpoints, "go_on", lambda self: len(stops) not in (8, 25))
    while not zipper_mpi.run(output="stopped.h5", quiet=True, **options).complete:
        stops.append(0)
    assert len(stops) > 25 and len(set(stops)) > 2
    assert unbroken.windowed
    for name in ("2.h5", "3.h5", "stopped.h5"):
        assert not differences(unbroken, runfile.load_run(name)), name


def exponentials(xi):
    return -np.log(xi).sum()


DEEP = {"model": exponentials, "n_random": 20, "depth": 40, "side": "high", "error": 0.3, "seed": 1}


def test_a_run_that_stops_in_its_first_stage_has_provisional_rows_and_goes_on(monkeypatch, capsys):
    def shallow(checkpoints):
        return max((rung.decades for rung in checkpoints._run.ladder), default=0) < 10

    monkeypatch.setattr(Run, "budget", 10**6)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "go_on", shallow)
        assert not zipper_mpi.run(output="r.h5", **DEEP).complete
    assert "in the search, where the ladder reaches 10^-1" in capsys.readouterr().err
    deep = stats.gamma(20).isf(1e-8)
    result = analysis.distribution("r.h5", above=deep)
    assert runfile.load("r.h5").is_provisional and not result.complete and not result.problems
    assert "partial" in result.warnings[0] and result.work[result.provisional].max() > deep
    assert not result.trusted.any() and result.reach["high"]["work"] is None
    assert result.verdict.startswith("This run is unfinished.") and "provisional" in result.verdict
    right, wrong = (abs(result.above["log10_p"] - exact) for exact in (-8, -10))
    assert right < LIMIT * result.above["log10_p_err"] < wrong and result.above["provisional"]
    assert {rung.groups for rung in rungs_of(runfile.load("r.h5"))} == {POPULATION.islands}
    assert analysis.report("r.h5", "out")["from_search"]
    table = np.genfromtxt("out/distribution.csv", delimiter=",", names=True)
    assert np.array_equal(table["provisional"], result.provisional) and not table["trusted"].any()

    # Pooled with a finished run, it is left out.
    other = sample("other.h5", **DEEP | {"seed": 2, "depth": 4})
    pooled = analysis.distribution("r.h5", other)
    assert np.array_equal(pooled.log10_p, analysis.distribution(other).log10_p)
    assert pooled.trusted.any() and "left out" in pooled.warnings[0]
    assert not differences(*(runfile.load(sample(name, **DEEP)) for name in ("r.h5", "whole.h5")))


@pytest.mark.parametrize("budget", [3000, 10_000, 30_000, 200_000])
def test_a_budget_of_calls_is_kept_to_a_tenth(budget, capsys):
    """The model counts its calls itself, those of the checks at the start included."""
    calls = []

    def counted(xi):
        calls.append(1)
        return exponentials(xi)

    options = DEEP | {"model": counted, "depth": 9, "error": 0.01}
    assert not zipper_mpi.run(output="r.h5", max_calls=budget, **options).complete
    assert "stopped by --max-calls" in capsys.readouterr().err
    result = analysis.report("r.h5", "out") if budget == 200_000 else None
    assert budget <= runfile.load("r.h5").calls <= len(calls) <= 1.1 * budget
    if result:
        assert result["calls"] == runfile.load("r.h5").calls and not result["problems"]
        assert result["reach"]["high"]["work"] > stats.gamma(20).isf(1e-9)
