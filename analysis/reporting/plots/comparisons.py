"""Figures of several runs together."""

import numpy as np
from matplotlib.figure import Figure

from ...result import Analysis
from ...verdict.crooks import Crooks
from .distributions import draw_points, draw_residuals, exact_curve
from .style import COLOURS, GREY, fit_work_axis, literal, panels, styled, symbols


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


@styled
def crooks(forward: Analysis, reverse: Analysis, result: Crooks) -> Figure:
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
