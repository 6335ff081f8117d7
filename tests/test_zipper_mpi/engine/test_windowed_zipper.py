"""A zipper with a valley in P(k), on the search's own ladder."""

import numpy as np
from helpers import sample

import analysis
from zipper_mpi.models.zipper.kernels import WindowKernel
from zipper_mpi.storage import runfile

PULL = {"sequence": "G" * 6 + "A" * 30, "binding_gc": 4, "binding_at": 0.2, "steps": 2, "f_end": 1}


def test_its_starts_meet_and_its_burn_in_is_dropped(tmp_path):
    run = runfile.load(path := sample(tmp_path / "r.h5", **PULL, error=0.2, seed=1))
    assert run.windowed and all(rung.met for rung in run.rungs) and not any(run.ends.notes)
    assert all(list(rung.meeting[[0, 2], 0]) == [0, 2 * 36] for rung in run.rungs)
    assert len(run.series()[0][1]) < run.count
    assert analysis.distribution(path).agrees_with_exact


def test_a_start_that_stays_away_cuts_its_ladder(tmp_path, monkeypatch):
    advance, start, starts = WindowKernel.step, WindowKernel.init, []

    def remembered(chain, side, stream):
        starts.append(start(chain, side, stream))
        return starts[-1]

    def trapped(chain, states, streams, biases, moves, values):
        """Under the windows beyond k = 50, a start never moves."""
        if starts and np.shares_memory(states, starts[-1]) and biases[0, 2] > 50:
            values[:] = states.sum()
        else:
            advance(chain, states, streams, biases, moves, values)

    monkeypatch.setattr(WindowKernel, "init", remembered)
    monkeypatch.setattr(WindowKernel, "step", trapped)
    run = runfile.load(sample(tmp_path / "r.h5", **PULL, error=0.2, seed=1))
    assert any("starts do not meet" in note for note in run.ends.notes)
