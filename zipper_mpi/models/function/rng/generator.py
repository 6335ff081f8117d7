"""The `rng` that a simulation gets in plain Python."""

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

from ..failures import Unusable
from ..moves.state import SIZE
from . import distributions, tape
from .call import Bits, Call, Reader
from .distributions import INVERSES, Inverse
from .tape import BITS

_AS_DRAWN = [INVERSES[name] for name in ("random", "standard_normal", "standard_exponential")]
# The methods of numpy's generator that draw.
DRAWS = sorted({n for n in vars(np.random.Generator) if n[0] != "_"} - {"spawn", "bit_generator"})
Size = Any  # None, a number or a shape
SCALARS = {float, int, bool, np.float64, np.int64}
# It holds numpy's methods as they are now, so that it is never steered and takes no draws.
_METHODS = {name: method for name, method in vars(np.random.Generator).items() if name[0] != "_"}
_ORDINARY = type("Ordinary", (np.random.Generator,), _METHODS)(np.random.PCG64(0))
_LEADING_INTEGERS = {"binomial": 1, "hypergeometric": 3}  # parameters that take no array of floats
_FROM_NUMPY = (
    *("f", "vonmises", "wald", "noncentral_chisquare", "noncentral_f"),
    *("hypergeometric", "multivariate_hypergeometric", "logseries", "zipf"),
)
_SMALL_ALPHA = 0.1  # so did Dirichlet draws whose parameters were all below this


def _shape(size: Size) -> tuple[int, ...]:
    return tuple(map(operator.index, size if np.iterable(size) else [size]))


