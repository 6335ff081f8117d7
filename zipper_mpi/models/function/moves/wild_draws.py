"""The draws with which scouts look for hidden routes, far from all that the process does."""

import math
from collections.abc import Iterator

import numpy as np

from .parameters import SCOUTS

WILD_SCOUTS = SCOUTS.scouts - len(SCOUTS.quiet)
SPARSE, STRETCHES = 2, 3  # of each four scouts; the others inflate all scores
HIGHEST = 7.3  # of scores that differ, so that their entries differ too


def effort(rule: tuple[float, int, int], n: int) -> int:
    return int(np.clip(rule[0] * math.sqrt(n), rule[1], rule[2]))


def reach_for(depth: float) -> float:
    """The score that one entry alone needs to reach the depth."""
    return float(np.clip(math.sqrt(2 * math.log(10) * depth), *SCOUTS.reach))


def wild_draws(
    number: int, typical: np.ndarray, reach: float, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """The scores that one scout tries. Each scout has a kind of draw, and a strength of its own.

    Among inflated scores, the best of a few dozen draws lies on the route that rules at about
    twice the inflation, in standard deviations. The other kinds push only some entries, so that
    the known route cannot mask a hidden one. The strongest scouts of those try every entry.
    """
    n, kind, strength = len(typical), number % 4, (number + 0.5) / WILD_SCOUTS
    draws, order = effort(SCOUTS.draws, n), generator.permutation(n)
    size = min(math.ceil(2 * n / draws * 8 ** (strength - 0.7)), n)
    if kind == STRETCHES:
        size = min(math.ceil(2 * n / draws * draws ** max(strength - 0.3, 0)), n)
        order = (np.arange(n) + order[0]) % n
    for draw in range(draws):
        z, places = typical.copy(), order[(draw // 2 * size + np.arange(size)) % n]
        if kind == SPARSE:  # a group of entries, once with each sign
            z[places] = reach * (1 - (draw + np.arange(size)) % 2 * 2)
        elif kind == STRETCHES:
            z[places] = (-1) ** draw * (3 + 2 * (number // 4 % 2)) + z[places] / 3
        else:
            z = np.clip(
                generator.normal(size=n) * 1.5 * (reach / 2.5) ** strength,
                -SCOUTS.reach[1],
                HIGHEST,
            )
        yield z
