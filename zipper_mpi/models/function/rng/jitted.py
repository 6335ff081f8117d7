"""`np.random`, `random` and the user's generators in compiled code: ours, and their own @njit.

Such code may run inside a call and outside, so each draw looks up a cursor. Where that is 0, the
number comes from numba's own generator, as it would without us.
"""

import ctypes
import inspect
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, partial, wraps
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numpy.random import Generator, RandomState

from zipper_mpi.numerics.compiling import Native, inlined, intrinsic

from ..jit.causes import Untranslatable
from . import dialects, tape
from .call import FIXED, Call, Reader, present_site
from .entropy import numpy_random, overridden
from .generator import DRAWS, StateGenerator
from .overloads import is_absent, rng_at

# The cursor of the present call: for generator objects, for numba's `np.random` and `random` unless
# the call has fixed them, and once more if Python has begun the call.
HELD, NUMPY, PYTHON, INTERPRETED = range(4)
CURSORS = np.zeros(4, np.int64)
_SPARES: dict[type, Any] = {kind: kind(0) for kind in (RandomState, random.Random)}
_SPARES[Generator] = np.random.default_rng(0)
_ALIASES = {"ranf": "random_sample", "sample": "random_sample"}
_NUMPY_NAMES = {*DRAWS, *dialects.RANDOM_STATE} & vars(np.random).keys()
_PYTHON_NAMES = {*dialects.COMPILED_RANDOM, "getrandbits", "vonmisesvariate"} & vars(random).keys()
_ORIGINALS: dict[tuple[Any, str], Any] = {
    (module, name): getattr(module, name)
    for module, names in ((np.random, {*_NUMPY_NAMES, *_ALIASES}), (random, _PYTHON_NAMES))
    for name in {*names, "seed"}
}
_REMEDY = "keep to the usual distributions and arguments"
_INLINE: Native = {"forceinline": True}  # a draw passes through several small functions
_translating = False


def _another(function: Callable[..., object]) -> Callable[..., object]:
    return wraps(function)(partial(function))


# By id, stand-ins for the functions that are no methods. numba knows the originals by identity.
FUNCTIONS = {
    id(function): _another(function)
    for function in (getattr(np.random, name) for name in (*_ALIASES, "seed"))
}


@intrinsic
def _cursors(typing_context: Native) -> Native:
    """As a dynamic address, it keeps numba from caching this code on disk."""
    pointer = types.CPointer(types.int64)

    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
        address = context.add_dynamic_addr(builder, CURSORS.ctypes.data, info="cursors")
        return builder.bitcast(address, context.get_value_type(pointer))

    return pointer(), emit


@inlined
def steer_from(cursor: int) -> None:
    """For a call that is compiled as a whole. A cursor of 0 ends it."""
    cursors = _cursors()
    cursors[HELD] = cursors[NUMPY] = cursors[PYTHON] = cursor


@contextmanager
def translating_draws() -> Iterator[None]:
    """Meanwhile a draw that needs Python's help does not compile."""
    global _translating
    _translating = True
    try:
        yield
    finally:
        _translating = False


class _Held(types.Dummy):
    """A steered generator. It has no value, as all of them read the same cursor."""

    def __init__(self) -> None:
        super().__init__(type(self).__name__)


_HELD = {kind: type(f"steered {kind.__name__}", (_Held,), {}) for kind in _SPARES}
for _type in _HELD.values():
    extending.register_model(_type)(extending.models.OpaqueModel)


@extending.unbox(_Held)
def _unbox(kind: Native, generator: Native, c: Native) -> Native:
    return extending.NativeValue(c.context.get_dummy_value())


def _typeof(kind: type, otherwise: Native, generator: object, context: Native) -> Native:
    call = Call.present
    role = call.role(getattr(generator, "_bit_generator", generator)) if call else None
    if type(generator) is not kind or role == FIXED or not (call or _translating):
        return otherwise(generator, context)
    if call and isinstance(role, Reader):
        call.hand_to_compiled_code(role)
    return _HELD[kind]()


def _defined(parameters: list[str], body: str, names: Mapping[str, object]) -> Native:
    """A function from text, as numba reads signatures."""
    exec(f"def draw({', '.join(parameters)}):\n    {body}", scope := dict(names))
    return scope["draw"]


