"""A short name for `zipper_mpi.analysis`, which serves where nothing else is called `analysis`.

Both names lead to the same modules, so that a class or a function exists only once.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import zipper_mpi.analysis as _package

__all__ = _package.__all__


def __getattr__(name: str) -> Any:
    return getattr(_package, name)


def __dir__() -> list[str]:
    return dir(_package)


class _Alias(Loader):
    """Answers `import analysis.x` with `zipper_mpi.analysis.x`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not path or not name.startswith("analysis.") or name == "analysis.__main__":
            return None
        ours = Path(path[0]).resolve().is_relative_to(Path(__file__).resolve().parent)
        return ModuleSpec(name, self) if ours and PathFinder.find_spec(name, path) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"zipper_mpi.{module.__name__}")


__path__ = _package.__path__
sys.meta_path.insert(0, _Alias())
