"""The hairpin under a force. Its state n = 0..N is the number of open pairs; N frees the loop.

    G(n, f) = sum_(i <= n) g_i - m(n) int_0^f x_base df' - [n < N] int_0^f x_helix df'

m(n) bases are free, each a piece of worm-like chain (Marko and Siggia's formula). The helix's
diameter is one freely jointed segment. The chain's force is explicit in its relative extension,
here the stretch, so every equation is solved for that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import require

BOLTZMANN = 0.01380649  # pN nm / K
HIGHEST_FORCE = 60.0  # pN; near it a real helix overstretches
WIDEST_SCALE = 10.0  # of the energies, either way; beyond it they no longer describe the strand


@dataclass(frozen=True, eq=False)
class Molecule:
    """Arrays of forces or stretches have the states along their last axis, or broadcast to them."""

    costs: np.ndarray  # g_i, in kT
    free_bases: np.ndarray  # m(n)
    kt: float  # pN nm
    persistence: float  # nm, of a single strand
    base_length: float  # nm
    diameter: float  # nm

    @property
    def pairs(self) -> int:
        return len(self.costs)

    @property
    def _folded(self) -> np.ndarray:
        return np.arange(self.pairs + 1) < self.pairs

    @property
    def _contour(self) -> np.ndarray:
        """The length of the free bases in each state, in nm."""
        return self.free_bases * self.base_length

    def force(self, stretch: np.ndarray) -> np.ndarray:
        """f = (kT / P) [1 / (4 (1 - z)^2) - 1/4 + z] at the stretch z, in pN."""
        return self.kt / self.persistence * (0.25 / (1 - stretch) ** 2 - 0.25 + stretch)

    def stretch(self, force: ArrayLike) -> np.ndarray:
        """The inverse of `force`, with an axis added for the states."""
        return solve(self.force, np.asarray(force, float)[..., None])

    def extension(self, stretch: np.ndarray) -> np.ndarray:
        """x_n in nm. The segment's share is d (coth y - 1 / y), with y = f d / kT."""
        y = self._segment_pull(stretch)
        aligned = np.where(y < 1e-4, y / 3, 1 / np.tanh(y) - 1 / y)
        return self._contour * stretch + self._folded * self.diameter * aligned

    def free_energy(self, stretch: np.ndarray) -> np.ndarray:
        """G(n, f) in kT. The integrals are f z - int f dz for the chain, and ln(sinh y / y)."""
        stored = stretch**2 * (0.25 / (1 - stretch) + 0.5) / self.persistence
        strands = self._contour * (self.force(stretch) * stretch / self.kt - stored)
        y = self._segment_pull(stretch)
        segment = y + np.log(-np.expm1(-2 * y) / (2 * y))
        return np.append(0, self.costs.cumsum()) - strands - self._folded * segment

    def _segment_pull(self, stretch: np.ndarray) -> np.ndarray:
        return np.maximum(self.force(stretch) * self.diameter / self.kt, 1e-100)

    def open_chance(self, stretch: np.ndarray) -> np.ndarray:
        """P(n = N) in equilibrium."""
        return boltzmann(self.free_energy(stretch))[..., -1:]

    @cached_property
    def f_half(self) -> float:
        """The force in pN at which the hairpin is fully open half of the time."""
        return float(self.force(solve(self.open_chance, np.array([0.5])))[0])

    def scale_for(self, f_half: float) -> float:
        """The factor on every g_i that gives this F_1/2.

        At a fixed force the odds of being folded are a sum of exponentials of the factor. That is
        convex, so it passes 1 only once between a factor that opens and one that folds.
        """
        stretch = self.stretch(f_half)

        def scale(place: ArrayLike) -> float:
            return WIDEST_SCALE ** (2 * np.asarray(place).item() - 1)

        def folded_chance(place: ArrayLike) -> np.ndarray:
            return 1 - replace(self, costs=scale(place) * self.costs).open_chance(stretch)

        require(
            folded_chance(0) < 0.5 < folded_chance(1),
            f"no factor from {1 / WIDEST_SCALE:g} to {WIDEST_SCALE:g} on the energies moves F_1/2 "
            f"from {self.f_half:.1f} to {f_half:g} pN; check the strand and the unit",
        )
        return scale(solve(folded_chance, np.array([0.5])))

    def attempts_per_life(self) -> float:
        """The attempt rate times the folded hairpin's lifetime at F_1/2.

        The mean time of first passage from the likeliest folded state a to N is
        sum_(n = a)^(N - 1) P(0..n) / (rate P(n + 1)).
        """
        chances = boltzmann(self.free_energy(self.stretch(self.f_half)))
        return float((chances.cumsum()[:-1] / chances[1:])[chances[:-1].argmax() :].sum())


def boltzmann(free_energies: np.ndarray) -> np.ndarray:
    """e^-G, normalised along the last axis."""
    weights = np.exp(free_energies.min(axis=-1, keepdims=True) - free_energies)
    return weights / weights.sum(axis=-1, keepdims=True)


def solve(rising: Callable[[np.ndarray], np.ndarray], target: np.ndarray) -> np.ndarray:
    """Where a rising function meets each target, between 0 and 1; by bisection."""
    low = np.zeros(target.shape)
    for halving in range(1, 53):
        middle = low + 0.5**halving
        low = np.where(rising(middle) <= target, middle, low)
    return low
