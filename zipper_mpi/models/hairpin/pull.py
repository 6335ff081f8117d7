"""A pull of a hairpin. The control is the force, or the position of a trap.

Step m moves the control on, which adds G(n, next control) - G(n, this control) to the work, and n
then hops for the duration of a step. So Jarzynski's and Crooks' relations hold for any steps.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..paths.process import Process, as_band
from .molecule import Molecule, boltzmann, solve

FASTEST = 40.0  # ln of the highest opening rate, in attempt rates; as good as instantaneous


@dataclass(frozen=True, eq=False)
class Pull:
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
