"""A hairpin's structure, its free-energy landscape and its force-extension curve."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zipper_mpi.models.hairpin.model import HairpinModel, molecule_title
from zipper_mpi.models.hairpin.molecule import solve
from zipper_mpi.models.hairpin.structure import WOBBLES, Stem

from ..theory.hairpin import Equilibrium, equilibrium
from .style import BLUE, GREY, RED, panels, styled

SIDE = 1j  # from the stem's axis to its 5' side
LONGEST_TAIL = 6  # bases drawn of each; the rest are counted
LARGEST_UNIT = 0.17  # inches
SMALLEST_LETTER = 3.0  # points; smaller bases are drawn as dots


@styled
def landscape(model: HairpinModel) -> Figure:
    """The structure, and below it the free energy without force and at F_1/2."""
    picture, title = equilibrium(model.pull), molecule_title(model.physics())
    figure = Figure(layout="constrained")
    grid = figure.add_gridspec(2, 2)
    strand, unloaded, loaded = map(figure.add_subplot, (grid[0, :], grid[1, 0], grid[1, 1]))
    height = draw_structure(strand, model.physics()["hairpin"], model.stem, 6.4, 2.0)
    grid.set_height_ratios([height, 2.0])
    figure.set_size_inches(6.8, 2.9 + height)
    table = picture.landscape
    unloaded.plot(table["open_pairs"], table["g_at_zero_force_kt"], "o-", color=BLUE)
    unloaded.set(xlabel="open pairs $n$", ylabel="free energy / $kT$")
    unloaded.set_title(rf"without force: $\Delta G = {picture.delta_g_kt:.1f}\,kT$")
    unloaded.locator_params(axis="x", integer=True)
    loaded.plot(table["extension_nm"], table["g_at_f_half_kt"], "o-", color=RED)
    loaded.set(xlabel="extension / nm", ylabel="free energy / $kT$")
    loaded.set_title(
        rf"at $F_{{1/2}} = {picture.f_half_pn:.1f}$ pN: $\Delta x = {picture.delta_x_nm:.1f}$ nm"
    )
    figure.suptitle(title, fontsize="medium")
    return figure


@styled
def force_extension(picture: Equilibrium, title: str) -> Figure:
    """Force against extension, or against the trap's position if there is a trap."""
    figure, axes = panels(4.2, 3)
    table, trap = picture.force_extension, "trap_nm" in picture.force_extension
    for state, dashes in (("closed", "--"), ("open", ":")):
        x = table["trap_nm" if trap else f"extension_{state}_nm"]
        y = table[f"force_{state}_pn" if trap else "force_pn"]
        axes.plot(x, y, dashes, color=GREY, label=state)
    x = table["trap_nm" if trap else "extension_nm"]
    axes.plot(x, table["force_pn"], color=BLUE, label="mean in equilibrium")
    axes.set(xlabel=f"{'trap position' if trap else 'extension'} / nm", ylabel="force / pN")
    if trap:  # in a stiff one, the closed hairpin would feel a force far off the scale
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.5 * table["force_pn"].max()))
    axes.set_title(title)
    axes.legend(loc="best")
    return figure


def draw_structure(axes: Axes, letters: str, stem: Stem, width: float, height: float) -> float:
    """Draw within this width and height in inches, and return the height that it takes."""
    points, pairs = layout(stem), stem.pairs
    shown = range(len(letters))[max(pairs[0][0] - LONGEST_TAIL, 0) : pairs[0][1] + LONGEST_TAIL + 1]
    x, y = points[shown].real, points[shown].imag
    left, right, low, high = x.min() - 4, x.max() + 1, y.min() - 1, y.max() + 1
    unit = min(LARGEST_UNIT, width / (right - left), height / (high - low))
    size = 0.7 * 72 * unit  # of a letter, in points

    axes.plot(x, y, color=GREY, linewidth=0.5)
    for i, j in pairs:
        wobble = letters[i] + letters[j] in WOBBLES
        look = {"color": RED, "linestyle": (0, (1, 1))} if wobble else {"color": BLUE}
        axes.plot(points[[i, j]].real, points[[i, j]].imag, linewidth=size / 6, **look)
    axes.plot(x, y, "o", color="white" if size >= SMALLEST_LETTER else GREY, markersize=1.1 * size)
    if size >= SMALLEST_LETTER:
        for place, at in zip(shown, points[shown], strict=True):
            axes.text(
                at.real, at.imag, letters[place], size=size, ha="center", va="center_baseline"
            )
    for end, hidden, at in (("5", shown[0], 0), ("3", len(letters) - 1 - shown[-1], -1)):
        name = f"{end}′" + (f" +{hidden}" if hidden else "")
        axes.text(x[at] - 0.8, y[at], name, size=max(size, 5), ha="right", va="center_baseline")
    axes.set(xlim=(left, right), ylim=(low, high), aspect="equal")
    axes.set_axis_off()
    return max(unit * (high - low), 0.4)


def layout(stem: Stem) -> np.ndarray:
    """The place of each base, as a complex number. Neighbouring bases lie one unit apart.

    The stem is a ladder from the pulled ends on the left to the loop. Unpaired bases bulge outward,
    and the tails run on to the left.
    """
    points, pairs = np.zeros(len(stem.dots), complex), stem.pairs
    first, last = pairs[0]
    points[: first + 1] = np.arange(-first, 1) + SIDE
    points[last:] = -np.arange(len(points) - last) - SIDE
    for (i, j), (k, m) in pairwise(pairs):
        fewer, more = sorted([k - i, j - m])
        # Wide enough that the longer side stays flatter than a half circle, clear of the next.
        step = 1 if more == 1 else max(0.85 * fewer, 0.8 * more)
        points[i : k + 1] = _arc(points[i], points[i] + step, k - i)
        points[m : j + 1] = _arc(points[j] + step, points[j], j - m)
    i, j = pairs[-1]
    points[i : j + 1] = _arc(points[i], points[j], j - i)
    return points


def _arc(start: complex, end: complex, links: int) -> np.ndarray:
    """Links of unit length along a circle, clockwise; or a straight line if they do not reach."""
    chord = abs(end - start)
    if links <= chord:
        return np.linspace(start, end, links + 1)
    # If the links turn by this share of a full circle, they span sin(pi s) / sin(pi s / links).
    share = solve(lambda s: -np.sin(np.pi * s) / np.sin(np.pi * s / links), np.array(-chord))
    path = np.append(0, np.exp(-2j * np.pi * share * np.arange(links) / links).cumsum())
    return start + path * (end - start) / path[-1]
