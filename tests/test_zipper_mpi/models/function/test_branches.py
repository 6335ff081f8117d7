"""No row is trusted that a rare branch could rule unweighed, and harmless code raises no alarm."""

import math
import re
import textwrap

import numpy as np
import pytest
from helpers import LIMIT, RUN_LD, differences, execute, flags, mpirun, sample
from scipy import stats

import zipper_mpi
from zipper_mpi import analysis
from zipper_mpi.models.function.branches import questions, subset
from zipper_mpi.models.function.branches.strata import Strata
from zipper_mpi.models.function.kernel import VectorKernel
from zipper_mpi.models.function.scouts import Scouts
from zipper_mpi.runtime.job.checkpoints import Checkpoints
from zipper_mpi.storage import runfile

Q = stats.norm.sf
OPTIONS = {"depth": 12, "side": "high", "error": 0.2, "seed": 1}
# Lines that set `rare`, the line to be named, and the probability. W is then higher by 8.
BRANCHES = {
    "sliver": ("u = rng.random()\nrare = 0.4 < u < 0.4 + 1e-7", 4, 1e-7),
    "cell": ("rare = rng.choice(3, p=np.array([0.3, 1e-6, 0.7 - 1e-6])) % 2", 3, 1e-6),
    "tree": (
        "rare = 0\nif rng.random() < 0.01:\n    if 0.5 < rng.random() < 0.51:\n"
        "        rare = rng.integers(100) == 40",
        "[456]",
        1e-6,
    ),
    "pair": (
        "a = abs(rng.random() - 0.3) < 5e-4\nb = abs(rng.random() - 0.6) < 5e-4\nrare = a * b",
        "[34]",
        1e-6,
    ),
}


def model(folder, lines, ending="rng.normal() + 8.0 * rare"):
    body = textwrap.indent(f"{lines}\nreturn {ending}", "    ")
    (folder / "m.py").write_text(f"import numpy as np\ndef simulate(rng):\n{body}\n")
    return folder / "m.py"


def result_of(folder, *source, **options):
    run = sample(folder / "r.h5", model(folder, *source), **OPTIONS | options, overwrite=True)
    return analysis.distribution(run)


def largest_miss(result, chance):
    """Of the trusted rows' tails, in standard errors."""
    rows = result.trusted & (result.work > 0)
    work = result.work_low[rows]
    exact = np.log10((1 - chance) * Q(work) + chance * Q(work - 8))
    return (abs(result.log10_at_least[rows] - exact) / result.log10_at_least_err[rows]).max()


@pytest.mark.parametrize("name", BRANCHES)
def test_rows_end_before_a_branch_rules_and_the_verdict_names_it(name, tmp_path):
    lines, line, chance = BRANCHES[name]
    result = result_of(tmp_path, lines)
    assert largest_miss(result, chance) < LIMIT
    assert result.work[result.trusted].max() > stats.norm.isf(1e4 * chance)
    assert re.search(rf"m\.py, line {line}\b", result.verdict)


def test_without_the_search_a_wrong_number_passes(tmp_path, monkeypatch):
    monkeypatch.setattr(VectorKernel, "find_branches", lambda *_: iter(()))
    lines, _, chance = BRANCHES["sliver"]
    assert largest_miss(result_of(tmp_path, lines), chance) > LIMIT


def test_a_draw_within_a_branch_is_steered(tmp_path):
    lines = "x = rng.normal()\nif abs(rng.random() - 0.5) < 5e-7:\n    x = rng.exponential()"
    result = result_of(tmp_path, lines, "x", depth=16)
    rows = result.trusted & (result.work > 0)
    work = result.work_low[rows]
    miss = abs(result.log10_at_least[rows] - np.log10(Q(work) + 1e-6 * np.exp(-work)))
    assert (miss < LIMIT * result.log10_at_least_err[rows]).all()
    assert "m.py, line 4" in result.verdict and work.max() > 4


def test_a_name_that_never_comes_up_is_looked_for(tmp_path, monkeypatch):
    """Nothing that the model compares shows how near the second clock came to winning."""
    monkeypatch.setattr(Scouts, "scout", lambda *arguments: (None, 0))  # they find it at times
    lines = """
        clocks = [(rng.exponential(), "repair"), (1e7 * rng.exponential(), "burst")]
        x = rng.normal()
        if sorted(clocks)[0][1] == "burst":
            x += 30
    """
    result = result_of(tmp_path, textwrap.dedent(lines).strip(), "x")
    assert "m.py, line 5" in result.verdict and result.work[result.trusted].max() < 5.2


