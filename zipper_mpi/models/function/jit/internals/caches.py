"""numba's disk cache freezes constants.

It sees no change of them through --set, an imported file, the environment or a data file.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core.caching import Cache

from zipper_mpi.numerics.compiling import Native

from ..reaching import is_ours, replaced


@contextmanager
def without_disk_caches() -> Iterator[None]:
    """Meanwhile, only this package's functions are read from numba's cache or written to it."""

    def only_ours(name: str) -> Native:
        method = getattr(Cache, name)

        def guarded(cache: Native, *arguments: Native) -> Native:
            return method(cache, *arguments) if is_ours(cache._py_func.__module__) else None

        return replaced(Cache, name, guarded)

    with only_ours("load_overload"), only_ours("save_overload"), only_ours("flush"):
        yield
