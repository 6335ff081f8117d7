"""Exact results by transfer matrices, against enumeration and against the direct propagation."""

from dataclasses import replace

import numpy as np
import pytest
from hairpins import PULLS, TINY, WOODSIDE, every_path, hairpin, strand
from helpers import LIMIT, sample

from analysis.pipeline.rungs import analyse
from analysis.sources.runs import rungs_of
from analysis.theory import Zipper, inversion, log_work_distribution
from analysis.theory.catalogue import exact_results
from analysis.theory.inversion import log_lattice
from analysis.theory.work import propagate_steps
from analysis.verdict.averages import add_free_energy
from zipper_mpi.models.zipper.model import ZipperModel
from zipper_mpi.models.zipper.trajectory import process_of
from zipper_mpi.storage import runfile

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "flags",
    [
        {"sites": 20, "steps": 60, "moves_per_step": 3},
        {"sites": 40, "steps": 30, "moves_per_step": 1, "f_start": 0.65, "f_end": 0.66},
        {"sites": 12, "steps": 50, "moves_per_step": 500, "f_start": 1.2, "f_end": 0},
        pytest.param({"moves_per_step": 10}, marks=slow),
        pytest.param({"sites": 60, "moves_per_step": 2, "f_start": 1, "f_end": 0}, marks=slow),
    ],
)
def test_the_inversion_equals_the_propagation(flags):
    zipper = Zipper(**flags)
    last = zipper.sites * zipper.steps
    inverted = log_lattice(process_of(zipper), last)
    known = ~np.isnan(inverted)
    assert known.mean() > 0.9
    assert np.abs(inverted - propagate_steps(zipper, last))[known].max() < 1e-8


def binned_paths(process, edges):
    chances, values = every_path(process)
    places = np.searchsorted(edges, values, side="right")
    with np.errstate(divide="ignore"):
        return np.log(np.bincount(places, chances, len(edges) + 1)[1:-1])


@pytest.mark.parametrize("pull", PULLS)
def test_bins_equal_enumeration_or_are_left_out(pull):
    exact = exact_results(hairpin(**TINY | {"steps": 10}, **PULLS[pull]))
    low, high = exact.support
    edges = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 42)
    logs, truth = exact.log_between(edges), binned_paths(exact.process, edges)
    known = ~np.isnan(logs)
    assert known.mean() > 0.5 and logs[0] == logs[-1] == -np.inf
    assert logs[known] == pytest.approx(truth[known], abs=2e-3)


def test_an_atom_on_an_edge_is_not_halved():
    exact = exact_results(hairpin(hairpin=strand("GCGC"), f_start=0, f_end=4, steps=6))
    low, high = exact.support
    assert np.isnan(exact.log_between(np.array([high - 0.01, high, high + 0.01]))).all()
    closed = np.log(every_path(exact.process)[0][0])
    assert exact.log_between(np.array([high - 1e-3, high + 1])) == pytest.approx([closed], abs=1e-3)
    assert exact.log_between(np.array([low - 1, high + 1])) == pytest.approx([0], abs=1e-3)


def test_bins_see_a_comb_that_the_low_frequencies_hide(monkeypatch):
    """The zipper's k is a perfect comb under a smooth envelope, and its bins are known."""
    model = ZipperModel.from_flags({"sites": 12, "steps": 150, "moves_per_step": 6, "f_end": 1})
    edges = np.arange(0.25, 1790, 7.5)
    log_p, process = log_work_distribution(model.zipper), process_of(model.zipper)
    truth = np.logaddexp.reduceat(log_p, np.ceil(edges).astype(int))[:-1]
    assert inversion.log_bins(process, edges) == pytest.approx(truth, abs=1e-3)
    monkeypatch.setattr(inversion.Transfer, "coherence", lambda *_: 0.0)
    assert np.nanmax(np.abs(inversion.log_bins(process, edges) - truth)) > 0.03


