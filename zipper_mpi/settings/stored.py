"""Settings as a run file holds them, and how two sets of them are compared."""

import ast
import warnings

import numpy as np

from ..engine.samples import Stored
from .flags import spelled

_OF_THE_MODEL = ("n_random", "work_unit", "fingerprint", "outputs")

# A fact among `learned`: the run is of format 3 or before, and may have used numpy's own samplers.
NUMPY_SAMPLERS = "numpy_samplers"


def syntax_of(source: str) -> str:
    """Python code without its comments, docstrings and layout. Any other text stays as it is."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            indented = source.startswith((" ", "\t"))  # a function from within another
            statements = ast.parse("if True:\n" * indented + source).body
        return repr(_without_layout(statements)) if statements else source
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return source


def _without_layout(node: object) -> object:
    """Empty fields are left out too, as each version of Python adds some."""
    if isinstance(node, list):
        return [_without_layout(part) for part in node if not _is_docstring(part)]
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, _without_layout(part)) for name, part in ast.iter_fields(node)]
    return type(node).__name__, [field for field in fields if field[1] not in (None, [])]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def first_difference(one: Stored, other: Stored) -> str:
    """The first name on which the two differ, or "".

    What a run has `learned` says how its model is called. If that changes W, other entries show it.
    """
    for name in {**other, **one}:
        a, b = one.get(name), other.get(name)
        if name == "model" and isinstance(a, str) and isinstance(b, str):
            if a != b and syntax_of(a) != syntax_of(b):
                return name
        elif name == "fingerprint" and a is not None and b is not None:
            # Another machine's libm may round differently. Format 1 has only the first 16.
            size, scale = min(len(a), len(b)), np.abs(np.nan_to_num(a[:16])).max()
            if not np.allclose(a[:size], b[:size], rtol=1e-9, atol=1e-9 * scale, equal_nan=True):
                return name
        elif name != "learned" and not np.array_equal(np.asarray(a), np.asarray(b)):
            return name
    return ""


def learned_in(physics: Stored) -> frozenset[str]:
    """The facts about its model for which a run has begun again."""
    return frozenset(physics.get("learned", "").split())


def flag_behind(name: str, stored: Stored) -> str:
    """The flag that sets one of the stored entries."""
    model = "command" if "command" in stored else "model"
    return spelled(model if name in _OF_THE_MODEL else name)
