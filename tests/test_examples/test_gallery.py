"""Each model of the gallery against its exact law, with no hint but a depth and an error."""

import numpy as np
import pytest
from helpers import LIMIT, sample
from scipy import stats

import analysis
from examples.gallery.compare import DEPTHS, FOLDER, deviations, exact_rows
from zipper_mpi.models.function.kernel import VectorKernel
from zipper_mpi.models.function.scouts import Scouts

# Errors come from 16 blocks or more, so they follow Student's t.
ROW_LIMIT = stats.t.isf(stats.norm.sf(LIMIT), 15)
# The constants, the depth, and the W that the trusted rows must span.
QUICK = {
    "two_routes": ({"SMALL": 8}, 20, (-7, 11)),
    "lognormal": ({"N_RANDOM": 4}, 6, (0.01, 100)),
    "epidemic": ({"PEOPLE": 60}, 10, (1, 60)),
    "polymer": ({"SIDE": 3}, 15, (0.3, 45)),
    "ising": ({"SIDE": 4}, 20, (-32, 32)),
    "condensation": ({"N_RANDOM": 12}, 9, (0, 450)),
    "graph": ({"NODES": 10}, 20, (1, 10)),
    "permutation": ({"N_RANDOM": 9}, 20, (1, 9)),
    "walk_maximum": ({"N_RANDOM": 30}, 20, (0, 30)),
    "series_system": ({}, 10, (-5, 7)),
}
DERIVED = {"ising": {"N_RANDOM": 16}}
ERRORS = {"epidemic": 0.05}  # its ln P is so shallow that a wrong factor shows only then


def sampled(folder, name, constants, depth):
    options = {"set": constants or None, "depth": depth, "error": ERRORS.get(name, 0.1), "seed": 1}
    result = analysis.distribution(sample(folder / "run.h5", FOLDER / f"{name}.py", **options))
    return result, exact_rows(name, result, **constants, **DERIVED.get(name, {}))


@pytest.mark.parametrize("name", DEPTHS)
def test_a_small_version_matches_its_law(tmp_path, name):
    constants, depth, (low, high) = QUICK[name]
    result, exact = sampled(tmp_path, name, constants, depth)
    assert result.reach["low"]["work"] <= low and result.reach["high"]["work"] >= high
    right, wrong = (np.abs(deviations(result, factor * exact)).max() for factor in (1, 1.15))
    assert right < ROW_LIMIT < wrong and not result.problems


def test_without_scouts_the_hidden_route_is_missed(tmp_path, monkeypatch):
    """The twin, and the limit of any search: what no chain has seen, no check can show."""
    options = {"depth": 30, "side": "high", "error": 0.3, "seed": 1}

    def tail(name):
        path = sample(tmp_path / name, FOLDER / "two_routes.py", **options)
        result = analysis.distribution(path, above=11)
        assert not result.problems
        return pytest.approx(result.above["log10_p"], abs=LIMIT * result.above["log10_p_err"])

    known, hidden = np.log10(stats.norm.sf([11, (11 + 7) / 2]))
    assert known != tail("with.h5") == hidden
    monkeypatch.setattr(Scouts, "scout", lambda *arguments: (None, 0))
    monkeypatch.setattr(VectorKernel, "find_branches", lambda *arguments: ())
    assert hidden != tail("without.h5") == known