def _type_of_argument(kind: Native) -> Native:
    """None if it is left out or None. numba gives a starred one as a tuple, sometimes nested."""
    if type(kind) is tuple:
        parts: Native = kind[0] if kind and isinstance(kind[0], types.BaseTuple) else kind
        return types.Tuple([types.unliteral(part) for part in parts]) if len(parts) else None
    return None if is_absent(kind) else types.unliteral(kind)


def _overload(parameters: list[str], implement: Callable[[dict[str, Native]], Native]) -> Native:
    """The function that numba wants. `implement` gets the types of the arguments that are given.

    It returns a body and its global names, or None.
    """
    head = [name if name[0] == "*" or name == "self" else f"{name}=None" for name in parameters]

    def choose(kinds: dict[str, Native]) -> Native:
        typed = {name: _type_of_argument(kinds[name.lstrip("*")]) for name in parameters}
        found = implement(
            {name: kind for name, kind in typed.items() if kind is not None and name != "self"}
        )
        return found and _defined(head, *found)

    return _defined(head, "return choose(locals())", {"choose": choose})


@cache
def _jitted(function: Callable[..., object]) -> Native:
    """Only compiled code calls it, so it needs no wrappers."""
    options: Native = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, **options, **_INLINE)


def _compiled(first: Native, given: dict[str, Native], call: str, function: object) -> Native:
    """`call` as a compiled function of `first` and the given arguments, or None if numba cannot."""
    names = [name.lstrip("*") for name in given]
    kernel = _jitted(
        _defined(["first", *names], f"return {call}", {"function": function, "rng_at": rng_at})
    )
    try:
        kernel.compile((first, *given.values()))
    except numba.NumbaError:
        return None
    return kernel


def _numbas_own(module: object, name: str, parameters: list[str], given: Native) -> Native:
    """numba's global functions take no keywords, and call each other by name."""
    if module is None:
        call = f"first.{name}({', '.join(f'{one}={one}' for one in given)})"
        return _compiled(_typeof_generator(_SPARES[Generator], None), given, call, None)
    if list(given) != parameters[: len(given)] and list(given)[-1] != "size":
        return None
    defaults = inspect.signature(
        _method(RandomState if module is np.random else random.Random, name)
    ).parameters
    count = max(map(parameters.index, given), default=-1) + 1
    arguments = [one if one in given else repr(defaults[one].default) for one in parameters[:count]]
    with ExitStack() as stack:
        for (owner, key), original in _ORIGINALS.items():
            stack.enter_context(overridden(owner, key, original))
        call = f"function({', '.join(arguments)})"
        return _compiled(types.int64, given, call, _ORIGINALS[module, name])


def _method(kind: type, name: str) -> Native:
    """What a generator of this kind does in compiled code. Its first argument is an `rng`."""
    if kind is random.Random:
        return dialects.COMPILED_RANDOM.get(name) or getattr(kind, name)
    own = dialects.COMPILED_RANDOM_STATE if kind is RandomState else {}
    return own.get(name) or getattr(StateGenerator, name)


def _steered(kind: type, name: str, given: dict[str, Native]) -> Native:
    """The draw as a compiled function of a cursor."""
    method, named = _method(kind, name), ", ".join(n if "*" in n else f"{n}={n}" for n in given)
    if name in ("rand", "randn") and not given:
        return _steered(kind, "random" if name == "rand" else "standard_normal", given)
    if method.__module__ != dialects.__name__:
        if kind is random.Random:
            return None
        return _compiled(types.int64, given, f"rng_at(first).{name}({named})", None)
    return _compiled(types.int64, given, f"function(rng_at(first), {named})", _jitted(method))


