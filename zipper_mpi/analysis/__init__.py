"""Offline analysis: reweight the rungs of a run, judge the result, and compare it with theory.

The code lies in the top-level folder `analysis/`. It is found by its place and not by that name,
which a user's own folder or file often has.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analysis import theory
    from analysis.commands.glue import glue_files
    from analysis.commands.hairpin import hairpin_equilibrium
    from analysis.commands.paper import paper_figures
    from analysis.commands.report import report
    from analysis.commands.work import measured_work
    from analysis.pipeline.runs import distribution
    from analysis.pipeline.states import conditional_mean, states
    from analysis.reweighting.distribution import Distribution
    from analysis.reweighting.free_energy import Law, pulls_needed

__path__ = [str(Path(__file__).resolve().parents[2] / "analysis")]
__all__ = [
    "Distribution",
    "Law",
    "conditional_mean",
    "distribution",
    "glue_files",
    "hairpin_equilibrium",
    "measured_work",
    "paper_figures",
    "pulls_needed",
    "report",
    "states",
    "theory",
]
_HOMES = {
    "Distribution": ".reweighting.distribution",
    "Law": ".reweighting.free_energy",
    "conditional_mean": ".pipeline.states",
    "distribution": ".pipeline.runs",
    "glue_files": ".commands.glue",
    "hairpin_equilibrium": ".commands.hairpin",
    "measured_work": ".commands.work",
    "paper_figures": ".commands.paper",
    "pulls_needed": ".reweighting.free_energy",
    "report": ".commands.report",
    "states": ".pipeline.states",
}


def __getattr__(name: str) -> object:
    # Deferred, so that `status` and `--help` do not wait for numba and matplotlib.
    if name == "theory":
        return import_module(".theory", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(".reporting.text", __name__)  # it tells a Distribution how to show itself
    found = getattr(import_module(_HOMES[name], __name__), name)
    if not isinstance(found, type):
        found = import_module(".cores", __name__).on_one_thread(found)
        found.__module__ = __name__  # where pickle looks for it
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
