"""A hairpin's equilibrium picture."""

from matplotlib.figure import Figure

from zipper_mpi.models.hairpin.model import HairpinModel, molecule_title

from ...theory.hairpin import Equilibrium, equilibrium
from .hairpin_structure import draw_structure
from .style import BLUE, GREY, RED, panels, styled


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
