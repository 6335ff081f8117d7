"""Give states and their tunings the same entries, for a simulation whose number of draws varies."""

from collections.abc import Sequence

import numpy as np

from zipper_mpi.engine.kernel import Holder

from .evaluator import Evaluator
from .moves import tuning as t
from .moves.state import HEAD, scores


def align(model: Evaluator, holders: Sequence[Holder]) -> None:
    """Each gets room for what it reads, and then for what the others hold."""
    head = int(holders[0].states[0, HEAD])
    for others in (holders[:0], holders):
        headers = np.array([one.states[0, :head] for one in others]).reshape(-1, head)
        for one in holders:
            states, places = model.widened(one.states, headers)
            if states is not one.states:
                rows = [_widened(row, places, len(scores(states[0]))) for row in one.tuning]
                one.states, one.tuning = states, t.stacked(rows)


def _widened(tuning: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    laws = []
    for law in t.parts(tuning).laws:
        centres, widths = np.zeros(size), np.ones(size)
        centres[places], widths[places] = t.centres_and_widths(law)
        laws.append(t.new_law(centres, widths, law[t.WEIGHT]))
    return t.with_laws(tuning, laws)
