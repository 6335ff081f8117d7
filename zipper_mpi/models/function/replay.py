"""Run a user's function again on one state."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.textfile import read_text

from .compiling.patches import patch_numba
from .constants import read_constants
from .lifetime import until_the_job_ends
from .program import Function, load_program

PathLike = str | os.PathLike[str]


def replay(
    model: Function | PathLike, state: ArrayLike | PathLike, set: Mapping[str, object] | None = None
) -> Any:
    """Call the model on a kept state, as plain Python, and return all that it returns.

    The model's exceptions pass through, so a debugger stops where they are raised.

    Args:
        model: A model's file, or any function that draws its numbers as the model does.
        state: A row of `analysis.states(run_file).states`, shape (width,), or the file that a
            failed call has left.
        set: The constants that the run replaced in the model's file, by name.

    Example:
        >>> float(zipper_mpi.replay(lambda xi: xi.sum(), [0.25, 0.5]))
        0.75
    """
    from .rng import layouts, overloads  # noqa: F401, for the user's own @njit functions
    from .rng.generator import StateGenerator

    try:
        row = np.array(np.load(state) if isinstance(state, str | os.PathLike) else state, float)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"replay cannot read the state: {error}") from None
    of_work = row.ndim == 1 and bool(np.all((row > 0) & (row < 1)))
    require(of_work or (row.ndim == 1 and layouts.is_kept_row(row)), "replay needs one kept state")
    with until_the_job_ends:
        patch_numba()
        if not callable(model):
            path = os.fspath(model)
            program = load_program(read_text(path), path, read_constants("set", set or {}))
            require(
                program.n_random == (len(row) if of_work else None), "the state is of another model"
            )
            model, row = program.function, row[None] if program.vectorized else row
        return model(row) if of_work else StateGenerator().run(model, layouts.state_of(row))
