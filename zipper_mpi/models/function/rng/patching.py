"""While a job runs, the classes of numpy's and Python's generators obey the present `Call`.

The classes themselves are changed. So it does not matter when, where or under which name a
generator was made, nor who holds it. Outside a call, each method is the original.
"""

import _random
import os
import random
import secrets
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from importlib.machinery import SourceFileLoader
from types import ModuleType
from typing import Any

import numpy as np
from numpy.random import MT19937, BitGenerator, Generator

from . import dialects
from .call import FIXED, UNSTEERED, Bits, Call, Reader, paused, saved_state, state_key
from .distributions import WIDEST
from .entropy import (
    BIT_GENERATORS,
    global_states_kept,
    namer_of_temporary_files,
    numpy_random,
    overridden,
    seeded,
)
from .generator import DRAWS, StateGenerator

Method = Callable[..., Any]
Patch = tuple[object, str, object]  # a class or a module, a name in it, and what takes its place
_LEGACY = [name for name in DRAWS if hasattr(np.random.RandomState, name)]
_SYSTEM_BITS = numpy_random.bit_generator.randbits
_SECRETS = secrets.randbits.__self__  # type: ignore[attr-defined]


def _drawing(original: Method, steered: Method, source: Callable[[Any], object]) -> Method:
    """A method that draws. `source` gives the object that has the role, or None to stay out."""

    @wraps(original)
    def method(self: object, /, *given: object, **named: object) -> object:
        if (call := Call.present) is None or (generator := source(self)) is None:
            return original(self, *given, **named)
        if id(generator) not in call.roles or (role := call.role(generator)) is None:
            return steered(call.rng, *given, **named)
        if isinstance(role, Reader):
            return call.draw(role, steered, *given, **named)
        return original(self, *given, **named)

    return method


def _in_a_call(original: Method, changed: Method) -> Method:
    """In a call, `changed(call, original, self, ...)` takes the place of the method."""

    @wraps(original)
    def method(self: object, /, *given: object, **named: object) -> object:
        if (call := Call.present) is None or isinstance(self, Bits):
            return original(self, *given, **named)
        return changed(call, original, self, *given, **named)

    return method


# numpy's generators. Their state, and so their role, belongs to their bit generator.


def _bits_of(generator: Any) -> object:
    return None if type(bits := generator._bit_generator) is Bits else bits


def _identity(call: Call, bits: BitGenerator) -> tuple[Hashable, bool]:
    """It is asked for at the first use, since Philox takes its key after it has been seeded."""
    with paused():
        state, entropy = bits.state, getattr(bits.seed_seq, "entropy", None)
    parts = entropy if isinstance(entropy, list | tuple) else [entropy]
    return state_key(state), any(type(n) is int and n in call.entropies for n in parts)


def _initialise(call: Call, original: Method, bits: BitGenerator, seed: object = None) -> None:
    original(bits, None if isinstance(seed, StateGenerator) else seed)
    call.seed(bits, lambda: _identity(call, bits))


def _seed_legacy(call: Call, original: Method, bits: BitGenerator, seed: object) -> None:
    if seed is None or isinstance(seed, StateGenerator):
        call.assign(bits, None)
    else:
        original(bits, seed)
        call.seed(bits, lambda: _identity(call, bits))


def _get_state(call: Call, original: Method, bits: BitGenerator) -> object:
    if call.role(bits) != FIXED:
        return saved_state(call, bits, type(bits))
    call.saved[state_key(state := original(bits))] = FIXED
    return state


def _set_state(call: Call, original: Method, bits: BitGenerator, state: object) -> None:
    if not isinstance(state, dict):  # MT19937 also takes a tuple
        with paused():
            original(bits, state)
            state = bits.state
    if not isinstance(call.saved.get(key := state_key(state)), Reader):
        original(bits, state)
    call.restore(bits, key)


def _spawn(call: Call, original: Method, bits: BitGenerator, n_children: int) -> object:
    is_fixed, children = call.role(bits) == FIXED, original(bits, n_children)
    for child in children:
        call.assign(child, FIXED if is_fixed else call.reader_of(_identity(call, child)[0]))
    return children


def _leap(
    call: Call, original: Method, bits: BitGenerator, *given: object, **named: object
) -> object:
    """`jumped` and `advance` lead to a sequence that only the same leap reaches again."""
    role = call.position(bits)
    with paused():
        result = original(bits, *given, **named)
    if isinstance(role, Reader):
        role = call.reader_of((role.sequence, *role.used, original, *given, *named.values()))
    call.assign(result, role)
    return result


def _raw(rng: Any, size: Any = None, output: bool = True) -> Any:
    return rng.bit_generator.random_raw(size, output)


def _raw_of_32_bits(rng: StateGenerator, size: Any = None, output: bool = True) -> Any:
    return _raw(rng, size) >> (32 if size is None else np.uint64(32)) if output else None


def _entropy(bits: int) -> int:
    return Call.present.entropy() if Call.present else _SYSTEM_BITS(bits)


