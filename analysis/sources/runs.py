"""Run files as input."""

import os
from collections.abc import Sequence

from zipper_mpi.errors import require
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.stored import first_difference
from zipper_mpi.storage import runfile
from zipper_mpi.tempering.parameters import POPULATION
from zipper_mpi.tempering.state import Run

from ..gluing.rungs import FEWEST_SAMPLES, Rung

PathLike = str | os.PathLike[str]
Named = tuple[str, Run]


def load_groups(paths: Sequence[PathLike]) -> list[list[Named]]:
    """The runs, grouped by their physics in the order given."""
    require(len(paths), "give at least one run file")
    groups: list[list[Named]] = []
    for path in paths:
        run = runfile.load(path, restart=False)
        for group in groups:
            if not first_difference(group[0][1].physics, run.physics):
                break
        else:
            groups.append(group := [])
        group.append((os.fspath(path), run))
    return groups


def independent(group: list[Named]) -> tuple[list[Named], list[str]]:
    """Of runs that have the same random numbers and the same ladder, keep the longest."""
    kept: dict[tuple[int, bytes], Named] = {}
    caveats = []
    for name, run in group:
        key = run.entropy, run.biases.tobytes()
        other = kept.setdefault(key, (name, run))
        if other[1] is not run:
            if len(run.samples) > len(other[1].samples):
                kept[key] = name, run
            caveats.append(
                f"{name} and {other[0]} have the same seed and ladder, so they are one run given "
                f"twice; only {kept[key][0]} is used"
            )
    return list(kept.values()), caveats


def rungs_of(run: Run) -> list[Rung]:
    """Those of its ladder, or of its search while that is all it has; none if too short."""
    series, lag = run.series() if run.warm else [], 1.0
    if run.rests_on_search:
        series = [(Bias(*rung.bias), rung.values.ravel()) for rung in run.search_rungs]
        lag = POPULATION.lag
    if any(len(values) < FEWEST_SAMPLES for _, values in series):
        return []
    return [
        Rung(bias, run.bias_name(bias), values, families=run.families, lag=lag)
        for bias, values in series
    ]
