"""All ranks of a job must have been asked for the same run."""

import os
from collections.abc import Mapping

import numpy as np

from ..errors import require
from ..models.function.program import source_of
from ..parallel.team import Member
from ..settings.flags import spelled

_FREE = ("quiet", "max_time", "checkpoint_every")  # only rank 0's count, and they shape nothing


def _as_text(value: object) -> str:
    if isinstance(value, Mapping):
        return repr({key: _as_text(item) for key, item in value.items()})
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if callable(value):  # what it closes over shows in its values, once the chains are built
        return source_of(value)
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _describe(member: Member, task: None) -> dict[str, str]:
    return {n: _as_text(v) for n, v in member.given.items() if v is not None and n not in _FREE}


def require_same_call(member: Member) -> None:
    ours, *others = member.map(_describe, [None] * member.size)
    for rank, theirs in enumerate(others, 1):
        assert ours is not None and theirs is not None
        for name in {**ours, **theirs}:
            require(
                ours.get(name) == theirs.get(name),
                f"ranks 0 and {rank} were given different values of {spelled(name)}; the ranks "
                "share one run, so make the same call on all, and start other runs apart",
            )
