"""numba's passes, with ours among them."""

from collections.abc import Sequence

from numba.core import compiler
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing, LiteralUnroll

from zipper_mpi.numerics.compiling import Native

from .arithmetic import CheckedLower
from .dicts import DictsToTuples
from .refusals import RefuseDeviations
from .unassigned import CheckAssignments


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(NativeLowering):
    _name = "zipper_checked_lowering"
    lowering_class = CheckedLower


def pipeline(names: Sequence[str], keeps_pythons_meaning: bool) -> type:
    """The user's own @njit functions have numba's meaning, so they get no checks."""
    # If numba no longer called what we override, the checks would vanish unnoticed.
    for ours in (_CheckedLowering, CheckedLower):
        for name in ours.__dict__:
            if not name.startswith("_"):
                getattr(ours.__base__, name)

    class Pipeline(compiler.CompilerBase):
        keys = names

        def define_pipelines(self) -> list[Native]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.add_pass_after(DictsToTuples, IRProcessing)
            if keeps_pythons_meaning:
                manager.add_pass_after(CheckAssignments, LiteralUnroll)
                manager.add_pass_after(RefuseDeviations, NopythonTypeInference)
                manager.add_pass_after(_CheckedLowering, NativeLowering)
                manager.passes = [one for one in manager.passes if one[0] is not NativeLowering]
            manager.finalize()
            return [manager]

    return Pipeline
