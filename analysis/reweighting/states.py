"""The states that runs have kept, their weights, and averages over them at a given W."""

import math
from dataclasses import dataclass, field

import numpy as np

from zipper_mpi.engine.samples import Samples, stacked
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mixture import Mixture

BLOCKS = 20


@dataclass
class States:
    """Weighted by exp(`log_weight`), the `states` follow the unbiased process."""

    states: np.ndarray  # (n, width): xi, or the free length at each step
    work: np.ndarray
    log_weight: np.ndarray
    block: np.ndarray = field(repr=False)  # of time, from 0 to BLOCKS - 1, for errors
    observed: dict[str, np.ndarray] = field(default_factory=dict)  # the model's OBSERVABLES


@dataclass
class Conditional:
    """The mean of an observable in groups of states, and the mean W of each group."""

    work: np.ndarray
    mean: np.ndarray  # (groups,), or (groups, m) for an observable with m parts
    error: np.ndarray
    count: np.ndarray


def log_weights(
    values: np.ndarray, biases: list[Bias], log_z: np.ndarray, counts: list[int]
) -> np.ndarray:
    """MBAR's weights, normalised, for so many values from each bias."""
    at_centres = np.array([bias.log_weight(bias.centre) for bias in biases])
    mixture = Mixture.about_centres(biases, np.log(counts) + at_centres - log_z)
    distinct, places = np.unique(values, return_inverse=True)
    logs = -mixture.log_density(distinct)[places]
    return logs - np.logaddexp.reduce(logs)


def groups_by_work(work: np.ndarray, groups: int) -> list[np.ndarray]:
    """Indices, in groups of about equal size that keep equal values of W together."""
    order = np.argsort(work, kind="stable")
    marks = work[order][np.arange(1, groups) * len(work) // groups]
    return [part for part in np.split(order, np.searchsorted(work[order], marks)) if len(part)]


def conditional(kept: States, values: np.ndarray, groups: int | None = None) -> Conditional:
    """The mean of the values in groups of states with about the same W.

    A bias depends only on W, so the states of a group have equal weights. The errors come from
    blocks of time, and are at least those of independent states.
    """
    rows = []
    for members in groups_by_work(kept.work, groups or int(np.clip(len(values) // 60, 1, 60))):
        some, n = values[members], len(members)
        sums = np.zeros((BLOCKS, *values.shape[1:]))
        np.add.at(sums, kept.block[members], some - some.mean(axis=0))
        variance = np.maximum((sums**2).sum(axis=0) * BLOCKS / (BLOCKS - 1) / n, some.var(axis=0))
        error = np.sqrt(variance / (n - 1)) if n > 1 else np.nan * variance
        rows.append((kept.work[members].mean(), some.mean(axis=0), error, n))
    return Conditional(*map(np.array, zip(*rows, strict=True)))


def states_of(runs: list[Samples], log_z: list[float | None]) -> States | None:
    """`log_z` lists the rungs of all runs, with None beyond a gap. None if no state is left."""
    if not runs:
        return None
    names = [name for name in runs[0].observables if all(name in r.observables for r in runs)]
    rungs, parts = [(run, rung) for run in runs for rung in run.rungs], []
    for (run, rung), offset in zip(rungs, log_z, strict=False):
        burn_in = run.burn_in(len(rung.samples))  # files before format 4 hold states from it
        ours = slice(np.searchsorted(rung.kept_at, burn_in), None)
        if offset is not None and math.isfinite(offset) and len(places := rung.kept_at[ours]):
            block = (places - burn_in) * BLOCKS // (len(rung.samples) - burn_in)
            observed = rung.observed[ours][:, [run.observables.index(name) for name in names]]
            parts.append(
                (rung.bias, offset, rung.kept[ours], rung.samples[places], block, observed)
            )
    if not parts:
        return None
    biases, offsets, states, series, blocks, observations = map(list, zip(*parts, strict=True))
    values = np.concatenate(series, dtype=float)
    weights = log_weights(values, biases, np.array(offsets), [len(one) for one in series])
    by_name = dict(zip(names, np.concatenate(observations).T, strict=True))
    work = runs[0].unit * values + 0.0
    return States(stacked(states, 0), work, weights, np.concatenate(blocks), by_name)