def test_a_count_that_climbs_by_rare_steps_of_one_number_is_reached(tmp_path, monkeypatch):
    """Each step is far too rare for the moves, and starts where the last one has left off."""
    reach, reached = Strata.reach, []

    def noting(*arguments):
        end, log_p = reach(*arguments)
        reached.extend([log_p] * (end == subset.End.REACHED))
        return end, log_p

    monkeypatch.setattr(Strata, "reach", noting)
    result_of(tmp_path, "rare = rng.poisson(0.00086) == 3", "rng.normal() + rare", depth=14)
    # Each of the three steps adds a variance of about 1.
    assert abs(np.array(reached) - stats.poisson.logpmf(3, 0.00086)).min() < LIMIT * np.sqrt(3)


def test_guards_dead_code_and_harmless_branches_raise_no_alarm(tmp_path):
    lines = """
        x, u, count = rng.normal(), rng.random(), rng.integers(5)
        if x != x or u > 1.5 or count < 0 or x == 0.25:
            raise ValueError("this cannot be")
        if u < 1e-30:
            x += 100
        if rng.random() < 1e-4:
            x -= 1
        if x > 4:
            count += 1
        if u * (0.1 + 0.2) >= 0.3:
            raise ValueError("only rounding gets here")
    """
    result = result_of(tmp_path, textwrap.dedent(lines), "x")
    assert not result.warnings and result.reach["high"]["log10_p"] < -12
    assert largest_miss(result, 0) < LIMIT and questions.SEARCHED in result.verdict


def test_a_branch_that_cannot_be_reached_is_named(tmp_path):
    lines = "key = np.array([rng.random()]).view(np.int64)[0] % 1000003 * 7919 % 1000003"
    lines += "\nrare = (key * key % 999983) * 999983 + key * 31 % 999983 == 12345"
    result = result_of(tmp_path, lines)
    assert "no state was found that takes the branch at m.py, line 4" in result.verdict


def test_branches_that_are_left_out_limit_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(questions, "BRANCHES", questions.BRANCHES._replace(most=0))
    result = result_of(tmp_path, BRANCHES["sliver"][0])
    assert "The next one is at m.py, line 4" in result.verdict and result.depth > -4


def test_a_guard_within_the_depth_stops_the_run(tmp_path):
    lines = "if abs(rng.random() - 0.3) < 1e-9:\n    raise ValueError('diverged')"
    with pytest.raises(zipper_mpi.InputError, match="ValueError in line 4: diverged"):
        result_of(tmp_path, lines, "rng.normal()")
    assert not result_of(tmp_path, lines, "rng.normal()", depth=4).warnings


@pytest.mark.slow
def test_one_seed_gives_one_search_on_any_ranks_and_through_every_stop(tmp_path, monkeypatch):
    path = model(tmp_path, BRANCHES["tree"][0])
    path.write_text(path.read_text() + "COMPILE = False\n")
    options = OPTIONS | {"depth": 7}
    whole = runfile.load(sample(tmp_path / "whole.h5", path, **options))
    command = [*mpirun(2), *RUN_LD, *flags(model=path, output=tmp_path / "two.h5", **options)]
    assert execute(command).returncode == 0
    monkeypatch.setattr(Checkpoints, "go_on", lambda self: not self._run.questions)
    stops = 0
    while not zipper_mpi.run(path, output=tmp_path / "cut.h5", quiet=True, **options).complete:
        stops += 1
    assert stops > 3 and math.isfinite(whole.ends.valid[1])
    for name in ("two.h5", "cut.h5"):
        assert not differences(whole, runfile.load(tmp_path / name)), name


@pytest.mark.parametrize(
    "rare",
    [
        "random.random() < 1e-7",
        "0.4 < random.random() < 0.4 + 1e-7",
        "random.choices((0, 1, 0), (0.3, 1e-7, 0.7))[0]",
    ],
)
def test_a_branch_on_a_global_draw_is_weighed_or_else_named(rare, tmp_path):
    source = f"import random\ndef simulate():\n    if {rare}:\n        return random.gauss(8, 1)\n"
    (tmp_path / "m.py").write_text(source + "    return random.gauss(0, 1)\n")
    result = analysis.distribution(sample(tmp_path / "r.h5", tmp_path / "m.py", **OPTIONS))
    is_weighed = result.work[result.trusted].max() > 10
    assert largest_miss(result, 1e-7) < LIMIT and (is_weighed or "m.py, line 3" in result.verdict)
