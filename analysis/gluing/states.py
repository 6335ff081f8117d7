"""Kept states, and averages over them at a given W."""

from dataclasses import dataclass, field

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar.mixture import Mixture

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
    """Indices, in groups of about equal size that never part equal values."""
    order = np.argsort(work, kind="stable")
    marks = work[order][np.arange(1, groups) * len(work) // groups]
    return [part for part in np.split(order, np.searchsorted(work[order], marks)) if len(part)]


def conditional(kept: States, values: np.ndarray, groups: int | None = None) -> Conditional:
    """At a given W, a bias of W changes nothing, so the states of a group count alike.

    The errors come from blocks of time, and are at least those of independent states.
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
