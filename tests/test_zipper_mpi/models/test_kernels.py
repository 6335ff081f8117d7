"""Each chain against exact distributions, and its twin with a wrong rule, which must fail."""

import numpy as np
import pytest
from helpers import LIMIT, chain_values, lattice_score, mutant

from analysis.theory import Zipper, log_work_distribution
from zipper_mpi.models.zipper import jump, kernels
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

SHORT = Zipper(sites=5, steps=4, f_start=0.3, f_end=0.9, binding=0.5)
PEAKED = Zipper(binding=[1, 6, 6, 0, 0, 0, 7, 7, -1, 0, 0, 2], steps=5, f_start=1, f_end=1.6)
CASES = {
    "jump": (jump.JumpKernel, SHORT),
    "jump, one site": (jump.JumpKernel, Zipper(sites=1, steps=3)),
    "jump, with busy steps": (jump.JumpKernel, Zipper(sites=30, steps=260)),
    "jump, all steps flat": (
        jump.JumpKernel,
        Zipper(sites=9, steps=8, f_start=0.6566, f_end=0.6567),
    ),
    "jump, sequence": (jump.RuggedJumpKernel, PEAKED),
    "paper": (kernels.PaperKernel, SHORT),
    "paper, sequence": (kernels.PaperKernel, Zipper(binding=[1, 2, 0, 1.5], steps=4, f_end=1)),
}


def score(kind, zipper, tilt):
    values = chain_values(kind(zipper), tilt, 30_000)
    return lattice_score(values, log_work_distribution(zipper), tilt)


@pytest.mark.parametrize("tilt", [-0.6, 0, 0.15])
@pytest.mark.parametrize("case", CASES)
def test_kernel_samples_the_biased_distribution(case, tilt):
    assert score(*CASES[case], tilt) < LIMIT


@pytest.mark.parametrize(
    ("module", "name", "zipper", "old", "new"),
    [
        (jump, "JumpKernel", SHORT, "gain -= peak if", "gain -= f32(0) if"),
        (jump, "JumpKernel", SHORT, "else -x[m]", "else x[m]"),
        (jump, "RuggedJumpKernel", PEAKED, "min(0.0, pull + (", "min(0.0, pull + 0.95 * ("),
        (
            kernels,
            "PaperKernel",
            SHORT,
            "np.minimum(bias.tilt * changes, 0)",
            "-np.abs(bias.tilt * changes)",
        ),
    ],
)
def test_a_wrong_acceptance_rule_is_caught(module, name, zipper, old, new):
    assert score(getattr(mutant(module, old, new), name), zipper, 0.15) > LIMIT


@pytest.mark.parametrize("case", ["jump", "jump, sequence", "paper"])
def test_cutting_a_call_in_two_changes_nothing(case):
    kind, zipper = CASES[case]
    chain, results = kind(zipper), []
    for pieces in ([40], [1, 7, 32]):
        stream = new_stream(5)
        state = chain.init(1, stream)
        block = state[None], stream[None], chain.tune(Bias(0.1), state, stream)[None], np.array([3])
        results.append([np.empty((piece, 1)) for piece in pieces])
        for values in results[-1]:
            chain.step(*block, values)
    assert np.array_equal(np.concatenate(results[0]), np.concatenate(results[1]))
