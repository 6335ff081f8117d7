"""Measured work: the histograms, Crooks' relation, and the runs' distributions over them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..reporting.plots.style import BLUE, GREY, RED, literal, panels, styled, symbols
from .checks import CrooksFit

_LOOKS = {"forward": (1, BLUE, "$P_F(W)$"), "reverse": (-1, RED, "$P_R(-W)$")}


@dataclass
class Overlay:
    """A run's distribution of the dissipated work, in kT."""

    name: str
    direction: str
    work: np.ndarray
    p: np.ndarray


@styled
def measured(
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
