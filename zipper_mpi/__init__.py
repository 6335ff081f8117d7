"""Work distributions far into their tails, by parallel tempering over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import InputError
from .version import __version__

if TYPE_CHECKING:
    from . import analysis
    from .models.function.replay import replay
    from .models.zipper.physics import Zipper
    from .runtime.job.entry import run

__all__ = ["InputError", "Zipper", "__version__", "analysis", "replay", "run"]


def __getattr__(name: str) -> object:
    # Deferred, so that the command line can catch signals and limit threads before numpy loads.
    if name == "analysis":
        return import_module(".analysis", __name__)
    homes = {
        "run": ".runtime.job.entry",
        "replay": ".models.function.replay",
        "Zipper": ".models.zipper.physics",
    }
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(homes[name], __name__), name)
