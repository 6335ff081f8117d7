"""Offline analysis: glue the rungs of a run, judge the result, and compare it with theory."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .commands.glue import glue_files
    from .commands.hairpin import hairpin_equilibrium
    from .commands.measured import measured_work
    from .commands.paper import paper_figures
    from .commands.report import report
    from .commands.runs import distribution
    from .commands.states import conditional_mean, states
    from .gluing.distribution import Distribution

__all__ = [
    "Distribution",
    "conditional_mean",
    "distribution",
    "glue_files",
    "hairpin_equilibrium",
    "measured_work",
    "paper_figures",
    "report",
    "states",
]
_HOMES = {
    "Distribution": ".gluing.distribution",
    "conditional_mean": ".commands.states",
    "distribution": ".commands.runs",
    "glue_files": ".commands.glue",
    "hairpin_equilibrium": ".commands.hairpin",
    "measured_work": ".commands.measured",
    "paper_figures": ".commands.paper",
    "report": ".commands.report",
    "states": ".commands.states",
}


def __getattr__(name: str) -> object:
    # Deferred, so that `status` and `--help` do not wait for numba and matplotlib.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
