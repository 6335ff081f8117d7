"""Windows on a bent axis."""

import numpy as np
import pytest
from helpers import LIMIT, sample
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import analysis
from zipper_mpi.engine.histogram import mirrored
from zipper_mpi.engine.schedule import Axis, axis_for
from zipper_mpi.numerics.bias import Bias, columns
from zipper_mpi.numerics.metropolis import bias_change

PLACES = st.floats(-20, 20)
CAUCHY = """
import numpy as np
N_RANDOM = 3
def work(xi):
    return np.tan(np.pi * (xi - 0.5)).mean()
"""


@given(st.floats(-5, 5), st.floats(0, 5), PLACES, PLACES, PLACES, st.floats(0.01, 100))
def test_a_bent_bias_does_on_values_what_the_plain_one_does_on_places(t, k, centre, a, b, scale):
    axis, plain = Axis(3.0, scale), Bias(t, k, centre, high=centre + 5)
    bent, old, new = axis.bent(plain), axis.value(a), axis.value(b)
    expected = pytest.approx(plain.change(a, b), abs=1e-8)
    assert bent.change(old, new) == expected == bias_change(np.array(bent), old, new)
    assert mirrored(bent, -1).change(-old, -new) == expected
    assert bent.log_weight(new) - bent.log_weight(old) == expected
    both = columns(np.array([bent, plain])).change(old, np.array([new]))
    assert both[0, 0] == expected and both[1, 0] == plain.change(old, new)
    assert axis.place(np.array(bent[2:5:2])) == pytest.approx([centre, centre + 5], abs=1e-9)
    step = 1e-6 * np.hypot(scale, old - 3)
    if a < centre + 4:
        rise = bent.change(old - step, old + step)
        assert 2 * step * bent.slope(old) == pytest.approx(rise, abs=1e-10)


def cauchy(folder, **options):
    (folder / "cauchy.py").write_text(CAUCHY)
    path = sample(folder / "run.h5", folder / "cauchy.py", depth=7, seed=1, side="high", **options)
    return analysis.distribution(path, above=1e6)


def score(result):
    return (result.above["log10_p"] - np.log10(stats.cauchy.sf(1e6))) / result.above["log10_p_err"]


def test_a_power_law_is_followed_by_few_rungs(tmp_path):
    result = cauchy(tmp_path, error=0.1)
    assert not result.problems and abs(score(result)) < LIMIT and len(result.log_z) < 35
    assert result.mean_work is None and "heavy tail" in result.notes[0]


def test_the_twin_whose_gluing_forgets_the_bend_fails(tmp_path, monkeypatch):
    cauchy(tmp_path, error=0.1)
    monkeypatch.setattr(Bias, "_y", lambda bias, x: np.clip(x, bias.low, bias.high))
    result = analysis.distribution(tmp_path / "run.h5", above=1e6)
    assert result.problems and not result.trusted.any()


@pytest.mark.parametrize(("law", "heavy"), [("norm", 0), ("expon", 0), ("gibrat", 1), ("levy", 1)])
def test_only_a_heavy_tail_bends_the_axis(law, heavy):
    chances, law = np.geomspace(0.5, 1e-5, 12), getattr(stats, law)
    bulk_width = law.ppf(0.84) - law.median()
    axis = axis_for(law.isf(chances), -np.log10(chances), bulk_width)
    assert axis == ((pytest.approx(law.median()), bulk_width) if heavy else (0, 0))