class StateGenerator(np.random.Generator):
    """Its draws come from a state. scipy and networkx accept a subclass, and call its methods."""

    def __init__(self) -> None:
        self._bits = Bits(lambda: self._uniform_for_bits())
        super().__init__(self._bits)
        self.cursor = tape.new_cursor().data
        self.address = np.asarray(self.cursor).ctypes.data
        self.gave_a_seed = False  # whether `integers` was asked for what looks like one

    def run(self, simulate: Callable[["StateGenerator"], object], state: np.ndarray) -> object:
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
        """`tape.draw`, for uniform and normal numbers, without a call into compiled code."""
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

    def _array(
        self, inverse: Inverse, given: tuple[ArrayLike, ...], size: Size, dtype: Any, out: Any
    ) -> Any:
        check_arguments(inverse, given, size, dtype, out)
        parameters = [p if type(p) is float else np.asarray(p, float) for p in given]
        shape = size
        if size is None:
            shape = out.shape if out is not None else np.broadcast(0, *parameters).shape
        values = self._draws(inverse.stream, shape)
        if inverse not in _AS_DRAWN:
            with np.errstate(all="ignore"):  # an inverse may pass through infinities
                _ufunc(inverse)(values, *parameters, out=values)
        values = values.astype(np.int64 if inverse.whole else dtype, copy=False)
        if inverse is INVERSES["random"] and values.dtype == np.float32:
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
            if exact and count.min() > 0 and count.max() <= distributions.WIDEST:
                u = self._draws(tape.INTEGER, count.shape if size is None else size)
                return (low + np.minimum(u * count, count - 1).astype(np.int64)).astype(dtype)
        else:
            count = int(high) - int(low) + endpoint
            self.gave_a_seed |= count >= 10**9
        if (
            isinstance(count, int)
            and 0 < count <= distributions.WIDEST
            and int(low) + count <= 2**63
        ):
            if size is None:
                index = int(low) + min(int(self._draw(tape.INTEGER) * count), count - 1)
                return dtype(index) if callable(dtype) else np.dtype(dtype).type(index)
            indices = distributions.indices_below(self.address, count, math.prod(_shape(size)))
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
        if count > distributions.WIDEST:
            return super().choice(a, size, replace, p, axis, shuffle)
        indices = distributions.distinct_below(self.address, count, math.prod(shape)).reshape(
            shape
        )[()]
        return (
            items.take(indices, axis) if items.ndim else int(indices) if size is None else indices
        )

    def permutation(self, x: Any, axis: int = 0) -> np.ndarray:
        items = np.arange(x) if isinstance(x, int | np.integer) else np.asarray(x)
        return items.take(distributions.order_of(self.address, items.shape[axis]), axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            for i, item in enumerate([x[j] for j in self.permutation(len(x), axis).tolist()]):
                x[i] = item

    def multinomial(self, n: Any, pvals: ArrayLike, size: Size = None) -> np.ndarray:
        shape, chances = numpy_shape("multinomial", n, pvals, size)[:-1], np.array(pvals, float)
        totals, counts = np.broadcast_to(n, shape), np.empty((*shape, chances.shape[-1]), np.int64)
        chances = np.broadcast_to(chances, counts.shape)
        for i in np.ndindex(shape):
            counts[i] = distributions.shares_of(self.address, int(totals[i]), chances[i].copy())
        return counts

    def dirichlet(self, alpha: ArrayLike, size: Size = None) -> np.ndarray:
        shape = numpy_shape("dirichlet", alpha, size)
        rows = distributions.proportions(
            self.address, np.array(alpha, float), math.prod(shape[:-1])
        )
        return rows.reshape(shape)

    # numpy would make the next four from its own draws, whose far tails are cut off.

    def noncentral_chisquare(self, df: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        shape = numpy_shape("noncentral_chisquare", df, nonc, size)
        extra = self.poisson(np.divide(nonc, 2), shape)
        return _number_or_array(self.chisquare(np.add(df, 2.0 * extra), shape), size)

    def noncentral_f(self, dfnum: ArrayLike, dfden: Any, nonc: ArrayLike, size: Size = None) -> Any:
        shape = numpy_shape("noncentral_f", dfnum, dfden, nonc, size)
        df = np.add(dfnum, 2.0 * self.poisson(np.divide(nonc, 2), shape))
        return _number_or_array(self.f(df, dfden, shape) * df / dfnum, size)

    def wald(self, mean: ArrayLike, scale: ArrayLike, size: Size = None) -> Any:
        """One of the two roots of a quadratic equation (Michael, Schucany and Haas 1976)."""
        shape = numpy_shape("wald", mean, scale, size)
        half = self.chisquare(1.0, shape) * np.divide(mean, scale) / 2
        ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
        larger = self.logistic(size=shape) > np.log(ratio)  # with probability 1 / (1 + ratio)
        return _number_or_array(np.where(larger, ratio, 1 / ratio) * mean, size)

    def multivariate_hypergeometric(
        self, colors: Any, nsample: ArrayLike, size: Size = None, method: Any = "marginals"
    ) -> Any:
        shape = numpy_shape("multivariate_hypergeometric", colors, nsample, size, method)
        counts, rest = np.zeros(shape, np.int64), np.full(shape[:-1], nsample)
        for i, later in enumerate(np.sum(colors) - np.cumsum(colors)):
            counts[..., i] = self.hypergeometric(colors[i], later, rest) if later else rest
            rest = rest - counts[..., i]
        return counts

    # numpy's code serves for the next two. numba needs their signatures, which old numpy lacks.

    def permuted(self, x: Any, *, axis: int | None = None, out: Any = None) -> Any:
        return super().permuted(x, axis=axis, out=out)

    def multivariate_normal(
        self,
        mean: Any,
        cov: Any,
        size: Size = None,
        check_valid: Any = "warn",
        tol: float = 1e-8,
        *,
        method: Any = "svd",
    ) -> np.ndarray:
        return super().multivariate_normal(mean, cov, size, check_valid, tol, method=method)

    def bytes(self, length: Any) -> bytes:
        """Read as one big-endian number, they rise with the draws. networkx picks with them."""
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
def _ufunc(inverse: Inverse) -> np.ufunc:
    signature = numba.float64(*[numba.float64] * (1 + len(inverse.parameters)))
    return numba.vectorize([signature])(inverse.function.py_func).ufunc


def _method(inverse: Inverse) -> Callable[..., object]:
    scalar = "".join(f" and type({name}) in SCALARS" for name in inverse.parameters)
    read = "draw(rng.address, " if inverse.stream == tape.EXPONENTIAL else "rng._draw("
    value = f"{read}{inverse.stream})"
    if inverse not in _AS_DRAWN:
        value = f"function({value}{''.join(f', float({name})' for name in inverse.parameters)})"
    given = "".join(f"{name}, " for name in inverse.parameters)
    body = f"""
    if size is None and out is None and dtype is float{scalar}:
        return {"int" * inverse.whole}({value})
    return rng._array(inverse, ({given}), size, dtype, out)
    """
    more = (
        ", dtype=float"
        + ", method=None" * (inverse is INVERSES["standard_exponential"])
        + ", out=None"
    )
    return inverse.method(
        body,
        {"inverse": inverse, "function": inverse.function, "SCALARS": SCALARS, "draw": tape.draw},
        more,
    )


for _name, _inverse in INVERSES.items():
    setattr(StateGenerator, _name, _method(_inverse))


def numpy_shape(method: str, *arguments: object, **keywords: object) -> tuple[int, ...]:
    """The shape of numpy's own result. It raises whatever numpy raises for these arguments."""
    return np.shape(getattr(_ORDINARY, method)(*arguments, **keywords))


def check_arguments(
    inverse: Inverse, given: tuple[ArrayLike, ...], size: Size, dtype: object, out: object
) -> None:
    """Their types. The inverse itself checks the values, but only if it draws anything."""
    name = inverse.function.__name__
    usual = size is None or (type(size) is int and size) or (type(size) is tuple and all(size))
    for place, value in enumerate(given):
        if type(value) not in SCALARS:
            kinds = "l" if place < _LEADING_INTEGERS.get(name, 0) else "ld"  # int64 and float64
            usual = usual and np.asarray(value).dtype.char in kinds and np.size(value)
    if not usual or dtype is not float or out is not None:
        keywords = {} if dtype is float else {"dtype": dtype}
        numpy_shape(name, *given, size, **keywords, **({} if out is None else {"out": out}))


def _number_or_array(values: Any, size: Size) -> Any:
    return float(values) if size is None and not np.ndim(values) else np.asarray(values)


class Given(StateGenerator):
    """The `rng` as a simulation gets it, which can be copied, pickled, spawned and set back.

    It shares all with the generator that serves the model's other generators.
    """

    def __init__(self, shared: StateGenerator) -> None:
        np.random.Generator.__init__(self, shared._bits)
        self.__dict__ = vars(shared)
        self._bits.on_saving = lambda: setattr(self, "__class__", _Noting)


class _Noting(Given):
    """Its class once its state has been saved, until the call ends. Noting each draw takes time."""


def _noting(name: str) -> Callable[..., object]:
    def method(self: Given, /, *given: object, **named: object) -> object:
        call = Call.present
        reader = call.role(self._bits) if call else None
        assert call and isinstance(reader, Reader)
        return call.draw(reader, getattr(StateGenerator, name), *given, **named)

    return method


for _name in DRAWS:
    setattr(_Noting, _name, _noting(_name))


def draw_as_released(rng: StateGenerator) -> None:
    """Runs of format 3 and before took some draws from numpy's own samplers, and go on doing so."""

    def dirichlet(alpha: Any, size: Size = None) -> Any:
        kind = np.random.Generator if np.max(alpha) < _SMALL_ALPHA else StateGenerator
        return kind.dirichlet(rng, alpha, size)

    methods = {name: partial(getattr(np.random.Generator, name), rng) for name in _FROM_NUMPY}
    vars(rng).update(methods, dirichlet=dirichlet, _uniform_for_bits=partial(rng._draw, BITS))