def _implement(
    kind: type, name: str, module: object, parameters: list[str], given: Native
) -> Native:
    arguments = "".join(f", {one.lstrip('*')}" for one in given)
    ours = _steered(kind, name, given)
    if _translating and not ours:
        raise Untranslatable(None, f"it draws with {name} in a way that needs Python", _REMEDY)
    has_own = (module and not _translating) or (kind is Generator and not ours)
    own = _numbas_own(module, name, parameters, given) if has_own else None
    if not (ours or own):
        return None
    slot = NUMPY if module is np.random else PYTHON if module else HELD
    lines = [f"cursor = cursors()[{slot}]", "if not cursor:"]
    lines += [f"    return own(cursor{arguments})" if module and own else "    raise NotInACall"]
    if ours:
        lines += [f"return ours(cursor{arguments})"]
    else:  # the same draw as in plain Python, but slowly
        lines += [f"if not cursors()[{INTERPRETED}]: raise NotInACall"]
        lines += ["with numba.objmode(result=result_type):"]
        lines += [
            f"    result = plain({', '.join(f'{one}={one}' for one in given)})",
            "return result",
        ]
    result_type: Native = own and own.nopython_signatures[0].return_type

    def plain(**named: object) -> object:
        result = getattr(_SPARES[kind], name)(**named)
        is_array = isinstance(result_type, types.Array)
        return np.ascontiguousarray(result, str(result_type.dtype)) if is_array else result

    names = {"cursors": _cursors, "NotInACall": RuntimeError, "numba": numba, "plain": plain}
    return "\n    ".join(lines), names | {"ours": ours, "own": own, "result_type": result_type}


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
def _note_seed(slot: int, seed: int) -> None:
    if call := Call.present:
        role = call.role_of_seed(present_site(), (slot, seed))
        CURSORS[slot] = 0 if role == FIXED else call.rng.address
        if isinstance(role, Reader):
            call.hand_to_compiled_code(role)


def _implement_seed(module: object, given: dict[str, Native]) -> Native:
    slot = NUMPY if module is np.random else PYTHON
    names = {"cursors": _cursors, "own": _ORIGINALS[module, "seed"], "note": _note_seed}
    if not given:
        return f"cursors()[{slot}] = cursors()[{HELD}]", names
    if _translating:
        remedy = "drop a random seed, and draw from a constant one on import"
        raise Untranslatable(None, "it seeds a generator", remedy)
    (seed,) = given
    lines = [
        f"if cursors()[{HELD}] != cursors()[{INTERPRETED}]: raise RuntimeError",
        f"own({seed})",
    ]
    lines += [f"if cursors()[{HELD}]: note({slot}, {seed})"]
    return "\n    ".join(lines), names


def _implement_new(kind: type, given: dict[str, Native]) -> Native:
    """A generator without a seed."""

    @intrinsic
    def new(typing_context: Native) -> Native:
        return _HELD[kind]()(), lambda context, *unused: context.get_dummy_value()

    return None if given else ("return new()", {"new": new})


def _parameters(kind: type, name: str) -> list[str]:
    declared = list(inspect.signature(_method(kind, name)).parameters.values())[1:]
    return ["*" * (one.kind is one.VAR_POSITIONAL) + one.name for one in declared]


_typeof_generator = extending.typeof_impl.dispatch(Generator)


def load_numba() -> None:
    """With its first kernel numba learns the random functions, and must see the originals."""
    tape.hashed(0.0, 0)


@cache
def teach_numba() -> None:
    """Call it while the modules hold our functions."""
    options: Native = {"jit_options": _INLINE}
    for kind, module, names in (
        (Generator, None, DRAWS),
        (RandomState, np.random, _NUMPY_NAMES),
        (random.Random, random, _PYTHON_NAMES),
    ):
        extending.typeof_impl.register(kind)(
            partial(_typeof, kind, extending.typeof_impl.dispatch(kind))
        )
        for name in names:
            parameters = _parameters(kind, name)
            implement = partial(_implement, kind, name, None, parameters)
            extending.overload_method(_HELD[kind], name, **options)(
                _overload(["self", *parameters], implement)
            )
            aliases = [one for one in _ALIASES if _ALIASES[one] == name]
            for alias in [name, *aliases] if module else ():
                implement = partial(_implement, kind, name, module, parameters)
                extending.overload(getattr(module, alias), _INLINE)(
                    _overload(parameters, implement)
                )
        seed = "a" if module is random else "seed"
        if module:
            extending.overload(module.seed)(_overload([seed], partial(_implement_seed, module)))
        new = numpy_random.default_rng if kind is Generator else kind
        extending.overload(new)(_overload(["seed"], partial(_implement_new, kind)))
