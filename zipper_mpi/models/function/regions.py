"""How probable is a region of the normal numbers, of which one point is known, however wild?

Two lower bounds answer. One is tight for a few thresholds or narrow bands, and the other for a
smooth condition on any count of numbers.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from zipper_mpi.numerics.normal import cdf, quantile

DEEPEST = 300  # decades, which doubles can hold
FREEING_CALLS = 400  # enough to single out two dozen numbers among thousands
MOST_SIDES = 48  # of a box; each takes two bisections
OUTWARD = 3  # a box ends this far beyond the known point, where little probability is left
TOLERANCE = 0.01  # of a box's edge; at z = 25 that is a quarter of the probability
BOX_DRAWS = 64  # they see a region that fills a few per cent of the box
BLOCK, BLOCKS = 100, 6  # steps of the chain; so many give its level to a twentieth

Bound = tuple[float, np.ndarray]  # log10 of a probability, and a typical point


class Region:
    def __init__(
        self, holds: Callable[[np.ndarray], bool], z: np.ndarray, generator: np.random.Generator
    ) -> None:
        self._holds, self._generator, self._z = holds, generator, z.copy()

    def within(self, depth: float) -> Bound | None:
        """A lower bound on its probability, if one is found that reaches 10^-depth."""
        depth, needed = min(depth, DEEPEST), self._free()
        if len(needed) <= MOST_SIDES and (box := self._by_box(needed, depth))[0] >= -depth:
            return box
        stable = self._by_stability(depth)
        return stable if stable[0] >= -depth else None

    def _free(self) -> np.ndarray:
        """Redraw ever smaller groups of numbers, where the region allows it. Gives the others."""
        needed, groups = np.ones(len(self._z), bool), deque([(0, len(self._z))])
        for _ in range(FREEING_CALLS):
            if not groups:
                break
            (first, end), z = groups.popleft(), self._z.copy()
            z[first:end] = self._generator.normal(size=end - first)
            if self._holds(z):
                self._z, needed[first:end] = z, False
            elif end - first > 1:
                groups += [(first, (first + end) // 2), ((first + end) // 2, end)]
        return np.flatnonzero(needed)

    def _edge(self, z: np.ndarray, i: int, goal: float) -> float:
        """How far number i can go towards the goal, by bisection."""
        z, start = z.copy(), z[i]
        inside, outside, z[i] = start, goal, goal
        for _ in range(np.finfo(float).nmant):
            inside, outside = (z[i], outside) if self._holds(z) else (inside, z[i])
            if abs(outside - inside) <= TOLERANCE * min(1, 10 * abs(inside - start)):
                break
            z[i] = (inside + outside) / 2
        return inside

    def _by_box(self, needed: np.ndarray, depth: float) -> Bound:
        """The probability of a box on the needed numbers, times the share of it in the region.

        What one step of a loop can do, the others can too. So the box is also tried at other places
        along the numbers, and as it is rare, its copies hardly overlap.
        """
        z, signs, sides = self._z.copy(), -np.copysign(1, self._z[needed]), []
        for i, sign in zip(needed, signs, strict=True):  # mirrored to where Phi is accurate
            outer = self._edge(z, i, z[i] - sign * OUTWARD)
            z[i] = self._edge(z, i, 0) or self._edge(z, i, sign * OUTWARD)
            sides.append((cdf(sign * outer), cdf(sign * z[i])))
        low, high = np.reshape(sides, (-1, 2)).T
        log_box, best = np.log10(np.maximum(high - low, 1e-320)).sum(), (-math.inf, z)
        for places in (1, len(z)):
            if best[0] < -depth <= log_box + math.log10(places):
                hits = 0
                for shift in self._generator.integers(places, size=BOX_DRAWS):
                    draw = self._generator.normal(size=len(z))
                    draw[needed] = signs * [quantile(u) for u in self._generator.uniform(low, high)]
                    if self._holds(draw := np.roll(draw, shift)):
                        hits += 1
                        best = max(
                            best,
                            (log_box + math.log10(places * hits / BOX_DRAWS), draw),
                            key=lambda bound: bound[0],
                        )
        return best

    def _by_stability(self, depth: float) -> Bound:
        """From how often the step z' = r z + sqrt(1 - r^2) g stays in the region.

        Of all regions with one probability, a half-space keeps most such steps (Borell 1985). That
        beyond the level t keeps about 2 Phi(-k t), with k^2 = (1 - r) / (1 + r). So the share that
        is kept gives a t, and the region is at least as probable as that half-space.
        """
        level = max(-quantile(10.0**-depth), 2)
        r, z = (level**2 - 1) / (level**2 + 1), self._z
        shares: list[float] = []
        relaxed = 2 * level**2  # accepted steps, which leave e^-4 of the start
        while BLOCK * sum(shares[:-BLOCKS]) < relaxed:
            kept = 0
            for _ in range(BLOCK):
                step = r * z + math.sqrt(1 - r * r) * self._generator.normal(size=len(z))
                if self._holds(step):
                    z, kept = step, kept + 1
            shares.append(kept / BLOCK)
            if np.mean(shares[-BLOCKS:]) < cdf(-1.0):  # half of what the depth needs
                return -math.inf, z
        return math.log10(cdf(level * quantile(float(np.mean(shares[-BLOCKS:])) / 2))), z
