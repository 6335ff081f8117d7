"""Whole runs of each way to give a model, against exact tails."""

import shutil
import textwrap

import numpy as np
import pytest
from helpers import LIMIT, ROOT, RUN_LD, execute, flags, mpirun, same_samples, sample, samples_of
from scipy import stats

import analysis
import zipper_mpi
from zipper_mpi import InputError

WAITS = """
    def simulate(rng):
        time, events = rng.exponential(), 0
        while time < 3:
            time, events = time + rng.exponential(), events + 1
        return {"events": events, "overshoot": time - 3}
"""
CLAIMS = """
    from scipy import stats
    CLAIM = stats.gamma(2)
    def simulate(rng):
        return CLAIM.rvs(size=3, random_state=rng).sum()
"""
UNEDITED = """
    import random
    import numpy as np
    DISORDER = np.random.rand(3)
    def simulate():
        random.seed(np.random.randint(10**4))
        return sum(weight * random.gauss(0, 1) for weight in DISORDER) / np.linalg.norm(DISORDER)
"""
SOLVER = """
    def simulate(rng):
        load = rng.normal(size=4).sum() / 2
        if load < 0:
            raise ArithmeticError("no convergence")
        return load
"""
BATCH = """
    import numpy as np
    N_RANDOM, VECTORIZED = 6, True
    def work(xi):
        return -np.log(xi) @ np.ones(6)
"""
# The model, its flags, a W near 10^-7, its law, and a wrong law.
CASES = {
    "compiled": (WAITS, {}, 15.5, stats.poisson(3), stats.poisson(3.5)),
    "scipy": (CLAIMS, {}, 28, stats.gamma(6), stats.gamma(7.5)),
    "unedited": (UNEDITED, {}, 5.2, stats.norm(), stats.norm(-0.3)),
    "failing": (SOLVER, {"on_failure": "reject"}, 5.3, stats.halfnorm(), stats.norm(-0.3)),
    "vectorized": (BATCH, {}, 28, stats.gamma(6), stats.gamma(7.5)),
    "c": (None, {"command": "./waits 6", "n_random": 6}, 28, stats.gamma(6), stats.gamma(7.5)),
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(source):
    with open("model.py", "w") as file:
        file.write(textwrap.dedent(source))
    return "model.py"


def options_of(case):
    source, options = CASES[case][:2]
    if source:
        return {"model": written(source), **options}
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    assert not execute(["cc", "-Wall", "-o", "waits", ROOT / "examples/waits.c", "-lm"]).stderr
    return options


@pytest.mark.parametrize("case", CASES)
def test_the_tail_is_right(case):
    cut, law, wrong = CASES[case][2:]
    run = sample("r.h5", **options_of(case), depth=8, side="high", error=0.08, seed=1)
    result = analysis.distribution(run, above=cut)
    right, off = (abs(result.above["log10_p"] - np.log10(one.sf(cut))) for one in (law, wrong))
    assert right < LIMIT * result.above["log10_p_err"] < off and not result.problems


@pytest.mark.parametrize("case", CASES)
def test_one_seed_gives_one_result_on_two_ranks_and_in_two_steps(case):
    options = options_of(case) | {"depth": 3, "side": "high", "rungs": 6, "seed": 1}
    done = execute(
        [*mpirun(2), *RUN_LD, *flags(**options, samples=40), "--all-ranks", "-osteps.h5"]
    )
    assert done.returncode == 0, done.stderr
    assert same_samples(
        sample("steps.h5", **options, samples=80), sample("r.h5", **options, samples=80)
    )


def test_the_report_pools_simulations_and_plots_their_other_results(tmp_path):
    options = {"side": "high", "error": 0.2, "depth": 5}
    runs = [sample(f"{seed}.h5", written(WAITS), **options, seed=seed) for seed in (1, 2)]
    assert analysis.report(runs, "out")["parameters"]["follow"] == "events"
    assert (tmp_path / "out/observables.png").exists()
    kept = analysis.states(runs[0])
    results = [
        zipper_mpi.replay("model.py", state) for state in kept.states[:: len(kept.work) // 5]
    ]
    assert [result["events"] for result in results] == list(kept.work[:: len(kept.work) // 5])
    with pytest.raises(InputError, match="another --follow"):
        sample(runs[0], "model.py", **options, follow="overshoot")


@pytest.mark.parametrize(
    "source",
    [
        "def simulate(rng):\n    u = rng.random()\n    return u + 0 / (abs(u - 0.5) > 2e-5)",
        "N_RANDOM = 2\ndef work(xi):\n    return xi[1] + 0 / int(abs(xi[0] - 0.5) > 2e-5)",
    ],
)
def test_a_late_failure_keeps_the_samples_and_can_be_repeated(source):
    command = [*RUN_LD, "--model", written(source), "--depth=1", "--rungs=4", "--samples=1e7"]
    done = execute([*mpirun(2), *command, "--seed=1", "--quiet", "--all-ranks"])
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "ZeroDivisionError in line 3" in done.stderr and "run.failed.npy" in done.stderr
    with pytest.raises(ZeroDivisionError):
        zipper_mpi.replay("model.py", "run.failed.npy")
    assert analysis.distribution("run.h5").complete is False and samples_of("run.h5") is not None


def test_a_programs_failed_line_is_saved(tmp_path):
    with pytest.raises(InputError, match="not one number; r.failed.txt"):
        sample("r.h5", command="cat", n_random=3)
    assert np.loadtxt("r.failed.txt").shape == (3,)


def test_a_model_that_always_fails_is_refused_even_if_failures_are_rejected():
    with pytest.raises(InputError, match="ZeroDivisionError"):
        sample("r.h5", lambda rng: rng.random() / 0, on_failure="reject")


def test_comments_and_layout_do_not_block_continuing_or_pooling(tmp_path):
    def write(model, helper):
        (tmp_path / "rates.py").write_text(helper)
        return written(model)

    source = "from rates import RATE\nCOMPILE = False\n"
    source += "def simulate(rng):\n    return rng.normal() / RATE"
    edited = source.replace("return", "'One step.'\n\n    return ( # wrapped\n") + "\n)"
    options = {"depth": 1, "side": "high", "rungs": 3}
    first = samples_of(sample("1.h5", write(source, "RATE = 2"), **options, samples=40, seed=1))
    shutil.copy("1.h5", "before.h5")
    model = write(edited, "# per second\nRATE = (2)")
    continued = samples_of(sample("1.h5", model, **options, samples=60, seed=1))
    assert np.array_equal(continued[: len(first)], first) and len(continued) > len(first)
    other = sample("2.h5", model, **options, samples=40, seed=2)
    assert len(analysis.distribution("before.h5", other).work)
    with pytest.raises(InputError, match="another --model"):
        sample("1.h5", write(edited + " * 1", "RATE = 2"), **options, samples=80, seed=1)
