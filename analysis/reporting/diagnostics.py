"""One page that shows whether a run can be trusted."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zipper_mpi.engine.samples import Samples, theta_text

from ..result import Analysis
from ..verdict.rungs import THIN
from .style import BLUE, COLOURS, GREY, RED, fit_work_axis, fixed_panels, literal, styled


@styled
def page(analysis: Analysis) -> Figure:
    rungs, runs = analysis.rungs, analysis.runs
    timed = rungs[0].counts is None
    result = analysis.distribution
    lines = [
        *textwrap.wrap(result.verdict, 130),
        *(textwrap.shorten(text, 130) for text in result.warnings[:3]),
    ]
    top = 0.55 + 0.125 * len(lines)  # in inches
    figure, grid = fixed_panels(7.2, top + (7.45 if runs else 3.65), 4 if runs else 2, 2, top=top)
    (histograms, overlap), (correlation, means), *rest = grid
    unit = analysis.unit
    for i, rung in list(enumerate(rungs))[:: len(rungs) // 300 + 1]:
        whole = np.all(rung.values[:50] == np.rint(rung.values[:50]))
        low, high = rung.values.min(), rung.values.max()
        width = np.ceil((high - low + 1) / 30) if whole else (high - low) / 29 or 1.0
        edges = low + width * (np.arange(32) - 0.5 / (width if whole else 1))
        shares = np.histogram(rung.values, edges, weights=rung.counts)[0] * 1.0
        shares[shares == 0] = np.nan
        centres = (edges[1:] + edges[:-1]) / 2 * unit
        histograms.plot(centres, shares / np.nanmax(shares), color=COLOURS[i % 2], lw=0.5)
    histograms.set(xlabel="$W$", ylabel="counts / peak", title="Histogram of each rung")
    histograms.set_ylim(bottom=0)
    fit_work_axis(histograms, np.array([rung.mean * unit for rung in rungs]))

    order = "rung, from low to high $k$" if analysis.labels.lattice else "rung, in order"
    overlap.plot(np.arange(len(analysis.overlap)) + 0.5, analysis.overlap, ".", color=BLUE)
    overlap.axhline(THIN, color=RED, linestyle="--", lw=0.8, label="least allowed")
    overlap.legend(loc="lower right", borderaxespad=0.7)
    overlap.set(xlabel=order, ylabel="overlap", ylim=(0, 1.05), title="Overlap of neighbours")
    if timed:
        correlation.plot([rung.tau for rung in rungs], ".", color=BLUE)
        if runs:
            correlation.axhline(2, color=RED, linestyle="--", lw=0.8, label="most intended")
            correlation.legend(loc="lower right")
        correlation.set_ylim(0, max(2.4, 1.1 * max(rung.tau for rung in rungs)))
    else:
        correlation.text(0.5, 0.5, "unknown for counts", ha="center", color=GREY)
    correlation.set(xlabel=order, ylabel=r"$\tau$ in samples", title="Autocorrelation time")
    centres, spreads = np.array([(rung.mean * unit, rung.spread * abs(unit)) for rung in rungs]).T
    means.errorbar(np.arange(len(rungs)), centres, spreads, fmt=".", color=BLUE, elinewidth=0.6)
    means.set(xlabel=order, ylabel="$W$", title="Mean and standard deviation")
    if runs:
        _swaps(runs, order, *rest[0])
        _meeting(runs[0], *rest[1])
    figure.suptitle(literal("\n".join(lines)), fontsize=7.5, color=RED if result.problems else "k")
    return figure


def _swaps(runs: list[Samples], order: str, rates: Axes, trips: Axes) -> None:
    for i, run in enumerate(runs):
        colour = COLOURS[i % 6]
        rates.plot(np.arange(len(run.swap_rates)) + 0.5, run.swap_rates, ".", color=colour)
        trips.plot(run.trips.round_trips, ".", color=colour)
    rates.set(xlabel=order, ylabel="accepted share", ylim=(0, 1.05), title="Swap rates")
    total = sum(run.trips.round_trips.sum() for run in runs)
    trips.set(xlabel="replica", ylabel="round trips", title=f"Round trips: {total:,} in all")
    trips.set_ylim(-0.2, max(run.trips.round_trips.max(initial=0) for run in runs) * 1.1 + 1)


def _meeting(run: Samples, *pair: Axes) -> None:
    """The three starts at the two ends of the ladder."""
    met = sum(rung.met for rung in run.rungs)
    for axes, rung in zip(pair, (run.rungs[0], run.rungs[-1]), strict=True):
        looks = zip(
            ("one extreme", "random", "other extreme"), ("-", ":", "--"), COLOURS, strict=False
        )
        for trace, (label, line, colour) in zip(rung.meeting, looks, strict=True):
            axes.plot(trace * run.unit, line, color=colour, label=label)
        for number, drawn in enumerate(axes.lines if run.windowed else ()):
            drawn.set_label(f"stretch {number + 1} of the search")
        theta = theta_text(rung.bias.tilt / run.unit).replace("inf", r"\infty")
        title = rf"Starts at $\theta = {theta}$ (met on {met} of {len(run.rungs)} rungs)"
        axes.set(xlabel="% of each start's samples", ylabel="$W$", title=title)
    pair[0].legend(loc="best")
