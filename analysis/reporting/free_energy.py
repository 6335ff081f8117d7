"""Figures about Delta F: Crooks' relation in runs and in measured pulls, and the pulls needed."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ..result import Analysis
from ..reweighting.free_energy import Pulls
from ..verdict.crooks import Crooks
from ..verdict.measured import CrooksFit
from .distributions import draw_points, draw_residuals, exact_curve
from .style import BLUE, COLOURS, GREY, RED, fixed_panels, literal, panels, styled, symbols
from .text import pulls_text

_LOOKS = {"forward": (1, BLUE, "$P_F(W)$"), "reverse": (-1, RED, "$P_R(-W)$")}


@styled
def crooks_figure(forward: Analysis, reverse: Analysis, result: Crooks) -> Figure:
    figure, (both, ratio, rest) = panels(4.8, 5.6, nrows=3, sharex=True, height_ratios=[3, 2, 1.4])
    for i, (analysis, label) in enumerate(((forward, "$P_F(W)$"), (reverse, "$P_R(-W)$"))):
        one = analysis.distribution
        work = one.work * (1 - 2 * i)
        draw_points(both, work, one, 60, symbols(i) | {"label": label})
        if (exact := exact_curve(one)) is not None:
            both.plot(work, exact, color=COLOURS[i], lw=0.7)
    delta_f, error = result.summary["delta_f"], result.summary["delta_f_err"]
    label = (
        rf"$\Delta F = {delta_f:.6g} \pm {np.format_float_positional(error, 2, fractional=False)}$"
    )
    both.axvline(delta_f, color=GREY, linestyle=":", label=label)
    both.set(ylabel=r"$\log_{10} P$", title=forward.labels.title)
    both.legend(loc="best", frameon=True, edgecolor="none", framealpha=1)  # it may cross the line
    line, some = (result.work - delta_f) / result.temperature, len(result.work) // 50 + 1
    ratio.plot(result.work[::some], result.log_ratio[::some], label="simulation", **symbols(0))
    ratio.plot(result.work, line, color="black", lw=0.8, label=r"$(W - \Delta F) / T$")
    ratio.set_ylabel(r"$\ln [P_F(W) / P_R(-W)]$")
    ratio.legend(loc="upper left")
    draw_residuals(rest, result.work, result.log_ratio - line, result.log_ratio_err)
    rest.set(xlabel=f"{forward.labels.work} of the forward pull", ylabel="difference")
    return figure


@styled
def pulls_figure(pulls: Pulls) -> Figure:
    figure, axes = fixed_panels(4.2, 3.0, 1, 1, top=0.1)
    x = pulls.log10_pulls
    for (name, curve), colour in zip(pulls.curves.items(), (BLUE, RED), strict=True):
        if curve is None:
            continue
        needed = pulls_text(curve.log10_needed).replace("10^", "10^{").replace(",", r"\,")
        needed = f"${needed}{'}' * ('{' in needed)}$" + (
            " each way" if name == "bennett" else " pull" + "s" * (needed != "1")
        )
        along, rms = x, curve.rms
        if curve.log10_needed > 2:  # the rows may then lie decades apart
            place = np.searchsorted(x, curve.log10_needed)
            along, rms = np.insert(x, place, curve.log10_needed), np.insert(rms, place, 1)
        axes.plot(along, rms, color=colour, label=f"{name.title()}: 1 kT with {needed}")
        if name == "jarzynski":
            axes.plot(x, curve.bias, "--", color=colour, label="its bias")
    axes.axhline(1, color=GREY, linestyle=":", lw=0.8)
    axes.set(xlabel="pulls", ylabel=r"rms error of $\Delta F$, in $kT$", yscale="log")
    largest = max(curve.rms[0] for curve in pulls.curves.values() if curve)
    axes.set_ylim(min(0.03, largest / 30) or 0.03, 4 * max(largest, 1))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"$10^{{{n:.0f}}}$"))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.legend(loc="upper right")
    return figure


@dataclass
class Overlay:
    """A run's distribution of the dissipated work, in kT."""

    name: str
    direction: str
    work: np.ndarray
    p: np.ndarray


@styled
def measured_figure(
    dissipated: dict[str, np.ndarray],
    overlays: list[Overlay],
    ratio: dict[str, np.ndarray],
    fit: CrooksFit | None,
    title: str,
) -> Figure:
    """`dissipated` has each direction's work less its Delta F, and `ratio` the log-ratio's bins."""
    rows = 2 if fit and len(ratio["ln_ratio"]) else 1
    figure, axes = panels(4.8, 1.2 + 1.9 * rows, nrows=rows, sharex=True, squeeze=False)
    top, bottom = axes[0, 0], axes[-1, 0]
    for direction, work in dissipated.items():
        sign, colour, label = _LOOKS[direction]
        bins = int(np.clip(1.2 * np.sqrt(len(work)), 3, 60))
        label += f", {len(work):,} pulls"
        top.hist(sign * work, bins, density=True, color=colour, alpha=0.4, label=label)
    for i, overlay in enumerate(overlays):
        earlier = sum(other.direction == overlay.direction for other in overlays[:i])
        _draw_overlay(top, overlay, ("-", "--", "-.", ":")[earlier % 4])
    top.axvline(0, ymax=0.8, color=GREY, linestyle=":")
    top.set(ylabel="density", title=title, ylim=(0, 1.3 * top.get_ylim()[1]))
    top.legend(loc="upper left", ncols=2)
    if fit and rows == 2:
        x = ratio["W_minus_delta_f_kt"]
        bottom.errorbar(x, ratio["ln_ratio"], ratio["ln_ratio_err"], label="pulls", **symbols(0))
        ends = np.array([x[0], x[-1]]) + np.array([-0.2, 0.2]) * (np.ptp(x) or 1)
        bottom.plot(ends, ends, color="black", lw=0.8, label="Crooks' relation, slope 1")
        label = rf"fitted slope ${fit.slope:.2f} \pm {fit.slope_err:.2f}$"
        bottom.legend(loc="upper left", title=label, alignment="left")
        bottom.set_ylabel(r"$\ln [P_F(W) / P_R(-W)]$")
    bottom.set_xlabel(r"$(W - \Delta F) / kT$")
    return figure


def _draw_overlay(axes: Axes, overlay: Overlay, style: str) -> None:
    """Rows may be lattice values or bins of any width, so the density comes from their sums."""
    sign, colour, _ = _LOOKS[overlay.direction]
    work, summed = overlay.work, overlay.p.cumsum()
    first, last = np.searchsorted(summed, [2e-4, 1 - 2e-4]).clip(max=len(work) - 1)
    middles = (work[1:] + work[:-1]) / 2
    outer = (2 * work[[0, -1]] - middles[[0, -1]]) if len(middles) else work[0] + [-0.5, 0.5]
    edges = np.concatenate([outer[:1], middles, outer[1:]])
    some = np.arange(first, last + 2, (last - first) // 30 + 1)
    density = np.diff(np.append(0, summed)[some]) / np.diff(edges[some])
    centres = sign * (edges[some][1:] + edges[some][:-1]) / 2
    axes.plot(centres, density, color=colour, linestyle=style, label=literal(overlay.name))