@pytest.mark.parametrize("pull", PULLS)
def test_jarzynski_and_crooks_hold_path_by_path(pull):
    flags = TINY | PULLS[pull]
    forward = exact_results(hairpin(**flags))
    reverse = exact_results(hairpin(**flags | {"f_start": 14, "f_end": 3}))
    (chances, work), (back_chances, back_work) = map(every_path, (forward.process, reverse.process))
    assert -np.log(chances @ np.exp(-work)) == pytest.approx(forward.delta_f())
    backwards = np.arange(4**5).reshape([4] * 5).T.ravel()
    assert back_work[backwards] == pytest.approx(-work)
    assert np.log(chances / back_chances[backwards]) == pytest.approx(work - forward.delta_f())


@pytest.mark.parametrize("tilt", [-30, -0.5, 0, 2])
@pytest.mark.parametrize("case", ["hairpin", "finite speed", "quasistatic"])
def test_biased_lengths_equal_enumeration(case, tilt):
    if case == "hairpin":
        exact = exact_results(hairpin(**TINY, **PULLS["moving trap"]))
        process = exact.process
    else:
        moves = 2 if case == "finite speed" else None
        flags = {"sites": 4, "steps": 5, "temperature": 0.7, "moves_per_step": moves}
        exact = exact_results(ZipperModel.from_flags(flags))
        process = process_of(replace(exact.zipper, moves_per_step=moves or 4000))
    chances, values = every_path(process)
    weights = chances * np.exp(tilt * values - (tilt * values).max())
    paths = np.indices([process.size] * 5).reshape(5, -1)
    mean = paths @ weights / weights.sum()
    spread = np.sqrt((paths - mean[:, None]) ** 2 @ weights / weights.sum())
    control, *moments = exact.lengths(tilt)
    assert len(control) == 5 and np.allclose(moments, [mean, spread], atol=1e-7)


def largest_score(run, exact, wrong=1.0):
    """Of Delta F and the reweighted bins against the exact values; and the depth compared."""
    rungs = [
        replace(rung, bias=rung.bias._replace(tilt=wrong * rung.bias.tilt))
        for rung in rungs_of(run)
    ]
    outcome = analyse(rungs, run.unit, lattice=False)
    add_free_energy(outcome, 1.0, (False, False))
    result = outcome.distribution
    edges = np.union1d(result.work_low, result.work_high)
    truth = exact.log_between(edges)[np.searchsorted(edges, result.work_low)] / np.log(10)
    judged = np.isfinite(truth) & (result.count > 300)
    scores = (result.log10_p - truth)[judged] / np.hypot(result.log10_p_err[judged], 5e-4)
    delta_f = (result.delta_f - exact.delta_f()) / result.delta_f_err
    return max(abs(delta_f), np.abs(scores).max()), truth[judged].min()


SHORT = {"hairpin": strand("GAGTCCTA"), "steps": 100}


@pytest.mark.parametrize(
    ("flags", "depth"),
    [
        (SHORT | {"loading_rate": 300}, 12),
        pytest.param(WOODSIDE | {"loading_rate": 10}, 55, marks=slow),
        pytest.param(WOODSIDE | {"loading_rate": 10, "f_start": 20, "f_end": 8}, 55, marks=slow),
        pytest.param(WOODSIDE | {"trap_stiffness": 0.1, "speed": 100}, 55, marks=slow),
        pytest.param(WOODSIDE | {"trap_stiffness": 0.3, "f_start": 20, "f_end": 8}, 55, marks=slow),
    ],
)
def test_samples_agree_with_the_exact_law(tmp_path, flags, depth):
    path = sample(tmp_path / "r.h5", **flags, depth=depth, rungs=depth, samples=4000, seed=1)
    run, exact = runfile.load(path), exact_results(hairpin(**flags))
    score, reached = largest_score(run, exact)
    # The limit is for one comparison, and a thousand bins with errors from 64 blocks need more.
    assert score < LIMIT + 1 and reached < 5 - depth
    assert largest_score(run, exact, wrong=1.05)[0] > LIMIT + 1
