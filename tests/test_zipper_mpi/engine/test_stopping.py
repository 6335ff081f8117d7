"""--error, --side and tail probabilities; and warm-ups and runs that must end."""

import numpy as np
import pytest
from helpers import LIMIT, ROUTES, RUN_LD, execute, flags, mpirun, same_samples, sample, samples_of
from scipy import stats

import analysis
import zipper_mpi
from zipper_mpi.engine.ladder import share_effort
from zipper_mpi.runtime.job import checkpoints
from zipper_mpi.runtime.mpi import team
from zipper_mpi.storage import runfile

ZIPPER = {"sites": 12, "steps": 30, "depth": 20, "seed": 1}


def largest_error(result, depth):
    pairs = (
        (result.log10_at_least, result.log10_at_least_err),
        (result.log10_at_most, result.log10_at_most_err),
    )
    return max(errors[tail >= -depth].max() for tail, errors in pairs)


def test_a_smaller_error_extends_the_run(tmp_path):
    path = sample(tmp_path / "r.h5", error=0.1, **ZIPPER)
    before = samples_of(path)
    assert 0.03 < largest_error(analysis.distribution(path), 20) <= 0.1
    result = analysis.distribution(sample(path, error=0.02, **ZIPPER))
    assert largest_error(result, 20) <= 0.02 and result.agrees_with_exact and not result.warnings
    assert np.array_equal(samples_of(path)[: len(before)], before)


@pytest.mark.parametrize(("cap", "words"), [(None, "would take about"), (1500, "is the cap")])
def test_an_error_out_of_reach_ends_with_a_line(tmp_path, capsys, cap, words):
    path = sample(tmp_path / "r.h5", error=1e-7, samples=cap, **ZIPPER)
    assert words in capsys.readouterr().err and len(samples_of(path)) <= 1500
    assert words in analysis.distribution(path).warnings[0]


@pytest.mark.parametrize("side", ["low", "high"])
def test_one_side_and_its_tail_probability(tmp_path, side):
    path = sample(
        tmp_path / "r.h5",
        lambda xi: -np.log(xi).sum(),
        n_random=5,
        depth=12,
        side=side,
        error=0.05,
        seed=1,
    )
    result, law = analysis.distribution(path, above=35, below=0.02), stats.gamma(5)
    asked, other = (result.above, result.below)[:: 1 if side == "high" else -1]
    exact = np.log10(law.sf(35) if side == "high" else law.cdf(0.02))
    assert abs(asked["log10_p"] - exact) < LIMIT * asked["log10_p_err"] < 0.3
    assert other["log10_p"] is None
    rows = result.trusted & (result.count > 100)
    for name, tail in (("least", law.sf(result.work_low)), ("most", law.cdf(result.work_high))):
        residuals = getattr(result, f"log10_at_{name}")[rows] - np.log10(tail[rows])
        assert np.all(
            np.abs(residuals) < LIMIT * getattr(result, f"log10_at_{name}_err")[rows] + 1e-3
        )


def test_a_lattice_tail_includes_its_own_value(small_run):
    result = analysis.distribution(small_run, above=-0.04 * 30, below=-0.04 * 130)
    assert result.above["log10_p"] == pytest.approx(result.log10_at_least[result.k == 30][0])
    assert result.below["log10_p"] == pytest.approx(result.log10_at_most[result.k == 130][0])
    assert result.below["log10_p_err"] == pytest.approx(
        result.log10_at_most_err[result.k == 130][0]
    )
    assert result.below["log10_p"] == pytest.approx(
        np.log10(np.sum(10 ** result.log10_p[result.k >= 130]))
    )


def test_a_constant_work_ends_at_once(tmp_path, capsys):
    result = analysis.distribution(sample(tmp_path / "r.h5", lambda xi: 2.5, n_random=2, error=0.1))
    assert capsys.readouterr().err.count("no bias moves W beyond 2.5") == 2
    assert list(result.log10_p) == [0] and result.mean_work == 2.5 and result.delta_f == 2.5


def test_windows_and_routes_survive_any_stops_and_ranks(tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text(ROUTES)
    options = {"model": tmp_path / "m.py", "depth": 9, "side": "high", "error": 0.08, "seed": 1}
    done = execute([*mpirun(3), *RUN_LD, "--all-ranks", "-o", tmp_path / "a.h5", *flags(**options)])
    assert done.returncode == 0 and "windows" in done.stdout
    monkeypatch.setattr(team.Member, "slice_seconds", lambda self, sent=0: 1e9)
    calls = iter(range(1, 10**6))
    monkeypatch.setattr(
        checkpoints.Checkpoints,
        "go_on",
        lambda self: next(calls) % (45 if self._run.is_searching else 2),
    )
    stages = set()
    while not zipper_mpi.run(output=tmp_path / "b.h5", quiet=True, **options).complete:
        run = runfile.load(tmp_path / "b.h5")
        stages.add("search" if run.reach else "sampling")
    assert {"search", "sampling"} == stages and same_samples(tmp_path / "a.h5", tmp_path / "b.h5")
    assert np.array_equal(*(analysis.states(tmp_path / n).states for n in ("a.h5", "b.h5")))


def test_effort_goes_to_the_longer_side_and_the_slower_rungs():
    moves = share_effort(np.array([400.0, 400, 400, 400, 400, 1600, 400]), centre=1)
    assert moves[0] < moves[2] == moves[3] and moves[5] == pytest.approx(2 * moves[4], abs=1)
