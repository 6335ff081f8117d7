"""What a user's function reaches, and how to replace a part of it for a while."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType

import numba.extending

from zipper_mpi.numerics.compiling import Native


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
