"""Settings as a run file holds them, and how two sets of them are compared."""

import numpy as np

from ..engine.samples import Stored
from .flags import spelled

_OF_THE_MODEL = ("n_random", "work_unit", "fingerprint", "outputs", "learned")

# A fact among `learned`: the run is of format 3 or before, and may have used numpy's own samplers.
NUMPY_SAMPLERS = "numpy_samplers"


def first_difference(one: Stored, other: Stored) -> str:
    """The first name on which the two differ, or ""."""
    for name in {**other, **one}:
        a, b = one.get(name), other.get(name)
        if name == "fingerprint" and a is not None and b is not None:
            # Another machine's libm may round differently. Format 1 has only the first 16.
            size, scale = min(len(a), len(b)), np.abs(np.nan_to_num(a[:16])).max()
            if not np.allclose(a[:size], b[:size], rtol=1e-9, atol=1e-9 * scale, equal_nan=True):
                return name
        elif not np.array_equal(np.asarray(a), np.asarray(b)):
            return name
    return ""


def learned_in(physics: Stored) -> frozenset[str]:
    """The facts about its model for which a run has begun again."""
    return frozenset(physics.get("learned", "").split())


def flag_behind(name: str, stored: Stored) -> str:
    """The flag that sets one of the stored entries."""
    model = "command" if "command" in stored else "model"
    return spelled(model if name in _OF_THE_MODEL else name)
