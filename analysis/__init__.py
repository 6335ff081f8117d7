"""Offline analysis: glue the rungs of a run, judge the result, and compare it with theory."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .commands.glue import glue_files
    from .commands.paper import paper_figures
    from .commands.report import report
    from .commands.runs import distribution
    from .gluing.distribution import Distribution

__all__ = ["Distribution", "distribution", "glue_files", "paper_figures", "report"]
_HOMES = {
    "Distribution": ".gluing.distribution",
    "distribution": ".commands.runs",
    "glue_files": ".commands.glue",
    "paper_figures": ".commands.paper",
    "report": ".commands.report",
}


def __getattr__(name: str) -> object:
    # Deferred, so that `status` and `--help` do not wait for numba and matplotlib.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
