"""Python orders a set of strings anew in each process, unless PYTHONHASHSEED is a number."""

import os
import sys
from collections.abc import Callable, Iterable
from itertools import islice
from numbers import Number
from types import FrameType, ModuleType

from ..program import is_users_file

RANDOM = "random"
REMEDY = "start Python with PYTHONHASHSEED=0 in its environment, or loop over sorted(the_set)"
MOST_FRAMES, MOST_PARTS = 200, 50  # in which sets are looked for, as that slows a call


def hash_seed() -> str:
    """This process's. The variable alone does not tell, as it may have been set too late."""
    if not sys.flags.hash_randomization:
        return "0"
    seed = os.environ.get("PYTHONHASHSEED", "")
    return seed if seed.isdigit() and int(seed) and not sys.flags.ignore_environment else RANDOM


def _is_numeric(item: object) -> bool:
    return all(map(_is_numeric, item)) if isinstance(item, tuple) else isinstance(item, Number)


def _holds_such_a_set(values: Iterable[object], depth: int = 2) -> bool:
    """Among them, or among the attributes and items of those that are objects or dicts."""
    for value in values:
        if isinstance(value, set | frozenset) and len(value) > 1:
            if not _is_numeric(next(iter(value))):
                return True
        elif depth and not isinstance(value, ModuleType) and not callable(value):
            parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
            if _holds_such_a_set(islice(parts.values(), MOST_PARTS), depth - 1):
                return True
    return False


def _is_users(frame: FrameType) -> bool:
    in_notebook = frame.f_globals.get("__name__") == "__main__"
    return in_notebook or is_users_file(frame.f_code.co_filename)


def uses_unordered_set(call: Callable[[], object]) -> bool:
    """Whether a variable of the user's code holds a set of anything but numbers in this call."""
    frames, found, before = 0, False, sys.getprofile()

    def look(frame: FrameType, event: str, argument: object) -> None:
        nonlocal frames, found
        if event == "return" and _is_users(frame):
            named = map(frame.f_globals.get, frame.f_code.co_names)
            found, frames = _holds_such_a_set([*frame.f_locals.values(), *named]), frames + 1
            if found or frames > MOST_FRAMES:
                sys.setprofile(None)

    if before is None:  # a profiler's function cannot always be put back
        sys.setprofile(look)
        try:
            call()
        finally:
            sys.setprofile(None)
    return found
