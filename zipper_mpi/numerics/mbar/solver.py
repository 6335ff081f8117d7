"""The equations of MBAR, solved in logarithms by a safeguarded Newton method.

With h(x) the count of x over all rungs, P(x) is proportional to h(x) / D(x), for the D of
`mixture.py`. The equations ask that sum_x h(x) w_j(x) be rung j's number of samples. They
minimise a convex function.
"""

from dataclasses import replace

import numpy as np

from zipper_mpi.errors import NotConverged

from ..bias import columns
from .mixture import Mixture
from .pooling import Pool

MOST_ITERATIONS = 200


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
