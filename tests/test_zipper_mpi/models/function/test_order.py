"""A run says so if early draws shift the meaning of later ones, but not for any long loop."""

import re

import numpy as np
import pytest
from helpers import ROOT

from zipper_mpi.models.function.kernel import VectorKernel
from zipper_mpi.models.function.moves.state import VALUE, normals, states_at, with_normals
from zipper_mpi.models.function.rng import tape

MANUAL = (ROOT / "docs/own-model.md").read_text().partition("### The order of draws")[2]
NETWORK, IN_THE_LOOP, DRAWN_FIRST = re.findall(r"```python\n(.*?)```", MANUAL, re.S)[:3]
WELL_MIXED = """
def simulate(rng):
    cases, ill = 1, 1
    while ill and cases < 1000:
        if rng.random() < 0.2:
            cases, ill = cases + 1, ill + 1
        else:
            ill -= 1
    return cases
"""
EVENTS = """
def simulate(rng):
    time, events = rng.exponential(), 0
    while time < 3:
        time, events = time + rng.exponential(), events + 1
    return events
"""
ROOM, CHAINS = 1200, 8


def far_states(evaluator, goal):
    """Each chain redraws single numbers, and keeps what does not lower W, up to the goal."""
    generator, states = np.random.default_rng(1), []
    own = tape.own(ROOM * np.sign(evaluator.own[: tape.STREAMS]), 1)
    for state in states_at(
        generator.normal(size=(CHAINS, 1 + int(own[: tape.STREAMS].sum()))), own
    ):
        state[VALUE] = evaluator.compiled(state)
        while state[VALUE] < goal:
            z = normals(state).copy()
            z[1 + generator.integers(state[tape.READ : tape.RESULTS].sum())] = generator.normal()
            new = with_normals(state, z)
            new[VALUE] = evaluator.compiled(new)
            state = new if new[VALUE] >= state[VALUE] else state
        states.append(state)
    return np.array(states)


@pytest.mark.parametrize(
    ("source", "warnings"),
    [(NETWORK + IN_THE_LOOP, 1), (NETWORK + DRAWN_FIRST, 0), (WELL_MIXED, 0), (EVENTS, 0)],
    ids=["in the loop", "drawn first", "well mixed", "events"],
)
def test_only_draws_that_shift_the_meaning_of_later_ones_get_a_warning(
    load, capsys, source, warnings
):
    evaluator = load(source)
    states = far_states(evaluator, 50)
    for _ in range(2):
        VectorKernel(evaluator).fault(states)
    assert capsys.readouterr().err.count("first draw one number for each") == warnings