def _numpy_patches() -> Iterator[Patch]:
    ours = {name: getattr(StateGenerator, name) for name in DRAWS}
    legacy = {name: ours[name] for name in _LEGACY} | dialects.RANDOM_STATE
    legacy["tomaxint"] = lambda rng, size=None: rng.integers(2**63, size=size, dtype=int)
    for kind, methods in (Generator, ours), (np.random.RandomState, legacy):
        for name, steered in methods.items():
            yield kind, name, _drawing(getattr(kind, name), steered, _bits_of)
    yield numpy_random.bit_generator, "randbits", _entropy
    yield BitGenerator, "__init__", _in_a_call(BitGenerator.__init__, _initialise)
    yield BitGenerator, "spawn", _in_a_call(BitGenerator.spawn, _spawn)
    yield MT19937, "_legacy_seeding", _in_a_call(MT19937._legacy_seeding, _seed_legacy)
    for kind in BIT_GENERATORS:
        raw, state = _raw_of_32_bits if kind is MT19937 else _raw, vars(kind)["state"]
        yield kind, "random_raw", _drawing(kind.random_raw, raw, lambda bits: bits)
        get, put = _in_a_call(state.__get__, _get_state), _in_a_call(state.__set__, _set_state)
        yield kind, "state", property(get, put)
        for name in vars(kind).keys() & {"jumped", "advance"}:
            yield kind, name, _in_a_call(getattr(kind, name), _leap)


# Python's generators.


def _itself(generator: object) -> object:
    return generator


def _unless_it_has_its_own_source(generator: object) -> object:
    """A subclass with a `random` of its own gets all its other draws from that, as it expects."""
    kind: Any = type(generator)
    base = random.SystemRandom if issubclass(kind, random.SystemRandom) else random.Random
    usual = kind is base or (kind.random is base.random and kind.getrandbits is base.getrandbits)
    return generator if usual else None


def _seed_python(
    call: Call, original: Method, generator: random.Random, n: Hashable = None
) -> None:
    if n is None and id(generator) not in UNSTEERED:
        call.assign(generator, None)
    else:
        original(generator, n)
        call.seed(generator, lambda: (("random", n), False))


def _seed_or_rng(
    call: Call, original: Method, generator: random.Random, a: object = None, **more: object
) -> None:
    original(generator, None if isinstance(a, StateGenerator) else a, **more)


def _getstate(call: Call, original: Method, generator: random.Random) -> object:
    if (role := call.position(generator)) != FIXED:
        with paused():
            generator = random.Random(call.entropy())
    call.saved[state := original(generator)] = role
    return state


def _setstate(call: Call, original: Method, generator: random.Random, state: Hashable) -> None:
    if not isinstance(call.saved.get(state), Reader):
        original(generator, state)
    call.restore(generator, state)


def _sampling(original: Method, steered: Method) -> Method:
    """Python's own code deals with what is unusual, and raises the errors."""

    @wraps(original)
    def sample(self: random.Random, population: object, k: int, **more: object) -> object:
        usual = isinstance(population, Sequence) and 0 <= k <= len(population) <= WIDEST
        return (steered if usual and not more else original)(self, population, k, **more)

    return sample


def _unchanged(original: Method) -> Method:
    """numba knows the original by its identity, and would draw from a generator of its own."""
    return wraps(original)(lambda *given, **named: original(*given, **named))


def _python_patches() -> Iterator[Patch]:
    kind: Any = random.Random
    for name in "random", "getrandbits":
        for owner in kind, random.SystemRandom:
            yield owner, name, _drawing(getattr(owner, name), dialects.RANDOM[name], _itself)
    for name in dialects.RANDOM.keys() & vars(kind).keys():
        method = _drawing(getattr(kind, name), dialects.RANDOM[name], _unless_it_has_its_own_source)
        yield kind, name, _sampling(kind.sample, method) if name == "sample" else method
    below = random.SystemRandom._randbelow  # type: ignore[attr-defined]
    source = _unless_it_has_its_own_source
    yield random.SystemRandom, "_randbelow", _drawing(below, dialects.random_below, source)
    for name in dialects.COMPILED_RANDOM.keys() - dialects.RANDOM.keys() | {"vonmisesvariate"}:
        yield kind, name, _unchanged(getattr(kind, name))
    seed = _in_a_call(kind.seed, _seed_or_rng)
    with_keywords = wraps(kind.seed)(lambda self, a=None, version=2: seed(self, a, version=version))
    yield kind, "seed", with_keywords
    for name, changed in ("seed", _seed_python), ("getstate", _getstate), ("setstate", _setstate):
        yield _random.Random, name, _in_a_call(getattr(_random.Random, name), changed)


def _import_late(
    call: Call, original: Method, loader: SourceFileLoader, module: ModuleType
) -> None:
    """What a module draws on import does not belong to the call that happens to import it."""
    with paused(), seeded(module.__name__):
        original(loader, module)


@cache
def _patches() -> list[Patch]:
    """They are made once, as numba remembers them."""
    os.register_at_fork(after_in_child=lambda: setattr(Call, "present", None))
    late = SourceFileLoader, "exec_module", _in_a_call(SourceFileLoader.exec_module, _import_late)
    return [*_numpy_patches(), *_python_patches(), late]


@contextmanager
def patched() -> Iterator[None]:
    UNSTEERED.clear()
    UNSTEERED.update({id(_SECRETS): FIXED, id(namer_of_temporary_files()): FIXED})
    with global_states_kept(), ExitStack() as stack:
        for patch in _patches():
            stack.enter_context(overridden(*patch))
        yield
