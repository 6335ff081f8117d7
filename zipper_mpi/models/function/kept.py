"""Kept states that know the constants which their run replaced, so that `replay` can use them."""

from typing import Any

import numpy as np


class KeptStates(np.ndarray):
    """Its rows and copies inherit the constants. What is computed from it is a plain array."""

    constants: str | None = None  # as the run file holds --set

    def __array_finalize__(self, parent: object) -> None:
        self.constants = getattr(parent, "constants", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return marked, (np.asarray(self), self.constants)


def marked(states: np.ndarray, constants: str | None) -> KeptStates:
    result = states.view(KeptStates)
    result.constants = constants
    return result
