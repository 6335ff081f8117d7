"""Compile a user's function with numba, so that each call gives Python's result or none.

numba's private parts are imported only within functions here. If a release of numba renames one,
models run as plain Python.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import CellType, FunctionType

import numba
import numpy as np

from zipper_mpi.numerics.compiling import Native

from ..lifetime import until_the_job_ends
from .causes import Untranslatable
from .ndtri import overload_ndtri
from .reaching import is_jitted, is_ours, names_in, replaced

_DTYPES = {int: np.int64, bool: np.bool_, float: np.float64}
_RENAMED = ImportError, AttributeError


def c_function(
    function: Callable[..., object], wrap: Callable[[Native], Native], keys: Sequence[str] = ()
) -> Native:
    """The C function `wrap(compiled function)`, in which dicts with these keys are tuples."""
    if "scipy.special" in sys.modules:
        overload_ndtri()
    # numba takes numpy's types as a dtype, and not Python's. No stand-in suits every use.
    dtypes = {id(kind): dtype for kind, dtype in _DTYPES.items()}
    with warnings.catch_warnings(), translating(keys) as pipelines:
        warnings.simplefilter("ignore")
        for stand_ins in ({}, dtypes):
            copies: dict[Native, Native] = {}
            try:
                inner = _copy(function, stand_ins, pipelines, copies)
                return numba.cfunc("float64(voidptr)")(wrap(inner))
            except numba.NumbaError:
                plain: Native = (getattr(helper, "py_func", helper) for helper in copies)
                names = set().union(*(names_in(helper.__code__) for helper in plain))
                if stand_ins or not names & {kind.__name__ for kind in _DTYPES}:
                    raise


def _copy(
    original: Native,
    stand_ins: Mapping[int, object],
    pipelines: Mapping[bool, type],
    done: dict[Native, Native],
) -> Native:
    """The function for numba, with bounds checks, and likewise its helpers from the same file."""
    function = getattr(original, "py_func", original)
    if not isinstance(function, FunctionType):
        what = f"it is a {type(function).__name__} object"
        raise Untranslatable(None, what, "give a function that is written with def or lambda")

    def translated(value: object) -> object:
        helper = getattr(value, "py_func", value)  # the user's own @njit checks no bounds
        if isinstance(helper, FunctionType) and helper.__globals__ is function.__globals__:
            return done.get(value) or _copy(value, stand_ins, pipelines, done)
        return stand_ins.get(id(value), value)

    names = {"int": int, "bool": bool, "float": float} | function.__globals__
    cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    options: Native = {"boundscheck": True, "no_cpython_wrapper": True}
    options["no_cfunc_wrapper"] = not done  # only a helper can be passed around as a value
    done[original] = numba.njit(copy, pipeline_class=pipelines[not is_jitted(original)], **options)
    for name in names_in(function.__code__) & names.keys():
        names[name] = translated(names[name])
    for cell in cells:
        cell.cell_contents = translated(cell.cell_contents)
    return done[original]


@contextmanager
def without_disk_caches() -> Iterator[None]:
    """Meanwhile, only this package's functions are read from numba's cache or written to it.

    The cache freezes constants. It sees no change of them through --set, an imported file, the
    environment or a data file.
    """
    from numba.core.caching import Cache

    def only_ours(name: str) -> Native:
        method = getattr(Cache, name)

        def guarded(cache: Native, *arguments: Native) -> Native:
            return method(cache, *arguments) if is_ours(cache._py_func.__module__) else None

        return replaced(Cache, name, guarded)

    with only_ours("load_overload"), only_ours("save_overload"), only_ours("flush"):
        yield


def patch_numba() -> None:
    """Until the job ends. This serves the user's own @njit functions too."""
    with suppress(*_RENAMED):  # `translating` says so
        until_the_job_ends.enter_context(without_disk_caches())
    with suppress(*_RENAMED):
        from .patches import checked_loops, without_leaks

        until_the_job_ends.enter_context(checked_loops())
        until_the_job_ends.enter_context(without_leaks())


@contextmanager
def translating(keys: Sequence[str]) -> Iterator[dict[bool, type]]:
    """Gives numba's pipelines for functions that are plain Python (True), or under @njit.

    In both, a dict that has these keys is the tuple of their values.
    """
    try:
        from .passes import pipeline
        from .patches import checked_loops, giving_up_early, without_leaks, without_messages

        with without_disk_caches(), without_leaks(), checked_loops():
            pass  # `patch_numba` has kept quiet about these
        with without_messages(), giving_up_early():
            yield {plain: pipeline(keys, plain) for plain in (True, False)}
    except _RENAMED as error:
        what = f"numba {numba.__version__} has changed a part that the translation needs ({error})"
        raise Untranslatable(None, what, "install an older numba, or a newer zipper_mpi") from None
