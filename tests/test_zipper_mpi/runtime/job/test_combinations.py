"""Every kind of model with the flags that shape a ladder, so that each pair of choices occurs."""

import sys
from itertools import combinations, product

import numpy as np
import pytest
from hairpins import TINY
from helpers import sample, samples_of

import analysis
from zipper_mpi.storage import runfile

GROWING = """
def simulate(rng):
    steps = 1
    while rng.random() < 0.5:
        steps += 1
    return steps
"""
PROGRAM = """
import sys
for line in sys.stdin:
    print(sum(map(float, line.split())), flush=True)
"""
SOURCES = {
    "work": "N_RANDOM = 3\ndef work(xi):\n    return xi.sum()",
    "vectorised": "N_RANDOM, VECTORIZED = 3, True\ndef work(xi):\n    return xi.sum(axis=1)",
    "fixed draws": "def simulate(rng):\n    return rng.normal(size=3).sum()",
    "growing draws": GROWING,
    "plain Python": "COMPILE = False" + GROWING,
}
ZIPPER = {"sites": 6, "steps": 8}
TWO_PEAKS = {
    "sequence": "G" * 6 + "A" * 30,
    "binding_gc": 4,
    "binding_at": 0.2,
    "steps": 2,
    "f_end": 1,
}
BUILT_IN = {
    "zipper": ZIPPER,
    "windowed zipper": TWO_PEAKS,
    "paper kernel": ZIPPER | {"kernel": "paper"},
    "finite speed": ZIPPER | {"moves_per_step": 2},
    "hairpin": TINY,
}
KINDS = [*BUILT_IN, *SOURCES, "command"]
# A ladder is either one's own or follows a side, as --theta-file excludes --side.
CHOICES = {
    "ladder": ["low", "high", "both", "own"],
    "error": [None, 0.3],
    "samples": [None, 60],
    "rungs": [None, 5],
}
THETAS = [-4, -8, np.inf, 8, 4]
FLAGS = [(None, 60, None), (0.3, None, None), (0.3, 60, 5), (None, None, 5)]
CASES = [
    (kind, ladder, *FLAGS[(row + column) % len(FLAGS)])
    for row, kind in enumerate(KINDS)
    for column, ladder in enumerate(CHOICES["ladder"])
]


def test_the_cases_hold_every_pair_of_choices():
    columns = [KINDS, *CHOICES.values()]
    for a, b in combinations(range(len(columns)), 2):
        assert {(case[a], case[b]) for case in CASES} == set(product(columns[a], columns[b]))


def model_of(kind, folder):
    if kind in BUILT_IN:
        return BUILT_IN[kind]
    (path := folder / "model.py").write_text(SOURCES.get(kind, PROGRAM))
    if kind in SOURCES:
        return {"model": path}
    return {"command": f"{sys.executable} {path}", "n_random": 3}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "ladder", "error", "samples", "rungs"), CASES)
def test_a_run_completes_and_can_be_glued(
    tmp_path, monkeypatch, kind, ladder, error, samples, rungs
):
    for module in ("opening", "leader"):  # the defaults would take minutes
        monkeypatch.setattr(f"zipper_mpi.runtime.job.{module}.USUAL_SAMPLES", 80)
    monkeypatch.setattr("zipper_mpi.runtime.job.leader.DEFAULT_RUNGS", 7)
    options = {"depth": 3, "side": ladder}
    if ladder == "own":
        np.savetxt(tmp_path / "thetas.txt", THETAS)
        options = {"theta_file": tmp_path / "thetas.txt"}
    options |= model_of(kind, tmp_path) | {"error": error, "samples": samples, "rungs": rungs}
    run = sample(tmp_path / "r.h5", **options, seed=1)
    assert samples_of(run).size and analysis.distribution(run).complete
    assert len(analysis.states(run).work)
    if kind == "windowed zipper" and ladder == "both":
        assert runfile.load(run).windowed


def test_rungs_are_placed_for_a_simulation_whose_draws_grow(tmp_path):
    """The rungs next to the unbiased one start from the states that their own side has of it."""
    options = model_of("growing draws", tmp_path) | {"depth": 8, "side": "high", "rungs": 40}
    assert 40 in samples_of(sample(tmp_path / "r.h5", **options, samples=10, seed=1)).shape
