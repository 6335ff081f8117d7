"""The start of a job: all ranks must have made the same call, and those without a core sleep."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.models.function.program import source_of
from zipper_mpi.settings.flags import Given, spelled

from ..mpi.cores import Place, Seating, choose_workers
from ..mpi.ranks import REPLY, Ranks
from .software import Software, installation, require_same_software

# Only rank 0's count.
_FREE = ("quiet", "max_time", "max_calls", "checkpoint_every")


class Greeting(NamedTuple):
    """What a rank tells rank 0 of itself."""

    place: Place
    call: dict[str, str]
    software: Software


def _as_text(value: object) -> str:
    if isinstance(value, Mapping):
        return repr({key: _as_text(item) for key, item in value.items()})
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if callable(value):
        return source_of(value)
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _describe(given: Given) -> dict[str, str]:
    return {name: _as_text(v) for name, v in given.items() if v is not None and name not in _FREE}


def join(ranks: Ranks, given: Given) -> list[Greeting]:
    """Settle which ranks work, and let the nodes watch each other. Rank 0 gets all greetings."""
    if ranks.size == 1:
        return []
    own = Greeting(ranks.seating.places[0], _describe(given), installation())
    if rank := ranks.rank:
        ranks.send({0: own}, REPLY)
        seating, invitations = ranks.next_order()
        if rank in invitations:
            ranks.lifelines.accept(invitations[rank])
        ranks.employ(seating)
        return []
    greetings = [own, *map(ranks.reply_of, range(1, ranks.size))]
    places = [greeting.place for greeting in greetings]
    workers = list(range(ranks.size)) if given.get("all_ranks") else choose_workers(places)
    order = Seating(places, workers), ranks.lifelines.invite([place.node for place in places])
    ranks.send(dict.fromkeys(range(1, ranks.size), order))
    ranks.employ(order[0])
    return greetings


def require_same_call(greetings: list[Greeting]) -> None:
    for rank, (place, call, software) in enumerate(greetings):
        first = greetings[0]
        require_same_software(first.software, software, first.place.node, place.node)
        where = "" if place.node == first.place.node else f" (on {place.node})"
        for name in {**first.call, **call}:
            require(
                first.call.get(name) == call.get(name),
                f"ranks 0 and {rank}{where} were given different values of {spelled(name)}; the "
                "ranks share one run, so make the same call on all, and start other runs apart",
            )
