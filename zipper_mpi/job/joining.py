"""The start of a job: all ranks must have made the same call, and those without a core sleep."""

import os
from collections.abc import Mapping

import numpy as np

from ..errors import require
from ..models.function.program import source_of
from ..parallel.cores import choose_workers, place_of_this_rank
from ..parallel.ranks import REPLY, Ranks
from ..settings.flags import Given, spelled

_FREE = ("quiet", "max_time", "checkpoint_every")  # only rank 0's count, and they shape nothing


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


def join(ranks: Ranks, given: Given) -> list[dict[str, str]]:
    """Settle which ranks work. Rank 0 gets the call of each."""
    if ranks.size == 1:
        return []
    greeting = place_of_this_rank(), _describe(given)
    if ranks.rank:
        ranks.send({0: greeting}, REPLY)
        ranks.employ(ranks.next_order())
        return []
    places, calls = zip(greeting, *map(ranks.reply_of, range(1, ranks.size)), strict=True)
    workers = list(range(ranks.size)) if given.get("all_ranks") else choose_workers(list(places))
    ranks.send(dict.fromkeys(range(1, ranks.size), workers))
    ranks.employ(workers)
    return list(calls)


def require_same_call(calls: list[dict[str, str]]) -> None:
    for rank, theirs in enumerate(calls):
        for name in {**calls[0], **theirs}:
            require(
                calls[0].get(name) == theirs.get(name),
                f"ranks 0 and {rank} were given different values of {spelled(name)}; the ranks "
                "share one run, so make the same call on all, and start other runs apart",
            )
