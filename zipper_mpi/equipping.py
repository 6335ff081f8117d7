"""Give every rank its compiled chain."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from .models.catalogue import build_chain
from .models.user import UserModel, load_model
from .models.zipper import Zipper
from .options import Options, zipper_from
from .team import Member


def model_of(options: Options, parameters: dict[str, Any]) -> Zipper | UserModel:
    """The model of this job's own options. Source from a run file never comes here."""
    if "model" not in parameters:
        return zipper_from(parameters)
    if callable(options.model):
        return UserModel(options.model, options.n_random, options.work_unit)
    return load_model(parameters["model"], os.fspath(options.model))


def _load_compiler(member: Member, task: None) -> None:
    """Pay numba's start-up while rank 0 compiles."""
    import_module("numba").njit(lambda: 0)()


def _build(member: Member, parameters: dict[str, Any] | None) -> None:
    if parameters is not None:
        member.chain = build_chain(model_of(member.options, parameters), parameters["kernel"])


def _compile(member: Member) -> None:
    """Call each kernel, so that the other ranks find it in numba's cache, which has no lock."""
    from .streams import new_stream
    from .tempering.rounds import Block, run_block
    from .tempering.state import Replicas

    stream = new_stream(0)
    state = member.chain.start(0, stream)
    replicas = Replicas(state[None], stream[None], member.chain.tune(0.0, state, stream)[None])
    run_block(member, Block(0, np.zeros(1), np.ones(1, np.int64), replicas, 0, 0, 1))


def equip(member: Member, model: Zipper | UserModel, parameters: dict[str, Any]) -> None:
    """Build and compile on rank 0, and only then on the others."""
    member.tell_others(_load_compiler, None)
    member.chain = build_chain(model, parameters["kernel"])
    _compile(member)
    member.map(_build, [None] + [parameters] * (member.size - 1))
