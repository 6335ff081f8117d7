"""The chain on paths, for the zipper at a finite speed and for the hairpin."""

import numpy as np
import pytest
from hairpins import PULLS, TINY, every_path, hairpin
from helpers import LIMIT, chain_values, fits, lattice_score

from analysis.theory import Zipper, log_work_distribution
from zipper_mpi.engine.types import Stop
from zipper_mpi.models.paths import _word
from zipper_mpi.models.zipper.trajectory import TrajectoryKernel
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

SLOW = Zipper(sites=8, steps=10, f_start=0.2, f_end=1, moves_per_step=3)
ZIPPERS = {
    "slow": SLOW,
    "long chain": Zipper(sites=40, steps=20, moves_per_step=1),
    "sequence in reverse": Zipper(
        binding=[1, 3, 0, 2, 1], steps=6, f_start=1.2, f_end=0, moves_per_step=70
    ),
    "one step": Zipper(sites=16, steps=1, f_start=0.7, moves_per_step=2),
    "lengths beyond a byte": Zipper(sites=300, steps=3, f_start=0.66, moves_per_step=2),
}


def score(chain, zipper, tilt):
    return lattice_score(chain_values(chain, tilt, 30_000), log_work_distribution(zipper), tilt)


def ladder(chain, tilts):
    """States, streams, tunings and moves."""
    streams = np.array([new_stream(5, rung) for rung in range(len(tilts))])
    states = np.array([chain.init(0, stream) for stream in streams])
    tunings = np.array(
        [chain.tune(*row) for row in zip(map(Bias, tilts), states, streams, strict=True)]
    )
    return states, streams, tunings, np.ones(len(tilts), np.int64)


@pytest.mark.parametrize("tilt", [-0.6, 0, 0.15])
@pytest.mark.parametrize("case", ZIPPERS)
def test_the_zipper_samples_the_biased_distribution(case, tilt):
    assert score(TrajectoryKernel(ZIPPERS[case]), ZIPPERS[case], tilt) < LIMIT


def test_wrong_chances_are_caught():
    chain = TrajectoryKernel(SLOW)
    chain._tables.arrivals[:] **= 0.8
    assert score(chain, SLOW, 0.15) > LIMIT


def whole_paths_fit(chain, tilt, sampled_tilt):
    """Pearson's test over all paths; and over pairs of successive values, for independence."""
    chances, values = every_path(chain.process)
    chances = chances * np.exp(tilt * (values - values.mean()))
    chances /= chances.sum()
    order, drawn = values.argsort(), chain_values(chain, sampled_tilt, 100_000, 1)
    places = np.searchsorted(values[order], drawn - 1e-11)
    assert np.allclose(values[order][places], drawn, rtol=0, atol=1e-11)
    low = chances[order][: (middle := int(np.median(places))) + 1].sum()
    pairs = np.bincount((places > middle).reshape(-1, 2) @ [2, 1], minlength=4)
    return fits(np.bincount(places, minlength=len(order)), chances[order]) and fits(
        pairs, np.outer([low, 1 - low], [low, 1 - low]).ravel()
    )


@pytest.mark.parametrize("pull", PULLS)
def test_the_hairpin_draws_each_path_with_its_chance(pull):
    chain = hairpin(**TINY, **PULLS[pull]).kernel("trajectory", {})
    assert all(whole_paths_fit(chain, tilt, tilt) for tilt in (-1, 0, 0.7))
    assert not whole_paths_fit(chain, -1, -0.95)


@pytest.mark.parametrize("zipper", [SLOW, None])
def test_samples_do_not_depend_on_the_calls_or_the_stock(zipper):
    def new_chain():
        return TrajectoryKernel(zipper) if zipper else hairpin(**TINY).kernel("trajectory", {})

    tilts, chain = np.linspace(-1, 1, 120), new_chain()
    together, whole = ladder(chain, tilts), np.empty((150, 120))
    chain.step(*together, whole)

    apart, pieces = ladder(chain, tilts), np.empty((120, 150, 1))
    for rounds in (slice(0, 1), slice(1, 70), slice(70, 150)):
        chain = new_chain()  # as after a restart; and the rungs outnumber its shelves
        for rung in range(119, -1, -1):
            chain.step(*(column[rung : rung + 1] for column in apart), pieces[rung, rounds])
    assert np.array_equal(whole, pieces[..., 0].T)
    assert all(map(np.array_equal, together, apart))


def test_the_state_is_the_path_of_the_value():
    model = hairpin(**TINY, **PULLS["moving trap"])
    chain, values, again = model.kernel("trajectory", {}), np.empty((1, 3)), np.empty((1, 3))
    *block, moves = ladder(chain, [-1e4, 0, 1e4])
    chain.step(*block, moves, values)
    chain.step(*block, 0 * moves, again)
    paths, energies = chain.kept(block[0]), model.pull.free_energies
    assert paths.dtype == np.uint8 and paths.shape == (3, 5) and np.array_equal(values, again)
    assert values[0] == pytest.approx(np.diff(energies, axis=0)[np.arange(5), paths].sum(axis=1))
    assert tuple(values[0, ::2]) == chain.bounds


def test_a_new_tilt_does_not_take_the_old_stock():
    chain, values = TrajectoryKernel(SLOW), np.empty((2, 1))
    states, streams, _, moves = ladder(chain, [0])
    for tilt, value in ((-40, 0), (40, 80)):
        chain.step(
            states, streams, chain.tune(Bias(tilt), states[0], streams[0])[None], moves, values
        )
        assert (values == value).all()


@pytest.mark.parametrize("tilt", [-600, -3, -1e-4, 0, 0.02, 30])
def test_the_zippers_tuning_holds_its_tilt(tilt):
    chain = TrajectoryKernel(ZIPPERS["long chain"])
    assert chain.tilts(ladder(chain, [tilt])[2]) == pytest.approx([tilt], abs=1e-12)


def test_weights_out_of_range_are_refused_and_reported():
    # The start favours short lengths by e^-2000, and the bias then makes up for it.
    chain = TrajectoryKernel(Zipper(sites=100, steps=60, temperature=0.05, moves_per_step=1))
    block, values = ladder(chain, [2.0]), np.empty((5, 1))
    before = block[0][0, :-1].copy()
    chain.step(*block, values)
    assert (values == before.sum()).all() and np.array_equal(block[0][0, :-1], before)
    assert chain.fault(block[0]) == Stop.UNDERFLOW and not chain.fault(block[0])


def test_the_generator_is_splitmix64():
    state, mask = 1234567, 2**64 - 1
    for number in range(1, 5):
        z = state = (state + 0x9E3779B97F4A7C15) & mask
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & mask
        z = (z ^ z >> 27) * 0x94D049BB133111EB & mask
        assert _word(np.uint64(1234567), np.uint64(number)) == z ^ z >> 31
    assert _word(np.uint64(1234567), np.uint64(1)) == 6457827717110365317
