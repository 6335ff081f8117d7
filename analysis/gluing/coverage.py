"""Say which range of W some rows cover, and how far down in P they go."""

from collections.abc import Container

import numpy as np

# A stretch without rows is named if it is this share of the range, and wider than so many usual
# steps. Smaller ones are common where a tail thins out.
GAP_SHARE, GAP_STEPS = 0.1, 4
VALLEY = 1.0  # decades below both ends; less can come from noise, or from bins of unequal width


def coverage_text(
    work: np.ndarray, log10_p: np.ndarray, widths: np.ndarray, limited: Container[str]
) -> str:
    """The depth of a `limited` side is left out, as its warning names it."""
    order = np.argsort(work)
    work, log10_p, widths = work[order], log10_p[order], widths[order]
    text = f"for W from {work[0]:.5g} to {work[-1]:.5g}"
    steps = np.diff(work)
    if len(steps):
        gaps = steps - (widths[1:] + widths[:-1]) / 2
        if gaps[i := gaps.argmax()] > max(GAP_SHARE * np.ptp(work), GAP_STEPS * np.median(steps)):
            low, high = work[i] + widths[i] / 2, work[i + 1] - widths[i + 1] / 2
            text += f" (but not between {low:.5g} and {high:.5g})"
    depths = [
        f"10^{log10_p[end]:.1f} at {side} W"
        for side, end in (("low", 0), ("high", -1))
        if side not in limited
    ]
    if log10_p[lowest := log10_p.argmin()] < log10_p[[0, -1]].min() - VALLEY:
        depths = [f"10^{log10_p[lowest]:.1f} in a valley at W = {work[lowest]:.5g}"]
    return f"{text}, down to {' and '.join(depths)}" if depths else text
