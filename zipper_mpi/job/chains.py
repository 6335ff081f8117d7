"""Give every rank its compiled chain."""

from importlib import import_module

import numpy as np

from ..models.base import Model
from ..models.catalogue import restore_model
from ..numerics.bias import bias_rows
from ..parallel.team import Member
from ..settings.stored import Stored


def _load_compiler(member: Member, task: None) -> None:
    """Pay numba's start-up while rank 0 compiles."""
    import_module("numba").njit(lambda: 0)()


def _build(member: Member, task: tuple[Stored, str] | None) -> None:
    if task is not None:
        member.chain = restore_model(task[0]).chain(task[1], member.given)


def _compile(member: Member) -> None:
    """Call each kernel, so that the other ranks find it in numba's cache, which has no lock."""
    from ..search.population import independent_draws, streams_for
    from ..tempering.blocks import whole_block
    from ..tempering.rounds import run_block
    from ..tempering.state import Replicas

    one = independent_draws(member.chain, streams_for(1, 0))
    replicas = Replicas(one.states, one.streams, one.tuning[None])
    run_block(member, whole_block(bias_rows(np.zeros(1)), np.ones(1, np.int64), replicas, 0))
    member.chain.compile()


def build_chains(member: Member, model: Model, kernel: str) -> None:
    """Build and compile on rank 0, and only then on the others."""
    member.tell_others(_load_compiler, None)
    member.chain = model.chain(kernel, member.given)
    _compile(member)
    member.map(_build, [None, *[(model.physics(), kernel)] * (member.size - 1)])
