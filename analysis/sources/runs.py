"""Run files as input."""

import os
from collections.abc import Sequence

from zipper_mpi.engine.samples import Samples
from zipper_mpi.errors import require
from zipper_mpi.settings.stored import first_difference, flag_behind
from zipper_mpi.storage import runfile

from ..reweighting.rungs import FEWEST_SAMPLES, RungSamples

PathLike = str | os.PathLike[str]
Named = tuple[str, Samples]


def difference(one: Samples, other: Samples) -> str:
    """What forbids pooling the two, or ""."""
    if name := first_difference(one.physics, other.physics):
        return flag_behind(name, one.physics)
    return one.signature.difference(other.signature)


def load_groups(paths: Sequence[PathLike]) -> list[list[Named]]:
    """The runs, grouped by their physics in the order given."""
    require(len(paths), "give at least one run file")
    groups: list[list[Named]] = []
    for path in paths:
        run = runfile.load(path)
        for group in groups:
            if not any(difference(member, run) for _, member in group):
                break
        else:
            groups.append(group := [])
        group.append((os.fspath(path), run))
    return groups


def _repeat(one: Samples, other: Samples) -> bool:
    """Whether one seed gave both the same samples under some bias, in the search or after it."""
    if one.entropy != other.entropy:
        return False
    count = min(one.count, other.count, 2 * FEWEST_SAMPLES * one.ladders)
    ours, theirs = (
        {(bias, *values[:FEWEST_SAMPLES]) for bias, values in run.series(count) if len(values)}
        for run in (one, other)
    )
    return bool(ours & theirs)


def independent(group: list[Named]) -> tuple[list[Named], list[str]]:
    """Of runs that repeat each other's samples, keep the longest."""
    sizes = [
        (sum(len(rung.samples) for rung in run.rungs), len(run.provisional)) for _, run in group
    ]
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


def rungs_of(run: Samples) -> list[RungSamples]:
    """Those of its ladder, or of its search while that is all it has; none if too short."""
    series = run.series()
    if any(len(values) < FEWEST_SAMPLES for _, values in series):
        return []
    return [
        RungSamples(bias, run.bias_name(bias), values, groups=run.groups) for bias, values in series
    ]
