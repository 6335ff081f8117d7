"""The distribution of one run or of several, beside the exact curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Analysis
from ..reweighting.distribution import Distribution
from .style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    SKY,
    Look,
    fit_work_axis,
    literal,
    panels,
    spaced,
    styled,
    symbols,
)

MOST_DOTS = 8000  # more only darken the same pixels
DIRECT_BINS, FEWEST_DIRECT = 12, 4  # of the audit's histogram, and the calls in a bin that is drawn


def curve_of(result: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """What to plot and its error: the density where there is one."""
    if result.log10_density is None or result.log10_density_err is None:
        return result.log10_p, result.log10_p_err
    return result.log10_density, result.log10_density_err


def exact_curve(result: Distribution) -> np.ndarray | None:
    """The exact values, shifted by what turns each row's probability into `curve_of`."""
    if result.log10_p_exact is None:
        return None
    return result.log10_p_exact + (curve_of(result)[0] - result.log10_p)


def draw_points(axes: Axes, x: np.ndarray, result: Distribution, count: int, look: Look) -> None:
    """About `count` trusted points with their error bars, and grey crosses for the rest.

    Provisional points take the place of trusted ones. They are pale, and the legend names them.
    """
    if not len(x):
        return
    (y, error), trusted = curve_of(result), result.trusted | result.provisional
    # An untrusted row among trusted ones merely has few counts, so it gets no cross.
    near = np.convolve(trusted, np.ones(2 * (len(x) // count // 2) + 1), "same") > 0
    near &= result.inside
    grey: Look = {"marker": "x", "ls": "none", "color": GREY, "alpha": 0.6}
    grey |= {"label": "not trusted"} if look.get("label") == "simulation" else {}
    if result.from_search:
        look = look | {"alpha": 0.45, "label": f"{look.get('label', '')} (provisional)"}
    for which, style, most in (
        (trusted, look, count),
        (~near, grey, count // 4 if trusted.any() else count),
    ):
        if len(rows := np.flatnonzero(which & np.isfinite(y))):
            places = axes.xaxis.get_transform().transform(x[rows])
            rows = rows[spaced(places, y[rows], most)] if len(rows) > most else rows
            axes.errorbar(x[rows], y[rows], error[rows], elinewidth=0.6, **style)


def _draw_direct(axes: Axes, result: Distribution, work: np.ndarray) -> None:
    """A histogram of the model's direct calls, in bins that look equally wide on the axis."""
    order = np.argsort(result.work)
    x, sizes = result.work[order], np.ones(len(order))
    edges = np.r_[x[0], x] / 2 + np.r_[x, x[-1]] / 2
    if result.work_low is not None and result.work_high is not None:
        edges = np.r_[result.work_low[order], result.work_high.max()]
        if result.log10_density is not None:
            sizes = (result.work_high - result.work_low)[order]
    counts = np.histogram(work, edges)[0]
    if not counts.any():
        return
    first, last = np.flatnonzero(counts)[[0, -1]]
    x, sizes, counts = np.array([x, sizes, counts])[:, first : last + 1]
    places = axes.xaxis.get_transform().transform(x)
    groups = np.digitize(places, np.linspace(places[0], places[-1], DIRECT_BINS + 1)[1:-1])
    sums = np.array([np.bincount(groups, column) for column in (counts, x * sizes, sizes)])
    calls, moments, widths = sums[:, (sums[0] >= FEWEST_DIRECT) & (sums[2] > 0)]
    look: Look = {"marker": "D", "ms": 2.5, "mew": 0, "ls": "none", "color": RED, "zorder": 4}
    y, error = np.log10(calls / len(work) / widths), np.log10(np.e) / np.sqrt(calls)
    axes.errorbar(moments / widths, y, error, elinewidth=0.6, label="direct calls", **look)


def _dots(count: int) -> Look:
    """Dots that are smaller the more there are."""
    size = np.clip(100 / np.sqrt(count + 1), 0.6, 4)
    return {"marker": ".", "ls": "none", "color": BLUE, "ms": size, "mew": 0, "rasterized": True}


def draw_residuals(axes: Axes, x: np.ndarray, residuals: np.ndarray, error: np.ndarray) -> None:
    known = np.flatnonzero(np.isfinite(residuals + error))
    known = known[:: len(known) // MOST_DOTS + 1]
    x, residuals, error = x[known], residuals[known], error[known]
    band: Look = {"color": SKY, "alpha": 0.4, "lw": 0, "rasterized": True}
    axes.fill_between(x, -error, error, label="one standard error", **band)
    axes.plot(x, residuals, **_dots(len(x)))
    axes.axhline(0, color=GREY, lw=0.6)
    if len(x):
        reach = np.quantile(np.maximum(np.abs(residuals), error), 0.8) * 3.5 + 1e-9
        axes.set_ylim(-reach, reach)
    axes.legend(loc="upper center", borderaxespad=0.2)


@styled
def overlay(analysis: Analysis) -> Figure:
    """The distribution, and below it the residuals, or the errors where no exact curve exists."""
    result, labels = analysis.distribution, analysis.labels
    figure, (top, bottom) = panels(4.8, 4.2, nrows=2, sharex=True, height_ratios=[3, 1.2])
    x = result.k if labels.lattice and result.k is not None else result.work
    y, error = curve_of(result)
    if not labels.lattice:
        fit_work_axis(top, x)
    draw_points(top, x, result, 64, symbols(0) | {"label": "simulation", "zorder": 3})
    if len(analysis.direct) and len(x):
        _draw_direct(top, result, analysis.direct)
    if (exact := exact_curve(result)) is not None:
        top.plot(
            x, exact, color="black", lw=0.8, label="exact" + ", finite $N$" * bool(labels.lattice)
        )
    top.set_ylim(top.get_ylim())
    if result.log10_p_residue is not None:
        top.plot(x, result.log10_p_residue, "--", color=RED, label=r"residue sum, $N \to \infty$")
    scale = analysis.unit if x is result.k else 1.0
    for number, limit in enumerate(filter(np.isfinite, result.valid)):
        label = None if number else "limit of validity"
        top.axvline(limit / scale, color=RED, linestyle=":", lw=0.8, label=label)
    if top.get_legend_handles_labels()[0]:
        top.legend(loc="best")
    top.set_title(labels.title or literal(labels.name))
    if labels.lattice:
        unit = analysis.unit
        upper = top.secondary_xaxis("top", functions=(lambda k: k * unit, lambda w: w / unit))
        upper.set_xlabel(labels.work)
    elif np.isfinite(theta := analysis.details.get("at_theta", np.inf)):
        top.set_title(rf"reweighted to $\theta = {theta:g}$")
    quantity = "P(k)" if labels.lattice else "P(W)" if result.log10_density is None else "p(W)"
    floating = not (analysis.mbar and analysis.mbar.covers(analysis.at_tilt))
    remarks = " (density)" * (quantity == "p(W)") + " + constant" * floating
    top.set_ylabel(rf"$\log_{{10}} {quantity}$" + remarks)
    if result.problems:
        top.text(0.5, 0.04, "fails its checks", color=RED, ha="center", transform=top.transAxes)

    if exact is None:
        bottom.semilogy(x, np.maximum(error, 1e-12), **_dots(len(x)))
        decades = np.log10(bottom.get_ylim())
        bottom.set_ylim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
        bottom.tick_params(which="minor", labelleft=False)
        bottom.set_ylabel("standard error")
    else:
        draw_residuals(bottom, x, y - exact, error)
        bottom.set_ylabel("sim. $-$ exact")
    bottom.set_xlabel(labels.lattice or labels.work)
    return figure


@styled
def force_extension(analysis: Analysis) -> Figure:
    figure, axes = panels(4.2, 3)
    forces, mean, spread = analysis.force_extension.values()
    band = np.clip([mean - spread, mean + spread], 0, None)
    axes.fill_between(forces, *band, color=SKY, alpha=0.4, lw=0, label="one standard deviation")
    axes.plot(forces, mean, color=BLUE, label=r"$\langle L \rangle$ in equilibrium")
    axes.set(xlabel="force $f$", ylabel="free length $L$", title=analysis.labels.title)
    axes.legend(loc="upper left")
    return figure


@styled
def joint(analyses: dict[str, Analysis]) -> Figure:
    figure, axes = panels(4.8, 3.4)
    if len(work := np.concatenate([one.distribution.work for one in analyses.values()])):
        fit_work_axis(axes, work)
    for i, (name, analysis) in enumerate(analyses.items()):
        result, label = analysis.distribution, literal(analysis.labels.name or name)
        if not (result.trusted | result.provisional).any():
            axes.plot([], [], "x", color=GREY, label=f"{label}: not trusted")
        draw_points(axes, result.work, result, 50, symbols(i) | {"label": label})
        if (exact := exact_curve(result)) is not None:
            axes.plot(result.work, exact, color=COLOURS[i % 6], lw=0.7)
    dense = any(a.distribution.log10_density is not None for a in analyses.values())
    axes.set(xlabel="work $W$", ylabel=r"$\log_{10} P(W)$" + " (density if continuous)" * dense)
    if any(a.distribution.log10_p_exact is not None for a in analyses.values()):
        axes.plot([], [], color=GREY, lw=0.7, label="exact")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best")
    return figure
