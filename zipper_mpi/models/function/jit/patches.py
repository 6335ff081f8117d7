"""The one way to numba's private parts. If a release renames one, models run as plain Python."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numba

from ..lifetime import until_the_job_ends
from .causes import Untranslatable

_RENAMED = ImportError, AttributeError


def patch_numba() -> None:
    """Until the job ends. This serves the user's own @njit functions too."""
    with suppress(*_RENAMED):  # `translating` says so
        from .internals.caches import without_disk_caches

        until_the_job_ends.enter_context(without_disk_caches())
    with suppress(*_RENAMED):
        from .internals.habits import without_leaks

        until_the_job_ends.enter_context(without_leaks())
    with suppress(*_RENAMED):
        from .internals.loops import checked_loops

        until_the_job_ends.enter_context(checked_loops())


@contextmanager
def translating(keys: Sequence[str]) -> Iterator[dict[bool, type]]:
    """Gives numba's pipelines for functions that are plain Python (True), or under @njit.

    In both, a dict that has these keys is the tuple of their values.
    """
    try:
        from .internals.caches import without_disk_caches
        from .internals.habits import giving_up_early, without_leaks, without_messages
        from .internals.loops import checked_loops
        from .internals.pipeline import pipeline

        with without_disk_caches(), without_leaks(), checked_loops():
            pass  # `patch_numba` has kept quiet about these
        with without_messages(), giving_up_early():
            yield {plain: pipeline(keys, plain) for plain in (True, False)}
    except _RENAMED as error:
        what = f"numba {numba.__version__} has changed a part that the translation needs ({error})"
        raise Untranslatable(None, what, "install an older numba, or a newer zipper_mpi") from None
