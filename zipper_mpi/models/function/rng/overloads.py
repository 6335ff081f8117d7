"""The `rng` that a simulation gets in compiled code: a cursor's address, with numpy's methods.

A call that is not covered here fails to compile, and the simulation runs as plain Python.
"""
# mypy: disable-error-code="no-untyped-def"
# numba wants each implementation to repeat its overload's signature, annotations included.

import numpy as np
from numba import extending, types
from numba.extending import overload, overload_method

from zipper_mpi.numerics.compiling import Native, intrinsic

from . import distributions, tape
from .distributions import INVERSES, Inverse
from .generator import StateGenerator


class _Rng(types.Type):
    def __init__(self) -> None:
        super().__init__("rng")


@extending.register_model(_Rng)
class _RngModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Native, kind: Native) -> None:
        super().__init__(manager, kind, manager.lookup(types.int64).get_value_type())


def _same_bits(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
    return arguments[0]


@intrinsic
def rng_at(typing_context: Native, address: Native) -> Native:
    return _Rng()(types.int64), _same_bits


@intrinsic
def _cursor(typing_context: Native, rng: Native) -> Native:
    return types.int64(rng), _same_bits


# A plain simulation may hand its `rng` to a function under the user's own @njit.
extending.typeof_impl.register(StateGenerator)(lambda value, context: _Rng())


@extending.unbox(_Rng)
def _unbox_rng(kind: Native, rng: Native, c: Native) -> Native:
    address = c.pyapi.object_getattr_string(rng, "address")
    value = c.pyapi.long_as_longlong(address)
    c.pyapi.decref(address)
    return extending.NativeValue(value)


def is_absent(kind: Native) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def _is_array(kind: Native) -> bool:
    return isinstance(kind, types.Array | types.List | types.BaseTuple)


def _count(size):
    """The number of items in a shape."""


@overload(_count)
def _compile_count(size):
    def product(size):
        count = 1.0  # which cannot wrap
        for length in size:
            count *= length
        return int(min(count, 2.0**62))

    return product if isinstance(size, types.BaseTuple) else lambda size: np.int64(size)


def _implementation(inverse: Inverse, size: Native, *kinds: Native) -> Native:
    """One draw, or a loop over the draws and over those parameters that are arrays."""
    arrays = [name for name, kind in zip(inverse.parameters, kinds, strict=True) if _is_array(kind)]
    given = "".join(f", np.float64({n}{'_[i]' * (n in arrays)})" for n in inverse.parameters)
    names = {
        "np": np,
        "tape": tape,
        "inverse": inverse.function,
        "cursor": _cursor,
        "count": _count,
    }
    if is_absent(size) and not arrays:
        value = f"inverse(tape.draw(cursor(rng), np.int64({inverse.stream})){given})"
        return inverse.method(f"    return {'np.int64' * inverse.whole}({value})", names)
    shapes = ", ".join(f"np.asarray({name}).shape" for name in arrays)
    shape = f"np.broadcast_shapes({shapes})" if len(arrays) > 1 else shapes
    reshape = "" if isinstance(size, types.Integer) else ".reshape(extent)"  # slow to compile
    lines = [
        f"extent = {shape if is_absent(size) else 'size'}",
        *(f"{name}_ = np.broadcast_to(np.asarray({name}), extent).ravel()" for name in arrays),
        f"x = tape.draws(cursor(rng), np.int64({inverse.stream}), count(extent))",
        f"for i in range(len(x)): x[i] = inverse(x[i]{given})",
        f"return x{'.astype(np.int64)' * inverse.whole}{reshape}",
    ]
    return inverse.method("".join(f"    {line}\n" for line in lines), names)


for _name, _inverse in INVERSES.items():
    _body = f"    return implementation(inverse, size, {', '.join(_inverse.parameters)})"
    _names = {"implementation": _implementation, "inverse": _inverse}
    overload_method(_Rng, _name)(_inverse.method(_body, _names))


@overload_method(_Rng, "integers")
def _integers(rng, low, high=None, size=None, endpoint=False):
    from_zero, single = is_absent(high), is_absent(size)

    def integers(rng, low, high=None, size=None, endpoint=False):
        if from_zero:
            first, count = 0, np.int64(low) + endpoint
        else:
            first, count = np.int64(low), np.int64(high) - np.int64(low) + endpoint
        if single:
            return first + distributions.index_below(_cursor(rng), count)
        return (first + distributions.indices_below(_cursor(rng), count, _count(size))).reshape(
            size
        )

    return None if _is_array(low) or _is_array(high) else integers


@overload_method(_Rng, "choice")
def _choice(rng, a, size=None, replace=True, p=None):
    single, even, listed = is_absent(size), is_absent(p), _is_array(a)

    def choice(rng, a, size=None, replace=True, p=None):
        count = len(a) if listed else np.int64(a)
        wanted = 1 if single else _count(size)
        if even:
            if replace:
                indices = distributions.indices_below(_cursor(rng), count, wanted)
            else:
                indices = distributions.distinct_below(_cursor(rng), count, wanted)
        else:
            if not replace or len(p) != count:
                raise ValueError  # Python knows what to do
            indices = distributions.weighted(_cursor(rng), np.asarray(p).astype(np.float64), wanted)
        if single:
            if listed:
                return a[indices[0]]
            return indices[0]
        if listed:
            return np.asarray(a)[indices].reshape(size)
        return indices.reshape(size)

    return choice


@overload_method(_Rng, "permutation")
def _permutation(rng, x):
    if _is_array(x):
        return lambda rng, x: np.asarray(x)[distributions.order_of(_cursor(rng), len(x))]
    return lambda rng, x: distributions.order_of(_cursor(rng), np.int64(x))


@overload_method(_Rng, "shuffle")
def _shuffle(rng, x):
    def shuffle(rng, x):
        before, order = x.copy(), distributions.order_of(_cursor(rng), len(x))
        for i in range(len(x)):
            x[i] = before[order[i]]

    return shuffle


@overload_method(_Rng, "multinomial")
def _multinomial(rng, n, pvals):
    return lambda rng, n, pvals: distributions.shares_of(
        _cursor(rng), np.int64(n), np.asarray(pvals).astype(np.float64)
    )
