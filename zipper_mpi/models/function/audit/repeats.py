"""The states at which plain Python repeats a compiled model's call.

A plain call can cost a hundred compiled ones, so they are few. No clock and no rank count has a say
in them, as a difference makes the run begin again.
"""

from collections.abc import Iterator

import numpy as np

from ..moves.state import HEAD, OWN, VALUE, scores, states_at

SPREAD = 4  # states of a rung or of a rare branch; a fault that rules it shows in most of them
FEW_ENTRIES = 5000  # up to here, plain calls are cheap enough to look around a state
SCOUTS_RATIO = 4  # a scout repeats its calls 4, 16, 64 and so on


def spread_over(states: np.ndarray) -> np.ndarray:
    return states[:: -(-len(states) // SPREAD)]


def is_due(calls: int) -> bool:
    """Whether a scout repeats the call with this number."""
    return calls == SCOUTS_RATIO or (
        calls > SCOUTS_RATIO and calls % SCOUTS_RATIO == 0 and is_due(calls // SCOUTS_RATIO)
    )


def of_a_rung(states: np.ndarray) -> Iterator[np.ndarray]:
    """Some of its states, those with the least and the greatest W, and states near these two."""
    yield from spread_over(states)
    for state in states[np.unique([states[:, VALUE].argmin(), states[:, VALUE].argmax()])]:
        yield state
        if len(z := scores(state)) <= FEW_ENTRIES:
            # Some entries take their neighbour's value, which repeats whatever is rare in them.
            copies = [np.where(np.arange(len(z)) % 2 == odd, np.roll(z, 1), z) for odd in (0, 1)]
            pushed = np.array([z * 1.3, z - 0.3, z + 0.3, *copies]) + np.linspace(0, 1e-6, len(z))
            yield from states_at(np.clip(pushed, -37, 37), state[OWN : int(state[HEAD])])
