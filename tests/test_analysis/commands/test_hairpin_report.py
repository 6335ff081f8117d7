import numpy as np
import pytest
from hairpins import FLAWED
from helpers import LIMIT, sample

import analysis
from analysis.verdict.exact import compare_cells
from zipper_mpi.numerics.bias import bias_rows
from zipper_mpi.numerics.mbar import mbar_of


@pytest.mark.parametrize(
    "control",
    [
        FLAWED | {"f_half": 10, "loading_rate": 100, "lifetime": 0.01},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"trap_stiffness": 0.2}, marks=pytest.mark.slow),
        pytest.param(FLAWED | {"f_half": 10, "trap_stiffness": 0.2}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_a_hairpin_and_its_reverse_meet_their_exact_laws(tmp_path, control):
    options = {"hairpin": "GAGTCATTTTTGACTC", "steps": 60, "depth": 10, "error": 0.05, "seed": 1}
    paths = [
        sample(tmp_path / name, f_start=start, f_end=20 - start, **options | control)
        for name, start in (("f.h5", 4), ("r.h5", 16))
    ]
    summary = analysis.report(paths, tmp_path)
    (pair,) = summary["crooks"]
    assert summary["agrees_with_exact"] and pair["holds"] and not summary["problems"]
    assert abs(pair["delta_f"] - pair["delta_f_exact"]) < LIMIT * pair["delta_f_err"]
    assert pair["log10_pulls_bennett"] is not None and (tmp_path / "f/states.png").exists()
    forward = summary["runs"]["f"]
    assert forward["structure"] == control.get("structure", "((((((....))))))")
    assert any("scaled" in note for note in forward["notes"]) == ("f_half" in control)
    assert (tmp_path / "f/landscape.png").exists()


@pytest.mark.parametrize("per_bin", [30, 85, 300])
def test_bins_are_not_chosen_for_counts_that_came_out_high(per_bin):
    values = np.random.default_rng(1).random(400 * per_bin)
    mbar, counts = mbar_of([values], bias_rows([0.0]), 1), np.histogram(values, 400, (0, 1))[0]
    flat = np.full(400, -np.log(400))
    assert compare_cells(mbar, counts, flat)[0]
    assert not compare_cells(mbar, counts, flat + np.linspace(-0.4, 0.4, 400))[0]
