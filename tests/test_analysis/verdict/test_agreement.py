"""The comparison of direct calls with the unbiased rung: its false alarms, and its power."""

import numpy as np
import pytest
from scipy import signal, stats

from analysis.reweighting.rungs import RungSamples
from analysis.verdict.audit import FALSE_ALARMS, agreement
from zipper_mpi.numerics.bias import Bias

SHAPES = {
    "normal": lambda z: z,
    "heavy": lambda z: np.exp(3 * z),
    "count": lambda z: np.floor(np.exp(z)),
    "rare": lambda z: 1.0 * (z > 2.3),
    "constant": lambda z: 0 * z,
}


def p_value(rng, shape, memory, change=lambda x: x):
    z = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=900))[100:]
    return agreement(change(shape(rng.normal(size=500))), [RungSamples(Bias(0.0), "inf", shape(z))])


@pytest.mark.parametrize("memory", [0, 0.8])
@pytest.mark.parametrize("shape", SHAPES)
def test_small_p_values_are_no_more_common_than_they_should_be(shape, memory):
    rng, trials, level = np.random.default_rng(1), 100, 0.02
    alarms = sum(p_value(rng, SHAPES[shape], memory) < level for _ in range(trials))
    assert alarms <= stats.binom.isf(1e-3, trials, level)


@pytest.mark.parametrize(
    "change", [lambda x: x + 0.4, lambda x: 1.6 * x, lambda x: np.where(x > 1.5, 9, x)]
)
def test_a_shift_a_scale_and_another_tail_are_seen(change):
    assert p_value(np.random.default_rng(1), SHAPES["normal"], 0, change) < FALSE_ALARMS


def test_rounding_does_not_part_equal_values():
    p = p_value(np.random.default_rng(1), SHAPES["count"], 0, lambda x: x * (1 + 1e-15))
    assert p == p_value(np.random.default_rng(1), SHAPES["count"], 0)
