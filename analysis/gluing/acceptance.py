"""Bennett's acceptance ratio (J. Comput. Phys. 22, 245, 1976). All work is in units of kT."""

import numpy as np

Weighted = tuple[np.ndarray, np.ndarray]  # work with its own sign, and ln of each value's weight
MOST_STEPS = 300  # bisection alone would then have used up a double's digits


def log_fermi(work: np.ndarray) -> np.ndarray:
    """ln[1 / (1 + e^W)]."""
    return -np.maximum(work, 0) - np.log1p(np.exp(-np.abs(work)))


def solve_bennett(forward: Weighted, reverse: Weighted, tolerance: float = 1e-12) -> np.ndarray:
    """The f at which sum_F w / (1 + e^(W - f)) = sum_R w / (1 + e^(W + f)).

    The sums run over the first axis, and any further axis holds independent equations. The ratio of
    the two sides rises with f, so Newton's method on its logarithm is kept within a bracket.
    """
    (x, x_weights), (y, y_weights) = forward, reverse
    margin = 1 + np.abs(_log_sum(x_weights)[0] - _log_sum(y_weights)[0])
    low = np.minimum(x.min(axis=0), -y.max(axis=0)) - margin
    high = np.maximum(x.max(axis=0), -y.min(axis=0)) + margin
    f = (x.min(axis=0) - y.min(axis=0)) / 2
    for _ in range(MOST_STEPS):
        (left, rise), (right, fall) = _side(x - f, x_weights), _side(y + f, y_weights)
        low, high = np.where(left <= right, f, low), np.where(left >= right, f, high)
        newton = f - (left - right) / np.maximum(rise + fall, 1e-100)
        close = np.abs(newton - f) <= tolerance
        moved = np.where(close | (low < newton) & (newton < high), newton, (low + high) / 2)
        if np.all(np.abs(moved - f) <= tolerance + 1e-15 * np.abs(f)):
            break
        f = moved
    return moved


def _side(work: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln sum w / (1 + e^W), and how fast it falls as all W rise."""
    fermi = log_fermi(work)
    total, shares = _log_sum(log_weights + fermi)
    return total, -(shares * np.expm1(fermi)).sum(axis=0)


def _log_sum(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln sum e^logs, and each term's share of it."""
    top = logs.max(axis=0)
    terms = np.exp(logs - top)
    return top + np.log(total := terms.sum(axis=0)), terms / total
