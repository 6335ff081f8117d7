"""What a summary says of a hairpin's strand."""

from zipper_mpi.models.hairpin.model import HairpinModel
from zipper_mpi.models.hairpin.strand import completed, doubts, notes

from ..result import Analysis, Summary


def strand_summary(model: HairpinModel) -> Summary:
    physics = completed(model.physics())
    return {name: physics[name] for name in ("structure", "polymer", "energy_scale")}


def add_strand(analysis: Analysis) -> None:
    """Add that, the doubts and the notes to the analysis of a hairpin's runs."""
    if isinstance(model := analysis.model, HairpinModel):
        analysis.details.update(strand_summary(model))
        analysis.distribution.caveats += doubts(model.physics())
        analysis.distribution.notes += notes(model.physics())
