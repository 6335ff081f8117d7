"""Do the samples carry an average, and does it agree with an exact value?"""

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.reweighting.estimates import Glued

LIMIT = 5.5  # standard errors


def carries(glued: Glued, tilt: float, closed: tuple[bool, bool]) -> bool:
    """Whether the samples carry <e^(tilt x)>. `closed` says where they reach the support's end.

    A last rung that is biased at least as steeply would have found a distant peak that rules the
    average. Without one, no number of samples can show that there is none.
    """
    end = -1 if tilt > 0 else 0
    last = glued.mixture.centres[end]
    if (Bias(*glued.biases[end]).slope(last) - tilt) * tilt >= 0 or closed[tilt > 0]:
        return True
    logs = glued.log_weights(glued.tilted(tilt))
    weights = np.exp(logs - logs.max())
    return bool(weights[(glued.values - last) * tilt >= 0].sum() < 1e-3 * weights.sum())


def exact_value_problems(
    name: str, value: float | None, error: float | None, exact: float
) -> list[str]:
    if value is None or error is None or abs(value - exact) <= LIMIT * error + 1e-6 * abs(exact):
        return []
    return [
        f"{name} is {value:.6g} +- {error:.2g}, but the exact value is {exact:.6g}: it is ruled by "
        "values that the rungs rarely or never saw; let --depth find the ladder, or run longer"
    ]
