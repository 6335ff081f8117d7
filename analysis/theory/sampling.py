"""The paper's exact sampler of equilibrium configurations, and simple sampling of the work.

`seed` is anything that `numpy.random.default_rng` takes.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from zipper_mpi.models.zipper.physics import (
    Zipper,
    bond_energies,
    hop_probabilities,
    open_probabilities,
)
from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.settings.flags import whole_number
from zipper_mpi.settings.memory import require_memory

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


@compiled
def _walk_free_part(opens: np.ndarray, generator: np.random.Generator, lengths: np.ndarray) -> None:
    for sample in range(len(lengths)):
        site = 0
        while site < len(opens) and generator.random() < opens[site]:
            site += 1
        lengths[sample] = site


def sample_lengths(zipper: Zipper, force: float, count: int, seed: Seed = None) -> np.ndarray:
    """L of `count` independent configurations, decided site by site up to the first bond.

    `force` is one number, and `seed` is anything that numpy's `default_rng` takes. The result
    counts sites, shape (count,).

    >>> theory.sample_lengths(theory.Zipper(), 0.6, 1000, seed=1).shape
    (1000,)
    """
    count = whole_number("count", count, 0, 10**12)
    require_memory(8 * count, f"{count:,} lengths")
    lengths = np.empty(count, np.int64)
    _walk_free_part(open_probabilities(zipper, force), np.random.default_rng(seed), lengths)
    return lengths


def sample_configurations(
    zipper: Zipper, force: float, count: int, seed: Seed = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(bonds, L, M) of independent configurations; `bonds` is boolean, shape (count, N).

    Behind the first bond, site i is bonded with probability e^(J_i/T) / (1 + e^(J_i/T)).

    L counts the sites before the first bond and M the bonds, shape (count,). `force` is one number,
    and `seed` is anything that numpy's `default_rng` takes.

    >>> theory.sample_configurations(theory.Zipper(), 0.6, 5, seed=1)[0].shape
    (5, 100)
    """
    generator, chances = np.random.default_rng(seed), expit(bond_energies(zipper))
    require_memory(count * (zipper.sites + 16), f"{count:,} configurations")
    lengths = sample_lengths(zipper, force, count, generator)
    bonds = np.empty((len(lengths), zipper.sites), bool)
    sites, rows = np.arange(zipper.sites), 2**20 // zipper.sites + 1
    for first in range(0, len(lengths), rows):
        free = lengths[first : first + rows, None]
        drawn = generator.random((len(free), zipper.sites)) < chances
        bonds[first : first + rows] = (sites == free) | ((sites > free) & drawn)
    return bonds, lengths, bonds.sum(axis=1)


def sample_work(zipper: Zipper, count: int, seed: Seed = None) -> np.ndarray:
    """k of `count` independent, unbiased pulls, at the zipper's speed.

    `seed` is anything that numpy's `default_rng` takes. The result has the shape (count,), and W is
    `zipper.unit` times it.

    >>> theory.sample_work(theory.Zipper(), 10, seed=1).shape
    (10,)
    """
    generator = np.random.default_rng(seed)
    lengths = sample_lengths(zipper, zipper.f_start, count, generator)
    total = lengths.copy()
    for force in zipper.forces[1:]:
        if zipper.moves_per_step:
            down, _, up = hop_probabilities(zipper, force).T
            for _ in range(zipper.moves_per_step):
                coins = generator.random(len(lengths))
                lengths = lengths + (coins < up[lengths]) - (1 - coins <= down[lengths])
        else:
            lengths = sample_lengths(zipper, force, count, generator)
        total += lengths
    return total
