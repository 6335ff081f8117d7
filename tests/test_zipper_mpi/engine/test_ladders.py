"""Ladders side by side are independent, and what they disagree by enters the errors."""

from dataclasses import replace

import numpy as np
import pytest
from toys import Alone, NormalKernel, searched

from zipper_mpi.engine.blocks import whole_block
from zipper_mpi.engine.population import streams_for
from zipper_mpi.engine.rounds import run_block
from zipper_mpi.engine.types import Rung
from zipper_mpi.numerics.bias import Bias, bias_rows
from zipper_mpi.numerics.mbar import mbar_of


class Four(NormalKernel):
    ladders, has_extremes = 4, False


def test_no_swap_joins_two_ladders():
    """Without moves or a bias, every swap is accepted, and each state travels its whole ladder."""
    states, streams = np.arange(12.0)[:, None], streams_for(12, 1)
    rungs = [
        Rung(Bias(0.0), states=states[i::3], streams=streams[i::3], tuning=np.zeros(1))
        for i in range(3)
    ]
    block = whole_block(rungs, 1, windowed=False)
    result = run_block(Alone(Four()), replace(block, keep=np.zeros((12, 6), bool)))
    visited = [sorted(set(values)) for values in result.values]
    assert visited == np.arange(12).reshape(4, 3).repeat(3, axis=0).tolist()


def test_each_replica_starts_with_a_state_and_a_stream_of_its_own():
    run = searched(Four(), 3)
    count = 4 * len(run.ladder)
    assert len(np.unique(np.concatenate([rung.streams for rung in run.ladder]), axis=0)) == count
    assert len(np.unique([rung.states for rung in run.ladder])) == count


def test_a_series_goes_ladder_by_ladder_and_drops_only_a_short_burn_in():
    run = searched(Four(), 3)
    rounds, ladders = np.divmod(np.arange(4000), 4)
    series = run.in_groups(10_000 * ladders + rounds)
    assert 0 < (first := series[0]) < 250
    assert series.tolist() == [10_000 * n + r for n in range(4) for r in range(first, 1000)]


def test_the_error_of_a_mean_is_at_least_that_between_the_ladders():
    values = np.random.default_rng(1).normal(np.c_[[-1.0, 0, 0.5, 2]], size=(4, 4000))
    error = mbar_of([values.ravel()], bias_rows(np.zeros(1)), 1.0, 4).mean().error[0]
    assert error == pytest.approx(values.mean(axis=1).std(ddof=1) / 2, rel=0.02)
