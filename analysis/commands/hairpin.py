"""The equilibrium picture of a hairpin. Nothing is sampled."""

from zipper_mpi.models.hairpin.model import HairpinModel, molecule_title
from zipper_mpi.models.hairpin.strand import energy_notes, strand_summary
from zipper_mpi.settings.flags import flags_of

from ..reporting import hairpin as draw
from ..reporting.files import output_folder, remove_outdated
from ..reporting.style import save
from ..reporting.text import write_csv, write_json
from ..result import Summary
from ..sources.runs import PathLike
from ..theory.hairpin import equilibrium


def hairpin_equilibrium(
    hairpin: PathLike, output: PathLike | None = None, **flags: float | str
) -> Summary:
    """The equilibrium of a hairpin under force. Nothing is sampled.

    Args:
        hairpin: The strand from 5' to 3', as letters, a FASTA file or RNAfold's output.
        output: A folder for the summary, the tables and the plots, if they are wanted.
        flags: Those of `zipper-analyze hairpin`, such as `celsius`, `salt` in mol/l and `f_half`
            in pN.

    Returns:
        The content of summary.json. Its keys end in their unit, as `f_half_pn`, `delta_x_nm` and
        `delta_g_kt` do.

    Example:
        >>> analysis.hairpin_equilibrium("UCUCAGGGGAAACUUUGAGA")["structure"]
        '((((((((....))))))))'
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
        **strand_summary(physics),
        "warnings": model.warnings(flags),
        "notes": energy_notes(physics),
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
