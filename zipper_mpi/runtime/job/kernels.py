"""Give every rank its compiled kernel."""

from contextlib import suppress
from importlib import import_module
from typing import NamedTuple

from zipper_mpi.engine.types import Rung
from zipper_mpi.errors import Failure, InputError, one_line
from zipper_mpi.models.base import Model
from zipper_mpi.models.catalogue import restore_model
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.settings.stored import Stored

from ..mpi.team import Member
from .software import Software, loaded_by_model, require_same_software


class _Built(NamedTuple):
    """How a rank fared with its kernel."""

    software: Software
    failure: str


def start_numba(member: Member, task: None) -> None:
    """For the other ranks, while rank 0 reads the input and tries the model."""
    with suppress(Exception):  # the attempt to build the kernel tells what is broken
        import_module("numba").njit(lambda: 0)()


def _find_cache(member: Member, task: None) -> str | None:
    """None where numba is broken. The attempt to build the kernel then tells how."""
    try:
        from zipper_mpi.numerics.compiling import cache_identity
    except Exception:
        return None
    return cache_identity()


def _build(member: Member, task: tuple[Model | Stored, str, bool]) -> _Built:
    """Rank 0 has the model. The others get its physics, which holds the text of a user's file."""
    source, kernel, writes = task
    model, failure = source if isinstance(source, Model) else restore_model(source), ""
    try:
        from zipper_mpi.numerics.compiling import write_cache

        write_cache(writes)
        member.kernel = model.kernel(kernel, member.given)
    except Exception as error:
        if model is source:
            raise
        failure = str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"
    text = str(model.physics().get("model", ""))
    return _Built(loaded_by_model(text, callable(member.given.get("model"))), failure)


def _fill_cache(member: Member, writes: bool) -> None:
    """Compile each function, so that other ranks find it in numba's cache, which has no lock."""
    if not writes:
        return
    from zipper_mpi.engine.blocks import whole_block
    from zipper_mpi.engine.population import population_at, streams_for
    from zipper_mpi.engine.rounds import run_block

    one = population_at(Rung(Bias(0.0)), member.kernel, streams_for(1, 0))
    rung = Rung(one.bias, thinning=1, states=one.states, streams=one.streams, tuning=one.tuning)
    run_block(member, whole_block([rung], 0, windowed=False))
    member.kernel.compile()


def build_kernels(member: Member, model: Model, kernel: str) -> None:
    """All ranks build at once, as a user's model is never cached. One for each cache fills it."""
    caches = member.map(_find_cache, [None] * member.size)
    writes = [caches.index(cache) == rank for rank, cache in enumerate(caches)]
    sources: list[Model | Stored] = [model, *[model.physics()] * (member.size - 1)]
    built = member.map(_build, [(s, kernel, w) for s, w in zip(sources, writes, strict=True)])
    places = member.seating.places
    for rank, theirs in zip(member.seating.workers, built, strict=True):
        assert built[0] and theirs
        node = places[rank].node
        require_same_software(built[0].software, theirs.software, places[0].node, node)
        if theirs.failure:
            raise InputError(f"on {node} (rank {rank}), {one_line(theirs.failure)}")
    member.map(_fill_cache, writes)
