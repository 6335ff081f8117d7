"""Arguments that numpy refuses are refused. For all but the usual ones, numpy itself is asked."""

from typing import Any

import numpy as np

from .laws import Law

SCALARS = {float, int, bool, np.float64, np.int64}
# It holds numpy's methods as they are now, so that it is never steered and takes no draws.
_METHODS = {name: method for name, method in vars(np.random.Generator).items() if name[0] != "_"}
_ORDINARY = type("Ordinary", (np.random.Generator,), _METHODS)(np.random.PCG64(0))
_LEADING_INTEGERS = {"binomial": 1, "hypergeometric": 3}  # parameters that take no array of floats


def numpy_shape(method: str, *arguments: Any, **keywords: Any) -> tuple[int, ...]:
    """The shape of numpy's own result. It raises whatever numpy raises for these arguments."""
    return np.shape(getattr(_ORDINARY, method)(*arguments, **keywords))


def check_arguments(law: Law, given: tuple[Any, ...], size: Any, dtype: Any, out: Any) -> None:
    """Their types. The function of the law checks the values, but only if it draws anything."""
    name = law.function.__name__
    usual = size is None or (type(size) is int and size) or (type(size) is tuple and all(size))
    for place, value in enumerate(given):
        if type(value) not in SCALARS:
            kinds = "l" if place < _LEADING_INTEGERS.get(name, 0) else "ld"  # int64 and float64
            usual = usual and np.asarray(value).dtype.char in kinds and np.size(value)
    if not usual or dtype is not float or out is not None:
        keywords = {} if dtype is float else {"dtype": dtype}
        numpy_shape(name, *given, size, **keywords, **({} if out is None else {"out": out}))
