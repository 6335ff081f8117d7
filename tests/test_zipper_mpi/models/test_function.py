import re
import runpy

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, RUN_LD, execute, mpirun, sample
from scipy import stats

import analysis
from analysis.theory import Zipper
from zipper_mpi import InputError

QUICK = {"depth": 2, "rungs": 4, "samples": 100, "seed": 1}


@pytest.fixture
def model(tmp_path):
    def write(body, head="N_RANDOM = 4"):
        path = tmp_path / "model.py"
        path.write_text(f"import math, random, numpy as np\n{head}\ndef work(xi):\n    {body}\n")
        return path

    return write


def scores(result, law):
    """The largest deviations of the bins' probabilities and of the density, in errors."""
    good = (result.count >= 100) & np.isfinite(result.log10_density)
    low, high = result.work_low[good], result.work_high[good]
    exact = np.where(low > law.mean(), law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
    density = law.logpdf(result.work[good]) / np.log(10)
    return (
        np.abs((result.log10_p[good] - np.log10(exact)) / result.log10_p_err[good]).max(),
        np.abs((result.log10_density[good] - density) / result.log10_density_err[good]).max(),
    )


def dragged_law(scale=1.0):
    names = runpy.run_path(str(ROOT / "examples/dragged_particle.py"))
    n, j = names["N_RANDOM"], np.arange(1, names["N_RANDOM"])
    mean = names["SHIFT"] ** 2 * (n / 2 + ((n - j) * names["MEMORY"] ** j).sum())
    return stats.norm(mean, scale * np.sqrt(2 * mean))


@pytest.mark.parametrize("depth", [10, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "law", "wrong_law", "delta_f"),
    [
        ("dragged_particle", dragged_law(), dragged_law(1.03), 0),
        ("stiffened_traps", stats.gamma(20), stats.gamma(20, scale=1.03), 20 * np.log(2)),
    ],
)
def test_the_examples_match_their_exact_laws(tmp_path, name, law, wrong_law, delta_f, depth):
    rungs = 20 if depth == 10 else None
    path = sample(
        tmp_path / "r.h5",
        ROOT / f"examples/{name}.py",
        depth=depth,
        rungs=rungs,
        samples=3000,
        seed=1,
    )
    result = analysis.distribution(path)
    assert not result.problems and not any("valid only" in text for text in result.warnings)
    assert max(result.log10_p[0], result.log10_p[-1]) < -depth
    assert (
        max(scores(result, law))
        < stats.t.isf(stats.norm.sf(LIMIT), 63)
        < min(scores(result, wrong_law))
    )
    assert abs(result.delta_f - delta_f) < LIMIT * result.delta_f_err


def test_a_lattice_model_ends_at_its_support(tmp_path, model):
    path = model(
        "return 0.5 * heads(xi)",
        "N_RANDOM = 20\nWORK_UNIT = 0.5\ndef heads(x): return (x < 0.3).sum()",
    )
    result = analysis.distribution(sample(tmp_path / "r.h5", path, rungs=14, samples=3000, seed=1))
    assert list(result.k) == list(range(21)) and list(result.work) == list(result.k / 2)
    deviations = result.log10_p - np.log10(stats.binom(20, 0.3).pmf(result.k))
    assert np.abs(deviations / result.log10_p_err).max() < LIMIT
    assert sum("support seems to end" in text for text in result.warnings) == 2


def test_a_power_law_is_followed(tmp_path, model):
    path = model("return xi[0] ** -0.25", "N_RANDOM = 1")
    run = sample(tmp_path / "r.h5", path, depth=9, side="high", error=0.05, seed=1)
    result = analysis.distribution(run)
    assert not result.warnings and result.reach["high"]["work"] > 10 ** (9 / 4)
    limit = stats.t.isf(stats.norm.sf(LIMIT), 15)
    assert scores(result, stats.pareto(4))[0] < limit < scores(result, stats.pareto(4.3))[0]


def test_tails_beyond_the_doubles_are_announced_and_not_faked(tmp_path, model):
    path = model("return -math.log(1 - xi[0])", "N_RANDOM = 1")
    run = sample(tmp_path / "r.h5", path, depth=30, rungs=40, samples=3000, seed=1)
    result = analysis.distribution(run)
    for side, cause in (("low", "rounding error"), ("high", "doubles resolve")):
        assert re.search(
            rf"{side} W [^;]* about 10\^-1?\d: [^;]*{cause}", ";".join(result.warnings)
        )
    assert scores(result, stats.expon())[0] < stats.t.isf(stats.norm.sf(LIMIT), 63)


@pytest.mark.parametrize(
    ("body", "head", "cause"),
    [
        ("return math.nan", "N_RANDOM = 4", "returned nan"),
        ("return 1 / 0", "N_RANDOM = 4", "ZeroDivisionError in line 4"),
        ("return xi[4]", "N_RANDOM = 4", "IndexError"),
        ("return random.random()", "N_RANDOM = 4", "two results for the same xi"),
        ("return xi", "N_RANDOM = 4", "one real number"),
        ("return 0", "", "N_RANDOM"),
        ("return 0", "N_RANDOM = 0", "N_RANDOM"),
        ("return 0", "N_RANDOM = 1\nWORK_UNIT = 0", "WORK_UNIT"),
        ("return (", "N_RANDOM = 4", "SyntaxError"),
        ("return xi[0]", "N_RANDOM = 4\nWORK_UNIT = 1", "not a whole multiple"),
        ("return xi[0] + (xi[1] < 0.01) * random.random()", "N_RANDOM = 4", "two results"),
    ],
)
def test_a_faulty_model_gets_a_clear_message(tmp_path, model, body, head, cause):
    with pytest.raises(InputError, match=f"--model.*{cause}"):
        sample(tmp_path / "r.h5", model(body, head), **QUICK | {"samples": 20_000})


def test_a_late_nan_under_mpi_is_one_line(tmp_path, model):
    path = model("return math.nan if 0.5 < xi[0] < 0.500002 else xi.sum()")
    command = [*RUN_LD, "--model", path, "--depth=2", "--rungs=8", "--samples=1e7", "--seed=1"]
    done = execute([*mpirun(2), *command, "--quiet"], cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "nan" in done.stderr


def test_the_source_is_stored_compared_and_never_run(tmp_path, model, capsys):
    mark = tmp_path / "executed"
    path = model("return math.fsum(xi)", f"N_RANDOM = 2\nopen({str(mark)!r}, 'w').close()")
    run = sample(tmp_path / "r.h5", path, **QUICK)
    assert capsys.readouterr().err.count("plain Python") == 1
    mark.unlink()
    with h5py.File(run) as file:
        assert file["parameters/model"].asstr()[()] == path.read_text()
    assert analysis.distribution(run).complete
    with pytest.raises(InputError, match="another --model"):
        sample(run, model("return 2 * math.fsum(xi)", "N_RANDOM = 2"), **QUICK)
    assert not mark.exists()


def test_a_change_outside_the_source_does_not_resume(tmp_path):
    def scaled(factor):
        return lambda xi: factor * xi.sum()

    run = sample(tmp_path / "r.h5", scaled(1), n_random=2, **QUICK)
    with pytest.raises(InputError, match="another --model"):
        sample(run, scaled(2), n_random=2, **QUICK)


def test_a_zipper_is_no_model_file(tmp_path):
    with pytest.raises(InputError, match="--model"):
        sample(tmp_path / "r.h5", Zipper())
