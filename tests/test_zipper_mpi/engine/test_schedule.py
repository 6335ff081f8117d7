"""The histogram, the next bias and the placed ladder, for distributions that are known exactly."""

import math

import numpy as np
import pytest
from helpers import LIMIT
from scipy import stats

from zipper_mpi.engine.anneal import _step_factor
from zipper_mpi.engine.histogram import Histogram, bridge, has_valley, histogram_of, quantiles
from zipper_mpi.engine.ladder import between, evenly_spaced, rungs_needed
from zipper_mpi.engine.outlook import calls_left, reach_text
from zipper_mpi.engine.parameters import BIAS, LADDER
from zipper_mpi.engine.samples import Goal, Method
from zipper_mpi.engine.schedule import Axis, Step, next_tilt, next_window
from zipper_mpi.engine.types import Outcome, Run, Rung, Side, Stop, Trial
from zipper_mpi.numerics.bias import Bias

FLAT, X = Bias(0.0), np.linspace(-8, 40, 24_001)


def moments(bias):
    """The mean and the width of a standard normal law under the bias, and its `log_z`."""
    precision, pull = 1 + bias.curvature, bias.tilt + bias.curvature * bias.centre
    at_centre = bias.tilt * bias.centre + bias.curvature * bias.centre**2 / 2
    log_z = pull**2 / (2 * precision) - at_centre - math.log(precision) / 2
    return pull / precision, precision**-0.5, log_z


