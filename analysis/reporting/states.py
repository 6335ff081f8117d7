"""How the rare events happen."""

import numpy as np
from matplotlib.figure import Figure

from ..result import Analysis, Pushes
from ..reweighting.states import Conditional
from .style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    SKY,
    fit_work_axis,
    fixed_panels,
    literal,
    panels,
    styled,
    symbols,
)

_UNIFORM_WORDS = (
    r"Which entries are pushed, given $W$. A push is $\Phi^{-1}(\xi)$, in standard deviations.",
    "mean push: red towards 1, blue towards 0",
    "entry of xi",
    "push within one state",
)
_PLAIN_WORDS = "The entries of the states, given $W$", "mean value", "entry", "within one state"


@styled
def openings(analysis: Analysis) -> Figure:
    figure, grid = fixed_panels(6.4, 4.9, 2, 2, top=0.85)
    for axes, one in zip(grid.flat, analysis.openings, strict=False):
        control = np.arange(len(one.mean)) if one.control is None else one.control
        low, high = np.maximum(one.mean - one.spread, 0), one.mean + one.spread
        axes.plot(control, one.mean, color=BLUE, lw=0.8, label="mean of kept states")
        axes.fill_between(control, low, high, color=SKY, alpha=0.4, lw=0, label="their spread")
        if one.theory is not None:
            exact, sampled = one.theory
            label = r"exact, under the $\theta$ of this mean $W$"
            axes.plot(control, exact, "--", color="k", label=label)
            every, look = len(exact) // 25 + 1, symbols(1) | {"ms": 2.5}
            axes.plot(control[::every], sampled[::every], label="states, reweighted to it", **look)
        if high.max() < 1:  # a finer scale would magnify what a hundred states cannot show
            axes.set_ylim(-0.05, 1)
        along = "step" if one.control is None else analysis.labels.control
        axes.set(xlabel=along, ylabel="open length")
        axes.set_title(rf"$W \approx {one.work:.4g}$: {one.name}", y=1)
    for axes in grid.flat[len(analysis.openings) :]:
        axes.set_visible(False)
    lines = grid[0, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="upper center", bbox_to_anchor=(0.5, 0.93), ncols=4, columnspacing=1)
    figure.suptitle(analysis.labels.title, fontsize=8)
    return figure


@styled
def pushes(result: Pushes, work_label: str) -> Figure:
    figure, (top, bottom) = panels(5.4, 4.8, nrows=2, sharex=True, height_ratios=[3, 2])
    work, reach = result.work, max(1.0, np.abs(result.means).max())
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if result.uniform else {}
    title, bar, entry, within = _UNIFORM_WORDS if result.uniform else _PLAIN_WORDS
    edges = (
        np.r_[work[0], (work[1:] + work[:-1]) / 2, work[-1]]
        if len(work) > 1
        else work + np.array([-0.5, 0.5]) * (abs(work[0]) or 1)
    )
    rows = np.linspace(0, result.entries, result.means.shape[1] + 1) - 0.5
    mesh = top.pcolormesh(edges, rows, result.means.T, rasterized=True, **colours)
    figure.colorbar(mesh, ax=top, label=bar)
    top.set_ylabel(entry)
    fit_work_axis(top, work)
    top.yaxis.get_major_locator().set_params(integer=True)
    top.set_title(title)
    looks = zip(("highest entry", "average", "lowest entry"), (RED, GREY, BLUE), strict=True)
    for part, (label, colour) in enumerate(looks):
        mean, error = result.extremes.mean[:, part], result.extremes.error[:, part]
        bottom.errorbar(
            result.extremes.work, mean, error, color=colour, label=label, elinewidth=0.6
        )
    bottom.set(xlabel=work_label, ylabel=within)
    low, high = bottom.get_ylim()
    bottom.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    bottom.legend(loc="upper center", ncols=3)
    return figure


@styled
def observables(results: dict[str, Conditional], work_label: str) -> Figure:
    shown = list(results.items())[:12]
    figure, grid = panels(4.4, 0.8 + 1.6 * len(shown), nrows=len(shown), sharex=True, squeeze=False)
    for i, (axes, (name, one)) in enumerate(zip(grid[:, 0], shown, strict=True)):
        axes.errorbar(one.work, one.mean, one.error, fmt=".", color=COLOURS[i % 6], elinewidth=0.6)
        axes.set_ylabel(literal(name))
        fit_work_axis(axes, one.work)
    grid[0, 0].set_title("Mean given $W$, with one standard error")
    grid[-1, 0].set_xlabel(work_label)
    return figure
