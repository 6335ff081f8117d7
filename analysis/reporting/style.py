"""One look for all figures: a journal's column wide, in Okabe and Ito's colour-safe palette."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zipper_mpi.text.files import write_file

BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
GREY = "#777777"
MARKERS = "os^Dv<"
Look = dict[str, Any]  # keywords for matplotlib, whose types differ from key to key
Draw = TypeVar("Draw", bound=Callable[..., object])
COLUMN = 3.4  # inches
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,
    "text.usetex": False,
}


def styled(function: Draw) -> Draw:
    """Apply the look while the function runs, and leave a notebook's own settings alone."""

    @wraps(function)
    def wrapper(*arguments: object, **keywords: object) -> object:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # from users' file names
            return function(*arguments, **keywords)

    return cast(Draw, wrapper)


def panels(width: float = COLUMN, height: float = 2.6, **grid: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(**grid)


def fixed_panels(
    width: float, height: float, rows: int, columns: int, top: float
) -> tuple[Figure, Any]:
    """Panels with margins in inches: solving for a layout takes longer than drawing it."""
    figure = Figure(figsize=(width, height))
    grid = figure.subplots(rows, columns)
    figure.subplots_adjust(0.65 / width, 0.45 / height, 0.98, 1 - top / height, 0.26, 0.5)
    return figure, grid


def symbols(index: int) -> Look:
    """Open symbols that differ in shape as well as in colour."""
    colour, marker = COLOURS[index % 6], MARKERS[(index + index // 6) % 6]
    return {"color": colour, "marker": marker, "linestyle": "none", "markerfacecolor": "none"}


def spaced(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Indices of about `count` points, evenly spread along a curve, both ends included."""
    # The length is measured on chords, or the noise of many close points would add to it.
    ends = np.linspace(0, len(x) - 1, min(len(x), 10 * count)).astype(int)
    chords = np.hypot(*(np.diff(v[ends], prepend=v[0]) / (np.ptp(v) or 1) for v in (x, y)))
    along = np.interp(np.arange(len(x)), ends, chords.cumsum())
    return np.unique(np.searchsorted(along, np.linspace(0, along[-1], count)).clip(0, len(x) - 1))


def fit_work_axis(axes: Axes, work: np.ndarray) -> None:
    """Give W a logarithmic axis if it spans decades, on one side of 0 or on both."""
    sizes = np.abs(work)
    if np.median(sizes) > sizes.max() / 10:
        return
    if work.min() > 0 and work.max() > 300 * work.min():
        axes.set_xscale("log")
    elif 0 < 1000 * (core := np.quantile(sizes, 0.1)) < sizes.max():
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(core)))
        axes.locator_params("x", numticks=7)


def literal(text: str) -> str:
    """A user's text, escaped: matplotlib reads $ as mathematics, and hides labels like _this."""
    return (" " * text.startswith("_") + text).replace("$", r"\$")


@styled
def save(figure: Figure, stem: Path) -> None:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=300 if figure.get_figwidth() < 6 else 170)
    write_file(Path(f"{stem}.png"), png.getvalue())
    figure.set_layout_engine("none")  # the layout is done, and takes most of the time
    figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    write_file(Path(f"{stem}.pdf"), pdf.getvalue())
