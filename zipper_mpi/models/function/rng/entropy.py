"""Seeds in place of the system's entropy. The audit's process needs them too, and no numba."""

import _random
import ctypes
import gc
import random
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.machinery import SourceFileLoader
from types import ModuleType
from typing import Any

import numpy as np
from numpy.random import MT19937, PCG64, PCG64DXSM, SFC64, Philox

from ..source import is_users_file

BIT_GENERATORS: tuple[Any, ...] = MT19937, PCG64, PCG64DXSM, Philox, SFC64
_import = SourceFileLoader.exec_module
numpy_random: Any = np.random  # for the parts that its type hints leave out
# The real ones: this module is imported before any generator is steered.
seed_numpy, seed_python, draw_bits = np.random.seed, random.seed, random.getrandbits  # noqa: NPY002
_set_state, _get_state = _random.Random.setstate, _random.Random.getstate
_type_modified = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyType_Modified", ctypes.pythonapi))


@contextmanager
def overridden(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute of a module or class meanwhile, even of a class that is written in C."""
    names = gc.get_referents(vars(owner))[0] if isinstance(owner, type) else vars(owner)
    before = {name: names[name]} if name in names else {}
    try:
        names[name] = value
        _changed(owner)
        yield
    finally:
        del names[name]
        names.update(before)
        _changed(owner)


def _changed(owner: object) -> None:
    if isinstance(owner, type):
        _type_modified(owner)


def namer_of_temporary_files() -> object:
    """This generator must stay unpredictable, or the ranks would ask for the same names."""
    return tempfile._get_candidate_names().rng  # type: ignore[attr-defined]


@contextmanager
def global_states_kept() -> Iterator[None]:
    bits = numpy_random.get_bit_generator()
    legacy, python = numpy_random.mtrand._rand, random.random.__self__  # type: ignore[attr-defined]
    states = legacy.get_state(legacy=False), _get_state(python), python.gauss_next
    try:
        yield
    finally:
        numpy_random.set_bit_generator(bits)
        legacy.set_state(states[0])
        _set_state(python, states[1])
        python.gauss_next = states[2]


def _import_apart(loader: SourceFileLoader, module: ModuleType) -> None:
    """A library may or may not have been imported before, so it gets seeds of its own."""
    with nullcontext() if is_users_file(loader.path) else seeded(module.__name__):
        _import(loader, module)


@contextmanager
def seeded(name: str) -> Iterator[None]:
    """Meanwhile the global generators, and all that get no seed, have seeds made from the name."""
    namer_of_temporary_files()
    entropy, seed = random.Random(name).getrandbits, _random.Random.seed

    def seed_or_entropy(generator: _random.Random, n: object = None) -> None:
        seed(generator, entropy(128) if n is None else n)

    with (
        global_states_kept(),
        overridden(numpy_random.bit_generator, "randbits", entropy),
        overridden(_random.Random, "seed", seed_or_entropy),
        overridden(SourceFileLoader, "exec_module", _import_apart),
    ):
        seed_numpy([entropy(32) for _ in range(4)])  # with None it would keep its old position
        seed_python()
        yield
