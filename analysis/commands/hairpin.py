"""The equilibrium picture of a hairpin. Nothing is sampled."""

from zipper_mpi.models.hairpin.model import HairpinModel, molecule_title
from zipper_mpi.models.hairpin.strand import notes
from zipper_mpi.settings.flags import flags_of

from ..reporting.files import output_folder, remove_outdated
from ..reporting.plots import hairpin as draw
from ..reporting.plots.style import save
from ..reporting.tables import write_csv, write_json
from ..result import Summary
from ..sources.runs import PathLike
from ..theory.hairpin import equilibrium
from ..verdict.hairpin import strand_summary


def hairpin_equilibrium(
    hairpin: PathLike, output: PathLike | None = None, **flags: float | str
) -> Summary:
    """F_1/2, Delta x and Delta G of a strand, given as letters or as a FASTA file.

    The keywords are the sampler's flags for a hairpin, such as `celsius=23, salt=0.2`. Returns the
    content of summary.json. With an `output` folder, it writes that, the tables and the plots.
    """
    if unknown := flags.keys() - flags_of(*HairpinModel.FLAGS).keys():
        raise TypeError(
            f"hairpin_equilibrium() got an unexpected keyword argument {min(unknown)!r}"
        )
    model = HairpinModel.from_flags({"hairpin": hairpin, **flags})
    picture, physics, rate = equilibrium(model.pull), model.physics(), model.pull.attempt_rate
    summary = {name: value for name, value in vars(picture).items() if isinstance(value, float)}
    details = {
        "molecule": molecule_title(physics),
        "pairs": model.molecule.pairs,
        "loop": model.stem.loop,
        "kt_pn_nm": model.molecule.kt,
        "attempt_rate": rate,
        "lifetime_s": model.molecule.attempts_per_life() / rate if rate else None,
        "parameters": {**physics, "pair_energies": model.molecule.costs.tolist()},
        **strand_summary(model),
        "warnings": model.warnings(flags),
        "notes": notes(physics),
    }
    if output is not None:
        folder = output_folder(output)
        remove_outdated(folder)
        write_json(folder / "summary.json", summary | details)
        for name in ("landscape", "force_extension"):
            write_csv(folder / f"{name}.csv", getattr(picture, name))
        save(draw.landscape(model), folder / "landscape")
        save(draw.force_extension(picture, molecule_title(physics)), folder / "force_extension")
    return summary | details
