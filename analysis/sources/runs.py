"""Run files as input."""

import os
from collections.abc import Sequence

import numpy as np

from zipper_mpi.engine.parameters import POPULATION
from zipper_mpi.engine.types import Run
from zipper_mpi.errors import require
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.stored import first_difference, flag_behind
from zipper_mpi.storage import runfile

from ..reweighting.rungs import FEWEST_SAMPLES, Rung

PathLike = str | os.PathLike[str]
Named = tuple[str, Run]


def difference(one: Run, other: Run) -> str:
    """What forbids pooling the two, or ""."""
    if name := first_difference(one.physics, other.physics):
        return flag_behind(name, one.physics)
    return one.signature.difference(other.signature)


def load_groups(paths: Sequence[PathLike]) -> list[list[Named]]:
    """The runs, grouped by their physics in the order given."""
    require(len(paths), "give at least one run file")
    groups: list[list[Named]] = []
    for path in paths:
        run = runfile.load(path, restart=False)
        for group in groups:
            if not any(difference(member, run) for _, member in group):
                break
        else:
            groups.append(group := [])
        group.append((os.fspath(path), run))
    return groups


def _series(run: Run, count: int | None = None) -> list[tuple[Bias, np.ndarray]]:
    """The values on which its result rests, or would after `count` samples."""
    if run.rests_on_search:
        return [(Bias(*rung.bias), rung.values.ravel()) for rung in run.search_rungs]
    return run.series(count)


def _repeat(one: Run, other: Run) -> bool:
    """Whether one seed gave both the same samples under some bias, in the search or after it."""
    if one.entropy != other.entropy:
        return False
    count = min(len(one.samples), len(other.samples), 2 * FEWEST_SAMPLES * one.families)
    ours, theirs = (
        {(bias, *values[:FEWEST_SAMPLES]) for bias, values in _series(run, count) if len(values)}
        for run in (one, other)
    )
    return bool(ours & theirs)


def independent(group: list[Named]) -> tuple[list[Named], list[str]]:
    """Of runs that repeat each other's samples, keep the longest."""
    sizes = [(run.samples.size, len(run.search_rungs)) for _, run in group]
    kept: list[int] = []
    caveats = []
    for number in sorted(range(len(group)), key=sizes.__getitem__, reverse=True):
        name, run = group[number]
        if longer := next((group[n][0] for n in kept if _repeat(group[n][1], run)), None):
            caveats.append(
                f"{name} and {longer} have the same seed and share samples, like one run given "
                f"twice; only {longer} is used"
            )
        else:
            kept.append(number)
    return [group[number] for number in sorted(kept)], caveats


def rungs_of(run: Run) -> list[Rung]:
    """Those of its ladder, or of its search while that is all it has; none if too short."""
    series = _series(run)
    if any(len(values) < FEWEST_SAMPLES for _, values in series):
        return []
    families = POPULATION.islands if run.rests_on_search else run.families
    return [Rung(bias, run.bias_name(bias), values, families=families) for bias, values in series]
