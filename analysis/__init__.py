"""Offline analysis: glue the rungs of a run, judge the result, and compare it with theory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .manifest import glue_files
    from .paper import paper_figures
    from .reporting import report
    from .result import Distribution
    from .runs import distribution

__all__ = ["Distribution", "distribution", "glue_files", "paper_figures", "report"]
_HOMES = {
    "Distribution": ".result",
    "distribution": ".runs",
    "glue_files": ".manifest",
    "paper_figures": ".paper",
    "report": ".reporting",
}


def __getattr__(name: str) -> Any:
    # Deferred, so that `status` and `--help` do not wait for numba and matplotlib.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
