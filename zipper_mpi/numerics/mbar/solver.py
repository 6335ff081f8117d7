"""The Ferrenberg-Swendsen equations, solved in logarithms by a safeguarded Newton method.

With h(x) the count of x over all rungs, P(x) is proportional to h(x) / D(x), where
D(x) = sum_j e^(offset_j + bias_j(x) - bias_j(centre_j)). Rung j's share of D is w_j(x), and
the equations ask that sum_x h(x) w_j(x) be its number of samples.
They minimise a convex function.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zipper_mpi.errors import NotConverged

from ..bias import columns
from .pooling import Pool

NEGLIGIBLE = -40.0  # ln of a share that a double cannot add to 1
MOST_ITERATIONS = 200


@dataclass
class Mixture:
    """D(x), for rungs in the order of their values. The centres keep the exponents small."""

    biases: np.ndarray  # a row for each Bias
    centres: np.ndarray
    offsets: np.ndarray

    def pieces(self, x: np.ndarray) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """For stretches of the ascending x: (points, the rungs that matter, their w, ln D)."""
        size = int(np.clip(2 * len(x) // len(self.biases), 400, 4096))
        for first in range(0, len(x), size):
            some = x[first : first + size]
            logs = self._exponents(slice(None), some[np.arange(17) * (len(some) - 1) // 16])
            # A tilt's lead over another is largest at an end, and a window's near its centre.
            lead = (logs - logs[logs[:, 8].argmax()]).max(axis=1)
            inside = (some[0] <= self.centres) & (self.centres <= some[-1])
            matter = np.flatnonzero((lead > NEGLIGIBLE) | inside)
            rungs = slice(matter[0], matter[-1] + 1)
            shares = self._exponents(rungs, some)
            top = shares.max(axis=0)
            shares -= top
            np.exp(np.maximum(shares, -300, out=shares), out=shares)
            total = shares.sum(axis=0)
            shares /= total
            yield slice(first, first + len(some)), rungs, shares, top + np.log(total)

    def _exponents(self, rungs: slice, x: np.ndarray) -> np.ndarray:
        exponents = columns(self.biases[rungs]).change(self.centres[rungs, None], x)
        exponents += self.offsets[rungs, None]
        return exponents

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """ln D(x), for ascending x."""
        return np.concatenate([piece[3] for piece in self.pieces(x)])


def _first_guess(pool: Pool, biases: np.ndarray) -> Mixture:
    """Take neighbouring rungs to be equally dense at their common median."""
    sketches = pool.sketches
    centres = np.array([sketch[len(sketch) // 2] for sketch in sketches], float)
    pairs = [np.sort(np.append(a, b)) for a, b in zip(sketches, sketches[1:], strict=False)]
    meeting = np.array([pair[len(pair) // 2] for pair in pairs], float)
    lower, upper = (
        columns(biases[side]).change(centres[side, None], meeting[:, None])[:, 0]
        for side in (slice(-1), slice(1, None))
    )
    steps = lower - upper
    return Mixture(biases, centres, np.append(0, np.cumsum(steps)) + np.log(pool.sizes.sum(axis=1)))


def _derivatives(pool: Pool, mixture: Mixture) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln D at the pool's values, and the gradient and Hessian in the offsets."""
    log_density, hessian = np.empty(len(pool.values)), np.zeros((len(mixture.biases),) * 2)
    for points, rungs, shares, log_density[points] in mixture.pieces(pool.values):
        hessian[rungs, rungs] -= (shares * pool.counts[points]) @ shares.T
    expected = -hessian.sum(axis=1)
    hessian[np.diag_indices_from(hessian)] += expected
    return log_density, expected - pool.sizes.sum(axis=1), hessian


def solve_pinned(hessian: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve hessian @ x = right with x[0] = 0, as only the offsets' differences matter."""
    solution = np.zeros(right.shape)
    try:
        solution[1:] = np.linalg.solve(hessian[1:, 1:], right[1:])
    except np.linalg.LinAlgError:
        solution[:] = np.nan
    if not np.isfinite(solution).all():
        raise NotConverged("the gluing did not converge: the samples contradict their theta")
    return solution


def solve(pool: Pool, biases: np.ndarray) -> tuple[Mixture, np.ndarray, np.ndarray]:
    """The solution, its ln D at the pool's values, and its Hessian."""
    mixture, samples = _first_guess(pool, biases), pool.sizes.sum(axis=1)
    log_density, gradient, hessian = _derivatives(pool, mixture)
    for _ in range(MOST_ITERATIONS):
        step = -solve_pinned(hessian, gradient)
        stride = np.abs(np.diff(step)).max(initial=0)
        if np.abs(step).max() < 1e-9 + 1e-13 * np.abs(mixture.offsets).max():
            return mixture, log_density, hessian
        step *= min(1, 4 / stride)
        while True:
            trial = replace(mixture, offsets=mixture.offsets + step)
            outcome = _derivatives(pool, trial)
            rise = pool.counts @ (outcome[0] - log_density) - samples @ step
            if rise <= 0 or np.abs(np.diff(step)).max() < 0.01:  # so short a step is safe
                break
            step /= 2
        mixture, (log_density, gradient, hessian) = trial, outcome
    raise NotConverged(
        f"the gluing did not converge in {MOST_ITERATIONS} iterations; check each theta"
    )
