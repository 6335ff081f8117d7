"""A run's samples in a few words, for the console and the verdict."""

import numpy as np

from ..numerics.autocorrelation import integrated_time
from .samples import Samples, theta_text


def progress_text(run: Samples) -> str:
    counted = f"with {run.count:,} of {run.samples_wanted:,} samples a rung"
    return f"in the search, where {run.reach}" if run.reach else counted


def ladder_text(run: Samples) -> str:
    copies = f", {run.ladders} times side by side" * (run.ladders > 1)
    if windows := sum(rung.bias.curvature > 0 for rung in run.rungs):
        return f"{len(run.rungs)} rungs, {windows} of them windows{copies}"
    first, last = (theta_text(run.rungs[end].bias.tilt / run.unit) for end in (0, -1))
    return f"{len(run.rungs)} rungs, theta from {first} to {last}{copies}"


def ladder_warnings(run: Samples) -> list[str]:
    return list(filter(None, [*run.notes, *run.ends.notes, unmet_text(run)]))


def unmet_text(run: Samples) -> str:
    """A warning about the rungs that did not reach equilibrium, or ""."""
    names = [run.bias_name(rung.bias) for rung in run.rungs if not rung.met]
    listed = ", ".join(names[:6]) + (" and others" if len(names) > 6 else "")
    advice = "take them out of --theta-file, or let --depth find the ladder"
    return f"random and extreme starts did not meet at theta = {listed}; {advice}" if names else ""


def health(run: Samples) -> list[str]:
    """Of the samples so far, in a few lines."""
    if not run.count:
        return []
    # The latest samples tell the autocorrelation time well enough, at a cost that does not grow.
    taus = [integrated_time(rung.samples[:: run.ladders][-4000:]) for rung in run.rungs]
    sizes = [len(rung.samples) for rung in run.rungs]
    effective = np.divide(sizes, taus)
    lines = [
        f"Effective samples: about {np.median(effective):,.0f} a rung, "
        f"{effective.min():,.0f} on the slowest, of {sizes[effective.argmin()]:,}"
    ]
    if len(rates := run.swap_rates[np.isfinite(run.swap_rates)]):
        lines += [
            f"Swap rates: {rates.min():.0%} to {rates.max():.0%}, median {np.median(rates):.0%}",
            f"Round trips: {run.trips.round_trips.sum():,} by {len(run.trips.heading)} replicas",
        ]
    return [*lines, *filter(None, [kept_text(run)])]


def kept_text(run: Samples) -> str:
    """A note if the size limit has left fewer states than were wanted, or ""."""
    size = max((rung.kept[:1].nbytes for rung in run.rungs), default=0)
    wanted = min(run.states_wanted, run.count) * len(run.rungs)
    if not run.complete or wanted * size <= run.kept_bytes:
        return ""
    kept, limit = sum(len(rung.kept) for rung in run.rungs), f"{run.kept_bytes / 1e6:g} MB"
    return f"{kept:,} states were kept, not {wanted:,}: the limit is {limit}"
