"""The files beside a model come first for it, as under `python model.py`, and for nobody else.

Where a name also means another module, such as `statistics`, the user's file is loaded under an
alias. The libraries of this process, which may need the other, thus never see it.
"""

import builtins
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

ALIAS = "zipper_user_model_"  # and then the name
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class _Neighbours:
    """A finder of the aliases, and a stand-in for `__import__`."""

    def __init__(self, model: str) -> None:
        self._model, self.folder = model, Path(model).resolve().parent
        self._import, self._path = builtins.__import__, set(sys.path)
        self._is_users, self._is_hidden = cache(self._is_users_file), cache(self._hidden_by_other)

    def _folders(self) -> list[str]:
        """Those that the model has put in front of the search path, and its own."""
        first = next((i for i, entry in enumerate(sys.path) if entry in self._path), 0)
        return [*map(str, sys.path[:first]), str(self.folder)]

    def _is_users_file(self, file: str) -> bool:
        path = Path(file).resolve()
        beside = any(path.is_relative_to(Path(folder).resolve()) for folder in self._folders())
        libraries = Path(__file__).resolve().parents[2], Path(sys.base_prefix, "lib").resolve()
        foreign = any(map(path.is_relative_to, libraries)) or _LIBRARY_FOLDERS & set(path.parts)
        return file == self._model or (beside and not foreign)

    def _hidden_by_other(self, name: str) -> ModuleSpec | None:
        """That of the user's module of this name, if a plain import would give another."""
        fixed = BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name)
        if fixed or name in ("zipper_mpi", "__main__"):
            return None
        users = PathFinder.find_spec(name, self._folders())
        # A folder without __init__.py yields to any other module, but it need not yield to ours.
        if not users or not (users.origin or name == "analysis"):
            return None
        usual = (
            getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        )
        origins = {spec and spec.origin and Path(spec.origin).resolve() for spec in (users, usual)}
        return users if len(origins) > 1 else None

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if path or not name.startswith(ALIAS) or not (found := self._is_hidden(name[len(ALIAS) :])):
            return None
        if found.origin:
            return spec_from_file_location(name, found.origin)
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [
            str(Path(f, name[len(ALIAS) :])) for f in self._folders()
        ]
        return spec

    def __call__(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        file = globals.get("__file__") if globals and not level else None
        if isinstance(file, str) and self._is_users(file):
            name = ALIAS + name if self._is_hidden(name.partition(".")[0]) else name
        return self._import(name, globals, locals, fromlist or (), level)


@contextmanager
def neighbours_first(model: str) -> Iterator[None]:
    """Afterwards they are forgotten, so that the next job of this process reads them again."""
    neighbours, known, before = _Neighbours(model), set(sys.modules), builtins.__import__
    folder, is_new = neighbours.folder, str(neighbours.folder) not in sys.path
    sys.path += [str(folder)] * is_new
    sys.meta_path.insert(0, neighbours)
    builtins.__import__ = neighbours
    try:
        yield
    finally:
        builtins.__import__ = before
        sys.meta_path.remove(neighbours)
        if is_new and str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in sys.modules.keys() - known:
            if name.startswith(ALIAS) or _lies_in(folder, name, known):
                del sys.modules[name]


def _lies_in(folder: Path, name: str, known: set[str]) -> bool:
    file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
    if not isinstance(file, str) or (top in ("zipper_mpi", "analysis") and top in known):
        return False
    return bool({folder / top, folder / f"{top}.py"} & {Path(file), *Path(file).parents})
