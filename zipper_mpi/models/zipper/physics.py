"""The zipper of Werner, Hartmann and Majumdar, with energy E = -sum_i J_i sigma_i - 2 f L."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import checked, flag, not_negative, positive, whole, whole_number

MAX_SITES = MAX_STEPS = MAX_MOVES = 10**6
MAX_ENERGY = 1e6  # in units of T; beyond it, doubles no longer resolve the weights' differences


def _sites(name: str, value: object) -> float:
    return math.inf if value == math.inf else whole_number(name, value, 1, MAX_SITES)


@dataclass(frozen=True, kw_only=True)
class Zipper:
    """A zipper and the way it is pulled. The defaults are the paper's.

    The units are reduced: k_B = 1, lengths count sites, and a force is an energy per site.

    Attributes:
        sites: N. It may be `math.inf` in the theory.
        steps: N_s, the number of equal steps from the force `f_start` to `f_end`.
        temperature: T, in the unit of energy.
        binding: J, or one energy for each site from the pulled end, which then sets `sites`.
        moves_per_step: The attempts of the open length L after each step. With None, L
            equilibrates.

    Example:
        >>> zipper_mpi.Zipper(sites=20, steps=60).unit  # W / k
        -0.02
    """

    sites: int = flag(_sites, "N", "base pairs (100)", 100)
    steps: int = flag(whole(1, MAX_STEPS), "NS", "steps of the force (502)", 502)
    f_start: float = flag(not_negative, "F", "first force (0)", 0.0)
    f_end: float = flag(not_negative, "F", "last force (0.6)", 0.6)
    temperature: float = flag(positive, "T", "temperature (1)", 1.0)
    binding: Any = flag(not_negative, "J", "binding energy of every site (1)", 1.0)
    moves_per_step: int | None = flag(
        whole(1, MAX_MOVES), "n", "attempts of L after each step (quasistatic)"
    )

    def __post_init__(self) -> None:
        if np.ndim(self.binding):
            clean = checked(Zipper, vars(self) | {"binding": None, "sites": None})
            clean["binding"] = tuple(float(energy) for energy in self.binding)
            clean["sites"] = whole_number("the number of sites", len(self.binding), 1, MAX_SITES)
            require(np.isfinite(clean["binding"]).all(), "every binding energy must be finite")
        else:
            clean = checked(Zipper, vars(self))
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        require(
            max(self.f_start, self.f_end, np.abs(self.binding).max())
            <= MAX_ENERGY * self.temperature,
            f"--temperature {self.temperature:g} is too low: --binding, --f-start and --f-end "
            f"may be at most {MAX_ENERGY:g} times as large",
        )

    @property
    def uniform(self) -> bool:
        """Whether one binding energy holds for all sites."""
        return not isinstance(self.binding, tuple)

    @property
    def unit(self) -> float:
        """W / k = -2 f0, where f0 is the force's step and k the sum of the free lengths."""
        return -2 * (self.f_end - self.f_start) / self.steps

    @property
    def forces(self) -> np.ndarray:
        """f_m for m = 0..steps-1, the forces whose free lengths enter the work."""
        return self.f_start + np.arange(self.steps) * ((self.f_end - self.f_start) / self.steps)


def bond_energies(zipper: Zipper) -> np.ndarray:
    """J_i / T for each site, shape (N,)."""
    require(zipper.sites != math.inf, "this needs a finite number of sites")
    return np.broadcast_to(np.asarray(zipper.binding) / zipper.temperature, zipper.sites)


def log_mu(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln mu = 2 f / T - ln(1 + e^(J/T)), for a uniform zipper."""
    excess = (2 * np.asarray(force, float) - zipper.binding) / zipper.temperature
    return excess - np.logaddexp(0, -zipper.binding / zipper.temperature)


def log_weights(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln of the weight of L = 0..N, shape force.shape + (N + 1,).

    The weight is e^(2fL/T) e^(J_(L+1)/T) prod_(i>L+1) (1 + e^(J_i/T)), or e^(2fN/T) at L = N,
    divided by prod_i (1 + e^(J_i/T)) so that its logarithm is small where the zipper is closed.
    """
    bonds = bond_energies(zipper)
    lengths = np.arange(zipper.sites + 1)
    closing = np.append(-np.logaddexp(0, -bonds), 0)
    if zipper.uniform:
        return np.multiply.outer(log_mu(zipper, force), lengths) + closing
    opening = np.append(0, np.cumsum(np.logaddexp(0, bonds)))
    pull = 2 * np.asarray(force, float) / zipper.temperature
    return np.multiply.outer(pull, lengths) + (closing - opening)


def length_probabilities(zipper: Zipper, force: float, tilt: float = 0.0) -> np.ndarray:
    """P(L) e^(tilt L) at one force, normalised, shape (N + 1,)."""
    logs = log_weights(zipper, force) + tilt * np.arange(zipper.sites + 1)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def open_probabilities(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """The chance that site i is open if all before it are, shape force.shape + (N,).

    This is the paper's e^(2f/T) Z_f(i+1) / Z_f(i). Up to a common factor, Z_f(i) is the summed
    weight of L >= i - 1, so its recursion is a running sum from the far end.
    """
    tails = np.logaddexp.accumulate(log_weights(zipper, force)[..., ::-1], axis=-1)[..., ::-1]
    return np.exp(np.diff(tails, axis=-1))


def hop_probabilities(zipper: Zipper, force: float) -> np.ndarray:
    """The chances that one Metropolis attempt takes L to L - 1, L and L + 1, shape (N + 1, 3)."""
    rise = np.diff(log_weights(zipper, force))
    down = np.append(0, np.exp(np.minimum(-rise, 0)) / 2)
    up = np.append(np.exp(np.minimum(rise, 0)) / 2, 0)
    return np.stack([down, (0.5 - down) + (0.5 - up), up], axis=1)


def steepest_slope(zipper: Zipper) -> float:
    """The largest change of ln weight from one L to the next, over the whole pull."""
    return float(np.abs(np.diff(log_weights(zipper, [zipper.f_start, zipper.f_end]))).max())
