"""Bring the groups of an older run file up to date, in memory. The next checkpoint writes them."""

import math
from typing import Any

import numpy as np

from ..numerics.bias import Bias, bias_rows

Groups = dict[str, dict[str, Any]]


def from_format_1(groups: Groups, unit: float) -> None:
    """Format 1 had only tilts, no --error, no kept states, and fewer moves for a user's model."""
    ladder, none = groups["ladder"], np.zeros(0, np.int64)
    ladder["windows"] = bias_rows(ladder["inverse_theta"])[:, 1:]
    groups["warmup"]["windowed"] = False
    ended = [note for note in groups["warmup"]["notes"].splitlines() if "seems to end" in note]
    words = ("towards low", "towards high")[:: 1 if unit > 0 else -1]
    closed = np.array([any(note.startswith(word) for note in ended) for word in words])
    groups["ends"] = {"closed": closed, "valid": np.array([-math.inf, math.inf])}
    groups["goal"] = {"error": 0.0, "most_samples": 0, "reached": math.inf, "shortfall": ""}
    groups["kept"] = {"wanted": 100, "states": none, "rounds": none, "rungs": none}
    groups["kept"] |= {"names": "[]", "observed": none}
    walks = [name for name in groups if "walk" in name]
    for name in walks:
        groups[name]["valley"] = False
    if "model" in groups["parameters"] and "restart" in groups:
        restart, n = groups["restart"], groups["parameters"]["n_random"]
        restart["tunings"] = np.array([_function_tuning(old, n) for old in restart["tunings"]])
        if not len(ladder["inverse_theta"]):  # with no ladder yet, the search starts again
            for name in walks:
                del groups[name]


def _function_tuning(old: np.ndarray, n: int) -> np.ndarray:
    from ..models.function import layout  # only now, as it loads numba

    tilt, count, size, redraws, shifts = old[:5]
    new = layout.fresh_tuning(n)
    named = layout.parts(new, n)
    named.bias[:], named.shares[:] = Bias(tilt), 0
    named.shares[[layout.REDRAW, layout.SHIFT, layout.NUDGE]] = (
        redraws,
        shifts,
        1 - redraws - shifts,
    )
    named.scales[[layout.REDRAW, layout.SHIFT]] = count, 0.75 * size
    named.centres[0], named.widths[0] = old[5:].reshape(2, n)
    return new
