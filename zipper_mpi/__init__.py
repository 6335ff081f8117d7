"""Work distributions far into their tails, by parallel tempering over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .job import run
    from .models.zipper import Zipper

__version__ = "1.0.0"
__all__ = ["InputError", "Zipper", "__version__", "run"]


def __getattr__(name: str) -> Any:
    # Deferred, so that the command line can catch signals and limit threads before numpy loads.
    homes = {"run": ".job", "Zipper": ".models.zipper"}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(homes[name], __name__), name)
