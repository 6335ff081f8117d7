"""What the rare events look like."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import InputError
from zipper_mpi.settings.flags import whole_number

from ..gluing.states import Conditional, States, conditional
from ..sources.runs import PathLike, load_groups
from ..sources.states import states_of
from .runs import glue_runs


def states(run_file: PathLike) -> States:
    """The kept states of a run: `states` (n, width), `work` (n,) and `log_weight` (n,).

    A state is xi for `work(xi)`, what `zipper_mpi.replay` takes for `simulate(rng)`, and the free
    length at each step for a zipper or hairpin.
    """
    analysis = glue_runs(load_groups([run_file])[0])
    if kept := states_of(analysis.runs, analysis.distribution.log_z):
        return kept
    raise InputError(
        f"{run_file} has no kept states: it is of format 1, or has too few samples yet, or "
        "--keep-states was 0; a run that is extended with more --samples keeps some from then on"
    )


def conditional_mean(
    run_file: PathLike, observable: Callable[[np.ndarray], ArrayLike], groups: int | None = None
) -> Conditional:
    """The mean of `observable(state)` against W: the arrays `work`, `mean`, `error` and `count`.

    The states are sorted by W into `groups` of about equal size.
    """
    groups = None if groups is None else whole_number("groups", groups, 1, 10**6)
    kept = states(run_file)
    rows = (row.astype(float if row.dtype.kind == "f" else np.int64) for row in kept.states)
    return conditional(kept, np.array([observable(row) for row in rows], float), groups)
