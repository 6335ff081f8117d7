import pytest
from helpers import LIMIT, sample

import analysis


@pytest.mark.parametrize(
    "control", [{}, pytest.param({"trap_stiffness": 0.2}, marks=pytest.mark.slow)]
)
def test_a_hairpin_and_its_reverse_meet_their_exact_laws(tmp_path, control):
    options = {"hairpin": "GAGTCATTTTTGACTC", "steps": 60, "depth": 10, "error": 0.05, "seed": 1}
    paths = [
        sample(tmp_path / name, f_start=start, f_end=20 - start, **options, **control)
        for name, start in (("f.h5", 4), ("r.h5", 16))
    ]
    summary = analysis.report(paths, tmp_path)
    (pair,) = summary["crooks"]
    assert summary["agrees_with_exact"] and pair["holds"] and not summary["problems"]
    assert abs(pair["delta_f"] - pair["delta_f_exact"]) < LIMIT * pair["delta_f_err"]
    assert pair["log10_pulls_bennett"] is not None and (tmp_path / "f/states.png").exists()
