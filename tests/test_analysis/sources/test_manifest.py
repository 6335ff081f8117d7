import json
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import LIMIT
from scipy import stats
from scipy.signal import lfilter

from analysis import glue_files
from analysis.cli import main
from zipper_mpi import InputError


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Correlated Gaussian series under the bias e^(-S/theta), each with a transient."""
    folder, generator, lines = tmp_path_factory.mktemp("series"), np.random.default_rng(1), []
    time = np.arange(20_000)
    for tilt in range(9):
        noise = lfilter([0.6], [1, -0.8], generator.normal(size=len(time)))
        name = f"run {tilt}.dat" + ".gz" * (tilt % 2)
        np.savetxt(folder / name, np.c_[time, tilt + noise + 30 * np.exp(-time / 50)], "%.6f")
        lines.append(f"{name} {-1 / tilt if tilt else 'inf'}")
    (folder / "list.txt").write_text("file theta\n" + "\n".join(lines))
    return folder / "list.txt"


def density_score(result, mean):
    good = result.count >= 300
    exact = stats.norm(mean).logpdf(result.work) / np.log(10)
    return np.abs((result.log10_density - exact) / result.log10_density_err)[good].max()


@pytest.mark.usefixtures("blank_figures")
def test_time_series(manifest, tmp_path):
    assert main(["glue", str(manifest), "-o", str(tmp_path), "--column=2", "--bias=minus"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["warnings"] and summary["agrees_with_exact"] is None
    assert min(summary["burn_in"]) > 250 and np.median(summary["tau"]) == pytest.approx(9, rel=0.15)
    assert (tmp_path / "distribution.png").exists() and (tmp_path / "diagnostics.pdf").exists()


def test_reweighting(manifest):
    result = glue_files(manifest, column=2, bias="minus", at_theta=-1 / 6.5, bin_width=0.1)
    assert density_score(result, 6.5) < LIMIT < density_score(result, 6.55)
    assert abs(result.mean_work - 6.5) < LIMIT * result.mean_work_err
    assert np.allclose(result.work_high - result.work_low, 0.1)
    assert "beyond" in glue_files(manifest, column=2, bias="minus", at_theta=-0.05).problems[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "choose one with --column"),
        ({"column": 3}, "no column 3"),
        ({"column": 2}, "--bias"),
        ({"column": 1}, "only rise"),
    ],
)
def test_unclear_options(manifest, options, cause):
    with pytest.raises(InputError, match=cause):
        glue_files(manifest, **options)


def test_counts_without_an_unbiased_input(tmp_path):
    generator, k = np.random.default_rng(1), np.arange(61)
    for i, tilt in enumerate((0.5, 1.0, 1.5)):
        counts = generator.multinomial(10**6, stats.binom(60, 1 / (1 + np.exp(-tilt))).pmf(k))
        np.savetxt(tmp_path / f"{i}.csv", np.c_[k, counts], "%d", delimiter=",")
    (tmp_path / "list").write_text(f"0.csv,2\n1.csv,1\n2.csv,{2 / 3}")
    result = glue_files(tmp_path / "list", counts=True, at_theta=1.0)
    exact = np.log10(stats.binom(60, 1 / (1 + np.exp(-1))).pmf(result.k))
    scores = ((result.log10_p - exact) / result.log10_p_err)[result.count > 100]
    assert np.abs(scores).max() < LIMIT and 0.5 < scores.std() < 1.5
    assert "normalised" in result.warnings[0] and "independent" in result.warnings[1]


def histograms(folder, tilts, bins):
    """The manifest of histograms of a biased standard normal."""
    generator = np.random.default_rng(1)
    for tilt in tilts:
        counts, edges = np.histogram(generator.normal(tilt, size=50_000), bins)
        np.savetxt(folder / f"{tilt}.txt", np.c_[(edges[1:] + edges[:-1]) / 2, counts])
    (folder / "list").write_text("".join(f"{t}.txt {1 / t if t else 'inf'}\n" for t in tilts))
    return folder / "list"


def test_histograms_must_share_their_bins(tmp_path):
    assert "same bins" in glue_files(histograms(tmp_path, range(4), 50), counts=True).problems[-1]
    shared = histograms(tmp_path, range(4), np.arange(-6, 9, 0.1))
    assert not glue_files(shared, counts=True).problems


def test_a_density_does_not_show_the_grid_of_its_values(tmp_path):
    manifest = histograms(tmp_path, range(-3, 4), np.arange(-9, 9, 0.02))
    result = glue_files(manifest, counts=True, bin_width=0.05)
    assert density_score(result, 0) < LIMIT < density_score(result, 0.05)


def test_errors_are_those_of_the_shape_when_the_bulk_is_out_of_reach(tmp_path):
    result = glue_files(histograms(tmp_path, range(6, 10), np.arange(0, 16, 0.05)), counts=True)
    good = result.count > 300
    assert result.mean_work is None and "shape" in result.notes[0]
    assert result.log10_p_err[good].max() < 0.05 < result.log10_p_err[0]

    def score(mean):
        offsets = (result.log10_p - stats.norm(mean).logpdf(result.work) / np.log(10))[good]
        height = np.average(offsets, weights=result.log10_p_err[good] ** -2)
        return np.abs((offsets - height) / result.log10_p_err[good]).max()

    assert score(0) < LIMIT < score(0.1)


def test_a_point_mass_is_named(tmp_path):
    np.savetxt(tmp_path / "a", np.maximum(np.random.default_rng(1).normal(size=20_000), 0))
    (tmp_path / "list").write_text("a inf")
    assert "W = 0 has probability 10^-0.3" in glue_files(tmp_path / "list").notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.txt 1\nb.txt 2", "line 2: there is no file"),
        ("a.txt 1\na.txt 2", "listed twice"),
        ("a.txt unbiased\nb.txt 1", "line 1: give a number"),
        ("a.txt 0", "cannot be 0"),
        ("a.txt", "a file and then its theta"),
        ("a.txt 1.O", "not a number"),
    ],
)
def test_bad_manifests(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text("1\n2\n" * 20)
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=cause):
        glue_files(tmp_path / "list")


@pytest.mark.skipif("HAIRPIN_TRAP_DATA" not in os.environ, reason="HAIRPIN_TRAP_DATA is not set")
def test_the_optical_trap_data_gives_its_published_table():
    """The data of Woodside and co-workers, with a manifest and a README that has the table."""
    folder = Path(os.environ["HAIRPIN_TRAP_DATA"])
    rows = [line.split("|")[1:-1] for line in (folder / "README.md").read_text().splitlines()]
    table = np.array([row for row in rows if row][2:], float)
    assert len(table) == 3
    for theta, _, beyond, mean in table:
        result = glue_files(folder / "manifest.txt", counts=True, at_theta=theta)
        assert not result.problems
        assert np.sum(10 ** result.log10_p[result.work > 520]) == pytest.approx(beyond, abs=1e-6)
        assert result.mean_work == pytest.approx(mean, abs=1e-4)
