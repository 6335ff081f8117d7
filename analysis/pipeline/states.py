"""What the rare events look like."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import InputError
from zipper_mpi.models.function.replay import marked
from zipper_mpi.settings.flags import whole_number

from ..gluing.states import Conditional, States, conditional
from ..sources.runs import PathLike, load_groups
from ..sources.states import states_of
from .runs import glue_runs


def states(run_file: PathLike) -> States:
    """The states that a run has kept along its ladder.

    A state is xi for `work(xi)` or a program, what `zipper_mpi.replay` takes for `simulate(rng)`,
    and the open length at each step for a zipper or hairpin.

    Args:
        run_file: Its path.

    Returns:
        An object with the arrays `states` (n, width), `work` (n,) in the model's unit, and
        `log_weight` (n,). Weighted by exp(log_weight), the states follow the unbiased process. Add
        work / theta for any theta within the ladder.

    Example:
        >>> analysis.states("run.h5").states.shape[1]  # the steps of the pull
        10
    """
    analysis = glue_runs(load_groups([run_file])[0])
    if kept := states_of(analysis.runs, analysis.distribution.log_z):
        if "model" in (physics := analysis.runs[0].physics):
            kept.states = marked(kept.states, physics.get("set", ""))
        return kept
    raise InputError(
        f"{run_file} has no kept states: it is of format 1, or has too few samples yet, or "
        "--keep-states was 0; a run that is extended with more --samples keeps some from then on"
    )


def conditional_mean(
    run_file: PathLike, observable: Callable[[np.ndarray], ArrayLike], groups: int | None = None
) -> Conditional:
    """The mean of any function of the kept states, against W.

    Args:
        run_file: Its path.
        observable: It takes one state, shape (width,), and returns a number or m numbers.
        groups: The states are sorted by W into so many groups of about equal size (up to 60).

    Returns:
        An object with the arrays `work` and `count`, shape (groups,), and `mean` and its standard
        `error`, shape (groups,) or (groups, m), in the unit of the observable.

    Example:
        >>> analysis.conditional_mean("run.h5", lambda lengths: lengths.max(), 3).mean.shape
        (3,)
    """
    groups = None if groups is None else whole_number("groups", groups, 1, 10**6)
    kept = states(run_file)
    rows = (row.astype(float if row.dtype.kind == "f" else np.int64) for row in kept.states)
    return conditional(kept, np.array([observable(row) for row in rows], float), groups)
