"""How many pulls an experiment needs, as a table, a figure and entries of the summary."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ..gluing.pulls import Pulls
from .plots.style import BLUE, GREY, RED, fixed_panels, save, styled
from .tables import write_csv


def pulls_columns(pulls: Pulls) -> dict[str, np.ndarray | None]:
    """The columns of pulls.csv. Numbers of pulls can exceed a float, so they are logarithms."""
    columns: dict[str, np.ndarray | None] = {"log10_pulls": pulls.log10_pulls}
    for name, curve in pulls.curves.items():
        for part in ("bias", "error", "rms"):
            columns[f"{name}_{part}_kt"] = getattr(curve, part, None)
    return columns


def pulls_text(log10_pulls: float) -> str:
    if log10_pulls >= 4:
        return f"10^{log10_pulls:.1f}"
    return f"{float(f'{10**log10_pulls:.2g}'):,.0f}"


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


def write_pulls(pulls: Pulls, folder: Path) -> None:
    """Write pulls.csv, .png and .pdf, if either curve is known."""
    if len(pulls.log10_pulls):
        write_csv(folder / "pulls.csv", pulls_columns(pulls))
        save(pulls_figure(pulls), folder / "pulls")