def draws(bias, count, seed):
    return np.random.default_rng(seed).normal(*moments(bias)[:2], (32, count // 32))


def rung(bias, count=32, seed=0, **fields):
    known = {"log_z": moments(bias)[2], "length": abs(bias.tilt), "median": moments(bias)[0]}
    return Rung(bias, values=draws(bias, count, seed), **known | fields)


@pytest.mark.parametrize(
    ("a", "b"), [(Bias(3.0), Bias(4.2)), (Bias(5.0, 3.0, 5.0), Bias(5.6, 3.0, 5.6))]
)
def test_the_bridge_gives_the_ratio_of_two_weights_and_their_distance(a, b):
    found = np.array([bridge(a, draws(a, 640, s), b, draws(b, 1280, 500 + s)) for s in range(200)])
    errors = found.std(axis=0) / math.sqrt(len(found))
    exact = moments(b)[2] - moments(a)[2], 1.2
    assert np.all(np.abs(found.mean(axis=0) - exact) < LIMIT * errors) and errors.max() < 0.01


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("count", [4, 60])
def test_rungs_of_a_normal_law_give_its_tail(sign, count):
    def tails(factor):
        biases = [Bias(sign * 1.0 * tilt) for tilt in range(count)]
        for seed in range(30):
            rungs = [
                rung(bias, 320 * (1 + i % 2), 100 * seed + i, log_z=factor * moments(bias)[2])
                for i, bias in enumerate(biases)
            ]
            law = histogram_of(rungs, sign)
            assert np.all(np.diff(law.values) > 0)
            yield law.decades(count - 1) + stats.norm.logsf(count - 1) / math.log(10)

    right, wrong = (abs(stats.ttest_1samp(list(tails(f)), 0).statistic) for f in (1, 1.05))
    assert right < stats.t.isf(stats.norm.sf(LIMIT), 29) < wrong


def test_values_that_differ_by_rounding_are_one():
    flat = rung(FLAT)
    flat.values = np.array([[0.1 + 0.2, 0.3, 0.3, 1.0]])
    assert np.exp(histogram_of([flat], 1).logs) == pytest.approx([0.75, 0.25])


def test_two_peaks_have_a_valley_and_one_has_none():
    one = np.random.default_rng(1).poisson(30, 600) * 1.0
    assert not has_valley(one) and has_valley(np.append(one, one[:200] + 100))


def law_with(logs, x=X):
    return Histogram(x, logs - np.logaddexp.reduce(logs))


NORMAL = law_with(-(X**2) / 2)


@pytest.mark.parametrize("tilt", [0.0, 20.0])
def test_the_next_tilt_of_a_normal_law_is_a_fixed_step(tilt):
    step, (stride, ahead) = (
        next_tilt(NORMAL, Bias(tilt), False),
        stats.norm.ppf([BIAS.stride, BIAS.ahead]),
    )
    assert step.bias.is_tilt and not step.blind
    assert (step.start, step.aim) == pytest.approx((tilt, tilt + stride), abs=0.005)
    assert step.bias.tilt == pytest.approx(tilt + stride + ahead, abs=0.02)


def test_beyond_the_last_value_a_step_is_blind_and_aims_at_the_next_whole_number():
    law = law_with(np.log([0.1, 0.2, 0.7]), np.arange(3.0))
    for step in (next_tilt(law, FLAT, True), next_window(law, FLAT, Axis(), 1, True, 10, 0)):
        assert step.blind and (step.start, step.aim) == (2, 3) and step.bias.change(2, 3) > 1
    assert step.bias.change(3, 100) == 0


HEAVY = np.sinh(np.linspace(-3, 30, 20_001))
LAWS = {
    "normal": (NORMAL, Axis()),
    "exponential": (law_with(-np.abs(X)), Axis()),
    "convex": (law_with(-6 * np.abs(X) ** 0.6), Axis()),
    "power": (law_with(-np.abs(np.arcsinh(HEAVY)), HEAVY), Axis(0.0, 1.0)),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_window_is_centred_on_its_aim_and_overlaps_the_last(name):
    (law, axis), last = LAWS[name], FLAT
    for _ in range(8):
        step = next_window(law, last, axis, 1.0, False, 200, 0)
        p, before = law.under(step.bias), law.under(last)
        assert step.aim == pytest.approx(step.bias.centre) and step.aim > step.start
        assert p[law.values >= step.aim].sum() == pytest.approx(BIAS.ahead, abs=0.02)
        assert BIAS.least_common < np.sqrt(p * before).sum() < 0.97
        last = step.bias
    assert law.decades(step.aim) > 2


def test_a_refused_window_is_tried_again_narrower():
    def width(refused):
        p = NORMAL.under(next_window(NORMAL, Bias(4.0), Axis(), 1.0, False, 200, refused).bias)
        return np.diff(quantiles(X, p, np.array([0.16, 0.84])))[0]

    assert width(0) > 1.1 * width(1) > 1.2 * width(2)


def test_a_window_does_not_leak_into_a_distant_peak():
    law = law_with(np.logaddexp(-(X**2) / 2, -40 - (X - 30) ** 2 / 2))
    step = next_window(law, Bias(2.0, 1.0, 2.0, high=7.0), Axis(), 1.0, False, 200, 0)
    assert 2 < step.aim < 4 and law.under(step.bias)[X > 15].sum() < BIAS.leak


def test_trials_double_a_step_and_then_halve_the_interval():
    def tilt(*tried):
        trials = [Trial(1.0, step, False, 1, outcome) for step, outcome in tried]
        return Step(Bias(3.0), 0.0, 1.0).scaled(Bias(2.0), _step_factor(trials)).tilt

    short, far = Outcome.TOO_SHORT, Outcome.TOO_FAR
    assert [tilt(), tilt((1, short)), tilt((1, far)), tilt((2, short), (4, far))] == [3, 4, 2.5, 5]


def sides_with(low, high):
    return [
        Side(sign, [rung(Bias(sign * float(tilt))) for tilt in tilts])
        for sign, tilts in ((-1, low), (1, high))
    ]


def test_the_rungs_of_a_normal_law_are_placed_at_equal_steps_of_the_tilt():
    sides = sides_with([0, 0.7, 2], [0, 1.5, 2, 4.5, 6])
    placed = evenly_spaced(sides, 17)
    assert [bias.tilt for bias, _ in placed] == pytest.approx(np.linspace(-2, 6, 17))
    found = np.array([one.bias[0] for side in sides for one in side.rungs])
    for bias, start in placed:
        assert abs(start.bias[0] - bias.tilt) == pytest.approx(np.abs(found - bias.tilt).min())
    needed = [bias.tilt for bias, _ in evenly_spaced(sides, rungs_needed(sides) + 1)]
    assert LADDER.widest_gap / 2 < np.diff(needed).max() <= LADDER.widest_gap


@pytest.mark.parametrize(
    ("low", "high", "count", "tilts"),
    [([0], [0], 5, [0]), ([0], [0, 3], 4, [0, 1, 2, 3]), ([0, 0.1], [0, 9], 3, [-0.1, 0, 9])],
)
def test_a_side_gets_a_rung_if_it_has_any_length(low, high, count, tilts):
    placed = evenly_spaced(sides_with(low, high), count)
    assert [bias.tilt for bias, _ in placed] == pytest.approx(tilts)


def test_a_window_between_two_is_their_weighted_mean():
    a, b, x = Bias(1.0, 2.0, 3.0), Bias(4.0, 0.5, 5.0), np.linspace(0, 9, 10)
    mean = 0.7 * a.change(0.0, x) + 0.3 * b.change(0.0, x)
    assert between(rung(a), rung(b), 0.3).change(0.0, x) == pytest.approx(mean)


def searching(depth, rungs=6, unit=1.0, side="high", error=0.0):
    """Each rung has gained two decades for a million calls."""
    found = [rung(FLAT, calls=10**6, decades=2.0 * i) for i in range(rungs)]
    method = Method(depth=depth, side=side)
    depths = method.depths(unit)
    sides = [Side(-1, found[:1], depths[0]), Side(1, found, depths[1], Stop.NOT_YET)]
    known = {"entropy": 0, "unit": unit, "lattice": False, "goal": Goal(error)}
    return Run(physics={}, method=method, depths=depths, sides=sides, **known)


def test_the_outlook_is_the_cost_of_a_decade_times_those_that_are_left():
    assert calls_left(searching(50)) == pytest.approx(20e6, rel=1e-3)
    assert calls_left(searching(10)) < 100 and calls_left(searching(50, rungs=2)) == math.inf
    coarse, fine = (calls_left(searching(10, error=error)) for error in (0.2, 0.1))
    assert fine == pytest.approx(4 * coarse)


def test_the_reach_is_named_by_the_side_of_the_work():
    assert reach_text(searching(50)).startswith("the ladder reaches 10^-10 at high W, and covers W")
    assert "reaches 10^-10 at low W," in reach_text(searching(50, unit=-1.0, side="low"))
    assert "10^-0 at low W and 10^-10 at high W" in reach_text(searching(50, side="both"))


def test_in_a_valley_the_reach_is_its_lowest_probability_and_no_time_is_foretold():
    """The normal distribution, with a tenth of the probability in a peak far beyond it."""
    run = searching(50)
    run.sides[1].rungs = [rung(Bias(float(tilt)), decades=min(tilt, 1)) for tilt in range(7)]
    exact = -np.log10(stats.norm.sf(6 - 0.674) - stats.norm.sf(6 + 0.674))  # 7.3
    assert f"reaches 10^-{exact:.0f} in a valley at W = 6," in reach_text(run)
    run.sides[1].rungs[-2].decades += 0.01
    assert calls_left(run) == math.inf
