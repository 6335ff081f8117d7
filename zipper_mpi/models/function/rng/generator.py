"""The `rng` that a simulation gets in plain Python."""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

from ..failures import Unusable
from ..moves.state import SIZE
from . import picking, tape
from .arguments import SCALARS, check_arguments, numpy_shape
from .bits import Bits
from .laws import LAWS, Law
from .mixtures import Mixtures

_AS_DRAWN = [LAWS[name] for name in ("random", "standard_normal", "standard_exponential")]
# The methods of numpy's generator that draw.
DRAWS = sorted({n for n in vars(np.random.Generator) if n[0] != "_"} - {"spawn", "bit_generator"})
Size = Any  # None, a number or a shape


def _shape(size: Size) -> tuple[int, ...]:
    return tuple(map(operator.index, size if np.iterable(size) else [size]))


class StateGenerator(Mixtures):
    """Its draws come from a state. scipy and networkx accept a subclass, and call its methods."""

    def __init__(self) -> None:
        self._bits = Bits(lambda: self._uniform_for_bits())
        super().__init__(self._bits)
        self.cursor = tape.new_cursor().data
        self.address = np.asarray(self.cursor).ctypes.data
        self.gave_a_seed = False  # whether `integers` was asked for what looks like one

    def run(self, simulate: Callable[[Any], object], state: np.ndarray) -> object:
        """Call the simulation on a state, and note in its header how much was read."""
        self._state, self._bits.error = state.data, None
        _rewind(self.address, state)
        try:
            result = simulate(self)
        finally:
            if not tape.record(self.address):  # even if the simulation has caught the error
                raise Unusable(tape.TOO_MANY)
        if self._bits.error:
            raise self._bits.error
        return result

    def _draw(self, stream: int) -> float:
        """`tape.draw`, for entries and scores, without a call into compiled code."""
        cursor = self.cursor
        place = cursor[stream]
        cursor[stream] = place + 1
        if place < cursor[tape.END + stream]:
            return self._state[place]
        return tape.beyond(self.address, stream, place)

    def _uniform_for_bits(self) -> float:
        """Its last digit is hashed, so it is made from the normal number, which is what is kept."""
        place, u = self.cursor[tape.BITS], self._draw(tape.BITS)
        stored = place < self.cursor[tape.END + tape.BITS]
        return cdf(self._state[place - int(self._state[SIZE])]) if stored else u

    def _draws(self, stream: int, size: Size) -> np.ndarray:
        if type(size) is int and size < 2**62:
            return tape.draws(self.address, stream, size)
        shape = _shape(size)
        return tape.draws(self.address, stream, min(math.prod(shape), 2**62)).reshape(shape)

    def _array(self, law: Law, given: tuple[Any, ...], size: Size, dtype: Any, out: Any) -> Any:
        check_arguments(law, given, size, dtype, out)
        parameters = [p if type(p) is float else np.asarray(p, float) for p in given]
        shape = size
        if size is None:
            shape = out.shape if out is not None else np.broadcast(0, *parameters).shape
        values = self._draws(law.stream, shape)
        if law not in _AS_DRAWN:
            with np.errstate(all="ignore"):  # an inverse may pass through infinities
                _ufunc(law)(values, *parameters, out=values)
        values = values.astype(np.int64 if law.whole else dtype, copy=False)
        if law is LAWS["random"] and values.dtype == np.float32:
            np.minimum(values, 1 - np.float32(2**-24), out=values)
        if out is not None:
            out[...] = values
        return out if out is not None else values.item() if size is None and not shape else values

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Size = None,
        dtype: Any = np.int64,
        endpoint: Any = False,
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        if dtype is not np.int64:
            numpy_shape("integers", low, high, size, dtype, endpoint)
        if {type(low), type(high)} - SCALARS and (np.ndim(low) or np.ndim(high)):
            count = np.asarray(high, float) // 1 - np.asarray(low, float) // 1 + endpoint
            exact = count.size and np.abs(np.asarray(low, float)).max() < 2**52
            if exact and count.min() > 0 and count.max() <= picking.WIDEST:
                u = self._draws(tape.INTEGER, count.shape if size is None else size)
                return (low + np.minimum(u * count, count - 1).astype(np.int64)).astype(dtype)
        else:
            count = int(high) - int(low) + endpoint
            self.gave_a_seed |= count >= 10**9
        if isinstance(count, int) and 0 < count <= picking.WIDEST and int(low) + count <= 2**63:
            if size is None:
                index = int(low) + min(int(self._draw(tape.INTEGER) * count), count - 1)
                return dtype(index) if callable(dtype) else np.dtype(dtype).type(index)
            indices = picking.indices_below(self.address, count, math.prod(_shape(size)))
            return (int(low) + indices).astype(dtype, copy=False).reshape(size)
        return super().integers(low, high, size, dtype, endpoint)

    def choice(
        self,
        a: Any,
        size: Size = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if replace or p is not None:  # numpy then draws with `integers` or `random`
            return super().choice(a, size, replace, p, axis, shuffle)
        items, shape = np.asarray(a), () if size is None else _shape(size)
        count = items.shape[axis] if items.ndim else operator.index(a)
        if count > picking.WIDEST:
            return super().choice(a, size, replace, p, axis, shuffle)
        indices = picking.distinct_below(self.address, count, math.prod(shape)).reshape(shape)[()]
        return (
            items.take(indices, axis) if items.ndim else int(indices) if size is None else indices
        )

    def permutation(self, x: Any, axis: int = 0) -> np.ndarray:
        items = np.arange(x) if isinstance(x, int | np.integer) else np.asarray(x)
        return items.take(picking.order_of(self.address, items.shape[axis]), axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            for i, item in enumerate([x[j] for j in self.permutation(len(x), axis).tolist()]):
                x[i] = item

    def multinomial(self, n: Any, pvals: Any, size: Size = None) -> np.ndarray:
        shape, chances = numpy_shape("multinomial", n, pvals, size)[:-1], np.array(pvals, float)
        totals, counts = np.broadcast_to(n, shape), np.empty((*shape, chances.shape[-1]), np.int64)
        chances = np.broadcast_to(chances, counts.shape)
        for i in np.ndindex(shape):
            counts[i] = picking.shares_of(self.address, int(totals[i]), chances[i].copy())
        return counts

    def dirichlet(self, alpha: Any, size: Size = None) -> np.ndarray:
        shape = numpy_shape("dirichlet", alpha, size)
        rows = picking.proportions(self.address, np.array(alpha, float), math.prod(shape[:-1]))
        return rows.reshape(shape)

    def bytes(self, length: Any) -> bytes:
        """Read as one big-endian number, they rise with the entries. networkx picks with them."""
        words = [int(self._draw(tape.INTEGER) * 2**32) for _ in range(0, length, 4)]
        return b"".join(word.to_bytes(4, "big") for word in words)[:length]

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [np.random.Generator(bits) for bits in self._bits.spawn(n_children)]

    def __reduce__(self) -> Any:
        return np.random.Generator, (self._bits,)


@compiled
def _rewind(address: int, state: np.ndarray) -> None:
    tape.rewind(address, np.int64(state.ctypes.data))


@cache
def _ufunc(law: Law) -> np.ufunc:
    signature = numba.float64(*[numba.float64] * (1 + len(law.parameters)))
    return numba.vectorize([signature])(law.function.py_func).ufunc


def _method(law: Law) -> Callable[..., object]:
    scalar = "".join(f" and type({name}) in SCALARS" for name in law.parameters)
    read = "draw(rng.address, " if law.stream == tape.EXPONENTIAL else "rng._draw("
    value = f"{read}{law.stream})"
    if law not in _AS_DRAWN:
        value = f"function({value}{''.join(f', float({name})' for name in law.parameters)})"
    body = f"""
    if size is None and out is None and dtype is float{scalar}:
        return {"int" * law.whole}({value})
    return rng._array(law, ({"".join(f"{name}, " for name in law.parameters)}), size, dtype, out)
    """
    more = ", dtype=float" + ", method=None" * (law is LAWS["standard_exponential"]) + ", out=None"
    return law.method(
        body, {"law": law, "function": law.function, "SCALARS": SCALARS, "draw": tape.draw}, more
    )


for _name, _law in LAWS.items():
    setattr(StateGenerator, _name, _method(_law))
