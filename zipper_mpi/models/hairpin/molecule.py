"""The hairpin under a force, and a pull of it.

Its state n = 0..N is the number of open pairs; N frees the loop.

    G(n, f) = sum_(i <= n) g_i - m(n) int_0^f x_base df' - [n < N] int_0^f x_helix df'

m(n) bases are free, each a piece of worm-like chain (Marko and Siggia's formula). The helix's
diameter is one freely jointed segment. The chain's force is explicit in its relative extension,
here the stretch, so every equation is solved for that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import require

from ..process import Process, as_band

BOLTZMANN = 0.01380649  # pN nm / K
HIGHEST_FORCE = 60.0  # pN; near it a real helix overstretches
WIDEST_SCALE = 10.0  # of the energies, either way; beyond it they no longer describe the strand

FASTEST = 40.0  # ln of the highest opening rate, in attempt rates; as good as instantaneous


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


@dataclass(frozen=True, eq=False)
class Pull:
    """The control is the force, or the position of a trap.

    Step m moves the control on, which adds G(n, next control) - G(n, this control) to the work.
    Then n hops for the duration of a step. So Jarzynski's and Crooks' relations hold for any steps.
    """

    molecule: Molecule
    f_start: float  # pN
    f_end: float
    steps: int
    stiffness: float | None  # pN/nm; None under force control
    pace: float | None  # of the control, in pN/s or nm/s; None if quasistatic
    attempt_rate: float | None  # 1/s

    @cached_property
    def controls(self) -> np.ndarray:
        """The steps + 1 forces in pN, or the trap's positions in nm.

        A trap runs between where the closed hairpin feels the lower force and where the open one
        feels the higher.
        """
        low, high = ends = sorted([self.f_start, self.f_end])
        if self.stiffness:
            low, high = self._position(self.molecule.stretch(ends))[[0, -1], [0, -1]]
        return np.linspace(low, high, self.steps + 1)[:: 1 if self.f_end > self.f_start else -1]

    def _position(self, stretch: np.ndarray) -> np.ndarray:
        """lambda = f / k + x_n(f)."""
        assert self.stiffness
        return self.molecule.force(stretch) / self.stiffness + self.molecule.extension(stretch)

    @cached_property
    def stretches(self) -> np.ndarray:
        """Of the free bases at each control, in each state."""
        if self.stiffness:
            return solve(self._position, self.controls[:, None])
        return self.molecule.stretch(self.controls)

    @cached_property
    def free_energies(self) -> np.ndarray:
        """G in kT, shape (steps + 1, N + 1). In a trap it is G(n, f) + f lambda - f^2 / 2k."""
        energies = self.molecule.free_energy(self.stretches)
        if self.stiffness:
            forces = self.molecule.force(self.stretches)
            trap = forces * (self.controls[:, None] - forces / (2 * self.stiffness))
            energies += trap / self.molecule.kt
        return energies

    def transitions(self, step: int) -> np.ndarray:
        """The chances [from, to] of n over one step's time, at that step's control."""
        energies = self.free_energies[step]
        if self.pace is None:
            return np.tile(boltzmann(energies), (len(energies), 1))
        assert self.attempt_rate
        attempts = self.attempt_rate * abs(self.controls[1] - self.controls[0]) / self.pace
        drops = -np.diff(energies)
        opening = np.minimum(drops, FASTEST)
        return hop_matrix(attempts * np.exp(opening), attempts * np.exp(opening - drops))

    def process(self) -> Process:
        """The value is the work in kT."""
        return Process(
            first=boltzmann(self.free_energies[0]),
            gains=np.diff(self.free_energies, axis=0),
            steps=self.steps,
            reach=self.molecule.pairs,
            band=lambda step: as_band(self.transitions(step)),
        )


def hop_matrix(up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """e^Q, for the rates up[n] of n -> n + 1 and down[n] of n + 1 -> n.

    The tails need even the least entries to their own relative accuracy, which the usual methods
    do not give. Here nothing is subtracted: Q + r 1 has no negative entry, and its Taylor series
    is summed for a time so short that it holds few hops, and then squared.
    """
    leaving = np.append(up, 0) + np.append(0, down)
    squarings = math.ceil(math.log2(4 * max(leaving.max(), len(leaving))))
    shifted = np.diag(leaving.max() - leaving) + np.diag(up, 1) + np.diag(down, -1)
    matrix = identity = np.eye(len(leaving))
    for order in range(12, 0, -1):
        matrix = identity + shifted @ matrix / (order * 2.0**squarings)
    for _ in range(squarings):
        matrix /= matrix.sum(axis=1, keepdims=True)
        matrix = matrix @ matrix
    return matrix
