"""The state of a user's model. It is one flat array, so that it can be swapped, sent and stored.

It holds a header, then the model's random numbers twice: as normal numbers z, and as uniform
numbers xi = Phi(z). The moves work on z, which resolves both tails, whereas xi cannot come closer
to 1 than 1e-16. Run files hold states, so this layout is fixed.
"""

import numpy as np

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

# The header has the value W / unit, its own length, and the count of numbers. From OWN on it
# belongs to the model, which may write to it in a call; a rejected move restores it.
VALUE, HEAD, SIZE, OWN = range(4)


def normals(states: np.ndarray) -> np.ndarray:
    """A view of z, for one state or for rows of them."""
    head, size = int(states.flat[HEAD]), int(states.flat[SIZE])
    return states[..., head : head + size]


def uniforms(states: np.ndarray) -> np.ndarray:
    """A view of xi, for one state or for rows of them."""
    return states[..., -int(states.flat[SIZE]) :]


@compiled
def _fill(z: np.ndarray, states: np.ndarray) -> None:
    size = z.shape[1]
    head = states.shape[1] - 2 * size
    for row in range(len(z)):
        for i in range(size):
            states[row, head + i], states[row, head + size + i] = z[row, i], cdf(z[row, i])


@compiled
def with_normals(like: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A copy of a state with these normal numbers. It is cheap if few of them are new."""
    state, size = like.copy(), len(z)
    head = len(state) - 2 * size
    for i in range(size):
        if state[head + i] != z[i]:
            state[head + i], state[head + size + i] = z[i], cdf(z[i])
    return state


def states_at(z: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A state for each row of z, with the model's `own` header and a value of NaN."""
    head, size = OWN + len(own), z.shape[1]
    states = np.empty((len(z), head + 2 * size))
    states[:, :head] = np.nan, head, size, *own
    _fill(np.ascontiguousarray(z, float), states)
    return states


def without_uniforms(states: np.ndarray) -> np.ndarray:
    """Rows that end with the normal numbers, of which the uniform ones are a function."""
    return states[:, : int(states[0, HEAD] + states[0, SIZE])]


def with_uniforms(rows: np.ndarray) -> np.ndarray:
    """The inverse. It leaves whole states as they are."""
    head, size = int(rows[0, HEAD]), int(rows[0, SIZE])
    if rows.shape[1] > head + size:
        return rows
    states = states_at(rows[:, head:], rows[0, OWN:head])
    states[:, :head] = rows[:, :head]
    return states
