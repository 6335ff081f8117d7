"""A user's source files: which they are, how --set changes them, and what they import."""

import ast
import builtins
import inspect
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder
from importlib.util import find_spec, spec_from_file_location
from itertools import takewhile
from pathlib import Path
from types import FrameType, ModuleType

from zipper_mpi.errors import InputError, require

Site = tuple[tuple[str, int], ...]  # the files and lines of the calls that lead to it, inner first
_PACKAGE = Path(__file__).parents[2]
_NOT_USERS = f"{Path(inspect.__file__).parent}/", f"{_PACKAGE}/", f"{_PACKAGE.parent}/analysis/"
ALIAS = "zipper_user_model_"  # and then the name
LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def is_users_file(file: object) -> bool:
    """Whether it holds Python code that belongs neither to a library nor to this package."""
    if not isinstance(file, str) or not file.endswith(".py") or file.startswith(_NOT_USERS):
        return False
    return not LIBRARY_FOLDERS.intersection(Path(file).parts)


def describe(site: Site) -> str:
    """Its innermost line in the user's own files, if there is one."""
    file, line = next((place for place in site if is_users_file(place[0])), (*site, ("?", 0))[0])
    return f"{Path(file).name}, line {line}"


def describe_all(sites: Iterable[Site]) -> str:
    return " and ".join(dict.fromkeys(map(describe, sites)))


@contextmanager
def profiled(observe: Callable[[FrameType, str, object], None]) -> Iterator[None]:
    """Meanwhile it sees every call and return. A profiler of the user's goes on afterwards."""
    before = sys.getprofile()
    sys.setprofile(observe)
    try:
        yield
    finally:
        sys.setprofile(before if callable(before) else None)
        if enable := getattr(before, "enable", None):  # cProfile's is no function
            enable()


def read_constants(flag: str, given: object) -> dict[str, object]:
    """Values by name, from NAME=VALUE, a list of such texts, or a dict. No value is executed."""
    if isinstance(given, Mapping):
        plain = {n: v.tolist() if hasattr(v, "tolist") else v for n, v in given.items()}
        given = [f"{name}={value!r}" for name, value in plain.items()]
    constants: dict[str, object] = {}
    for entry in given if isinstance(given, list | tuple) else [given]:
        name, equals, text = (part.strip() for part in str(entry).partition("="))
        require(equals and name.isidentifier(), f"{flag} takes NAME=VALUE, not {entry!r}")
        require(name not in constants, f"{flag} gives {name} twice")
        try:
            constants[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise InputError(
                f"{flag} {name}: {text[:40]!r} is not a literal, such as 12, 0.5, [1, 2] or 'text'"
            ) from None
    return dict(sorted(constants.items()))


def as_text(constants: Mapping[str, object]) -> str:
    """As files hold them."""
    return ", ".join(f"{name}={value!r}" for name, value in constants.items())


def from_text(text: str) -> dict[str, object]:
    """The inverse of `as_text`."""
    try:
        call = ast.parse(f"set({text})", mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(f"the constants {text[:40]!r} of --set cannot be read") from None
    keywords = call.keywords if isinstance(call, ast.Call) else []
    return read_constants("--set", [ast.unparse(keyword) for keyword in keywords])


def _names(node: ast.AST, use: type) -> list[str]:
    return [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]


def _literal(value: object) -> ast.expr:
    text = ast.unparse(ast.Constant(value))  # type: ignore[arg-type]
    return ast.parse(text, mode="eval").body


def _set_keywords(
    arguments: ast.arguments, constants: Mapping[str, object], top_level: Container[str]
) -> list[str]:
    """Give a function other defaults. Returns the names that can be set."""

    def default(name: str, old: ast.expr | None) -> ast.expr | None:
        derived = old and name in top_level and name in _names(old, ast.Load)  # N=2 * N
        return _literal(constants[name]) if name in constants and not derived else old

    names = [one.arg for one in arguments.posonlyargs + arguments.args]
    olds = [None] * (len(names) - len(arguments.defaults)) + arguments.defaults
    news = list(map(default, names, olds))
    if names and olds[0] is None and (names[0] in ("rng", "xi") or names[0] in top_level):
        names, news = names[1:], news[1:]
    arguments.defaults = list(takewhile(bool, news[::-1]))[::-1]  # type: ignore[assignment]
    named = [one.arg for one in arguments.kwonlyargs]
    arguments.kw_defaults = list(map(default, named, arguments.kw_defaults))
    return names + named


def with_constants(source: str, path: str, constants: Mapping[str, object]) -> ast.Module:
    """The file's code, in which each assignment of a constant is followed by the given one."""
    tree, known = ast.parse(source, path), {}
    statements, tree.body = tree.body, []
    for statement in statements:
        tree.body.append(statement)
        if not isinstance(statement, ast.Assign | ast.AnnAssign):
            continue
        for target in (
            statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        ):
            for name in _names(target, ast.Store):
                derived = name in known and name in _names(statement, ast.Load)  # N = int(N)
                known[name] = True
                if name in constants and not derived:
                    value = ast.unparse(_literal(constants[name]))
                    tree.body += ast.parse(f"{name} = {value}").body
    for statement in statements:
        if isinstance(statement, ast.FunctionDef) and statement.name in ("simulate", "work"):
            known |= dict.fromkeys(_set_keywords(statement.args, constants, known), True)
    for name in constants:
        others = f"it has {', '.join(known)}" if known else "it has none"
        require(
            name in known, f"--set: {path} has no top-level constant or keyword {name}; {others}"
        )
    return tree


class _Neighbours:
    """The files beside a model come first for it, as under `python model.py`, and for nobody else.

    Where a name also means another module, such as `statistics`, the user's file is loaded under
    an alias, so that the libraries of this process never see it. This object finds the aliases,
    and stands in for `__import__`.
    """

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
        foreign = any(map(path.is_relative_to, libraries)) or LIBRARY_FOLDERS & set(path.parts)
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
