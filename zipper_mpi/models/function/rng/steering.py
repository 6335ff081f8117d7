"""Call a simulation on a state, with all of its generators steered."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from types import BuiltinMethodType, MethodType
from typing import Any

import numba
import numpy as np
from numpy.random import Generator, RandomState

from zipper_mpi.numerics.compiling import compiled

from ..failures import FAILURES, Interrupted
from ..jit.reaching import Replacement, is_jitted
from ..lifetime import until_the_job_ends
from ..moves.state import HEAD
from . import tape
from .call import Call, Seedings, Seeds
from .entropy import draw_bits, seed_numpy, seed_python, seeded
from .generator import Given, StateGenerator
from .jitted import CURSORS, FUNCTIONS, load_numba, teach_numba
from .patching import patched

_METHODS = {MethodType, BuiltinMethodType}
_GENERATORS = Generator, RandomState, random.Random
_installed = False


def _rebound(value: Any) -> object:
    """A generator's method as its class has it now, if that has changed since it was taken."""
    if type(value) in _METHODS and isinstance(value.__self__, _GENERATORS):
        owner, name = value.__self__, getattr(value, "__name__", "")
        now = getattr(owner, name, value)
        inherited = getattr(value, "__func__", None) is None or _are_twins(now, value)
        return now if now != value and inherited and not isinstance(owner, StateGenerator) else None
    return None


def _are_twins(one: object, other: object) -> bool:
    """Whether two methods are a patch and its original, and not a subclass's and its parent's."""
    one, other = (getattr(method, "__func__", method) for method in (one, other))
    return getattr(one, "__wrapped__", one) is getattr(other, "__wrapped__", other)


def _substitute(value: object) -> object:
    return FUNCTIONS.get(id(value)) or _rebound(value)


def _original(value: Any) -> object:
    return value.__wrapped__ if any(value is one for one in FUNCTIONS.values()) else _rebound(value)


@contextmanager
def _steered() -> Iterator[None]:
    global _installed
    kinds = {*_METHODS, partial, type(np.random.seed)}
    try:
        with ExitStack() as stack:
            load_numba()
            stack.enter_context(patched())
            Replacement(_substitute, stack).in_modules(kinds)
            teach_numba()
            _installed = True
            yield
    finally:
        _installed = False
        Replacement(_original, ExitStack()).in_modules(kinds)  # in those imported meanwhile


def steer_generators(function: object = None) -> None:
    """Until the job ends. Call it before a model is loaded, and again with its function."""
    if not _installed:
        until_the_job_ends.enter_context(_steered())
    reached = Replacement(_substitute, until_the_job_ends).reached_from(function)
    if any(is_jitted(one) and one.targetoptions.get("parallel") for one in reached):
        until_the_job_ends.callback(numba.set_num_threads, numba.get_num_threads())
        numba.set_num_threads(1)  # several would take the numbers in another order each time


class Steering:
    def __init__(self, function: Callable[..., object], takes_rng: bool) -> None:
        steer_generators(function)
        self.rng, self.seeds = StateGenerator(), Seeds()
        self._given = Given(self.rng)
        self._arguments = [self._given] * takes_rng
        self.seedings: Seedings = []  # of the last call

    def run(self, function: Callable[..., object], state: np.ndarray) -> object:
        return self.knowing_seeds(partial(self.run_on_state, function), state)

    def knowing_seeds(self, call: Callable[[np.ndarray], object], state: np.ndarray) -> object:
        """The first call that seeds a generator is repeated, once its seeds are understood."""
        if self.seeds.are_known:
            return call(state)
        try:
            result = call(state)
            if not self.seedings:
                return result
        except FAILURES as error:
            if not self.seedings or isinstance(error, Interrupted):
                raise
        self.seeds.learn(self._trials(call))
        return call(state)

    def _trials(self, call: Callable[[np.ndarray], object]) -> Iterator[Seedings]:
        for index in count():
            try:
                call(tape.typical_state(index, 1))
            except FAILURES as error:
                if isinstance(error, Interrupted):
                    raise
            yield self.seedings

    def run_on_state(self, function: Callable[..., object], state: np.ndarray) -> object:
        call = Call.present = Call(self.rng, self.seeds, float(state[int(state[HEAD])]))
        CURSORS[:] = self.rng.address
        try:
            result = self.rng.run(lambda rng: function(*self._arguments), state)
        finally:
            Call.present, CURSORS[:], self.seedings = None, 0, call.seedings
            self._given.__class__ = Given
        if call.refusal:
            raise call.refusal
        return result


@compiled
def _seed_numba(seed: int) -> int:
    """numba has generators of its own. Returns a seed with which they can go on later."""
    later = draw_bits(31)
    seed_numpy(seed)
    seed_python(seed + 1)
    return later


@contextmanager
def seeded_import() -> Iterator[None]:
    """For the model's own file."""
    later = _seed_numba(0)
    try:
        with seeded("model"):
            yield
    finally:
        _seed_numba(later)
