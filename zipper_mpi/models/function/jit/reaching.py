"""What a user's function reaches, and how to replace a part of it for a while."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numba.extending

from zipper_mpi.numerics.compiling import Native

# These hold numpy's and Python's functions for purposes of their own.
_APART = {"numba", "llvmlite", "zipper_mpi", "secrets"}
_CLOSED = _APART | {"numpy", *sys.stdlib_module_names} - {"__main__"}  # and these hold no model
_PLAIN = {int, float, str, bool, bytes, type(None)}


def is_jitted(function: Native) -> bool:
    """Whether it stands under numba's @njit."""
    return bool(numba.extending.is_jitted(function))


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == "zipper_mpi"


def names_in(code: Native) -> set[str]:
    """The global names and the attributes that code uses, with its inner functions."""
    inner = (names_in(constant) for constant in code.co_consts if hasattr(constant, "co_names"))
    return set(code.co_names).union(*inner)


def reached_by(function: FunctionType) -> list[object]:
    """The objects that a function names: globals, what it closes over, and parts of modules."""
    names = sorted(names_in(function.__code__))
    found = {id(value): value for value in map(function.__globals__.get, names)}
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            found[id(cell.cell_contents)] = cell.cell_contents
    for value in (waiting := list(found.values())):
        for part in map(vars(value).get, names) if isinstance(value, ModuleType) else ():
            if id(part) not in found:
                found[id(part)] = part
                waiting.append(part)
    return waiting


def refresh(function: Native, seen: set[int]) -> None:
    """Compile again all that a function reaches, and that was compiled before the job began."""
    compiled = is_jitted(function)
    inner = "py_func" if compiled else "func"  # the second is that of a partial
    plain: Native = getattr(function, inner, function)
    if (isinstance(plain, FunctionType) or is_jitted(plain)) and id(function) not in seen:
        seen.add(id(function))
        if is_jitted(plain):
            refresh(plain, seen)
        elif not is_ours(plain.__module__) and "site-packages" not in plain.__code__.co_filename:
            for value in reached_by(plain):
                refresh(value, seen)
            if compiled and function.signatures:
                function.recompile()


def _package(name: object) -> str:
    return name.partition(".")[0] if isinstance(name, str) else ""


def _variables(thing: object) -> dict[str, Any]:
    """Without waking a lazy module or a proxy."""
    with suppress(AttributeError, TypeError):
        if isinstance(names := object.__getattribute__(thing, "__dict__"), dict):
            return names
    return {}


class Replacement:
    """Replace objects wherever a model holds them, as after `from numpy.random import normal`.

    `substitute` gives what takes an object's place, or None. `undo` restores the holders.
    """

    def __init__(self, substitute: Callable[[Any], Any], undo: ExitStack) -> None:
        self._substitute, self._undo = substitute, undo
        self._seen: dict[int, object] = {}
        self._waiting: list[Any] = []

    def in_modules(self, kinds: set[type]) -> None:
        """Among the global names of all modules. Only objects of these kinds are looked at."""
        for name, module in list(sys.modules.items()):
            if _package(name) not in _APART:
                names = _variables(module)
                self._in_dict(names, [key for key in list(names) if type(names[key]) in kinds])

    def reached_from(self, function: object) -> list[Any]:
        """In all that the function names, and all that those things hold or name. Returns them."""
        self._new(function)
        while self._waiting:
            self._enter(self._waiting.pop())
        return list(self._seen.values())

    def _new(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if (substitute := self._substitute(value)) is not None:
            return substitute
        if type(value) is tuple and gc.is_tracked(value):
            items = tuple(map(self._new, value))
            return value if all(a is b for a, b in zip(items, value, strict=True)) else items
        if type(value) is partial and (function := self._substitute(value.func)) is not None:
            return partial(function, *value.args, **value.keywords)
        if id(value) not in self._seen:
            self._seen[id(value)] = value
            self._waiting.append(value)
        return value

    def _put(self, put: Callable[[Any], object], get: Callable[[], Any]) -> None:
        def restore() -> None:
            with suppress(LookupError, AttributeError, ValueError):
                if get() is new:
                    put(old)

        with suppress(AttributeError, ValueError, TypeError):  # it is empty, or cannot be changed
            if (new := self._new(old := get())) is not old:
                put(new)
                self._undo.callback(restore)

    def _in_dict(self, holder: Any, keys: Any) -> None:
        for key in keys:
            if type(holder[key]) not in _PLAIN:
                self._put(partial(holder.__setitem__, key), partial(holder.__getitem__, key))

    def _in_attribute(self, holder: object, name: str) -> None:
        self._put(partial(setattr, holder, name), partial(getattr, holder, name))

    def _enter(self, thing: Any) -> None:
        kind = type(thing)
        if kind is FunctionType:
            self._in_function(thing)
        elif kind is CellType:
            self._in_attribute(thing, "cell_contents")
        elif kind in (dict, list):
            self._in_dict(thing, list(thing) if kind is dict else range(len(thing)))
        elif kind in (MethodType, partial, staticmethod, classmethod, property):
            for part in gc.get_referents(thing):
                self._new(part)
        elif issubclass(kind, type):
            self._in_class(thing)
        elif not issubclass(kind, ModuleType):
            self._in_instance(thing)

    def _in_function(self, function: FunctionType) -> None:
        for cell in function.__closure__ or ():  # a decorator's holds the user's function
            self._new(cell)
        if _package(function.__globals__.get("__name__")) in _CLOSED:
            return
        self._in_attribute(function, "__defaults__")
        self._new(function.__kwdefaults__)
        used, scopes = names_in(function.__code__), [function.__globals__]
        for scope in scopes:
            self._in_dict(scope, keys := used & scope.keys())
            for module in (scope[key] for key in keys if issubclass(type(scope[key]), ModuleType)):
                names = _variables(module)
                is_open = _package(names.get("__name__")) not in _CLOSED
                scopes += [names] * (is_open and not any(names is one for one in scopes))

    def _in_class(self, kind: type) -> None:
        if _package(getattr(kind, "__module__", "")) not in _CLOSED:
            self._new(kind.__bases__)
            for name in list(vars(kind)):
                self._put(partial(setattr, kind, name), partial(vars(kind).__getitem__, name))

    def _in_instance(self, thing: object) -> None:
        names = _variables(thing)
        if _package(type(thing).__module__) in _APART:
            self._new(names.get("py_func"))
            return
        self._new(type(thing))
        self._in_dict(names, list(names))
        for kind in type(thing).__mro__:
            for name, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
                if type(slot) is MemberDescriptorType:
                    self._in_attribute(thing, name)
