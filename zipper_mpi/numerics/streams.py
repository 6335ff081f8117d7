"""Random streams for compiled code: LANES SFC64 generators that advance side by side.

SFC64 is Chris Doty-Humphrey's generator, and each lane gives the words of `numpy.random.SFC64`.
A stream is plain data, so it can be sent to another rank or stored in the run file.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiling import Native, bare, compiled, inlined, intrinsic

LANES = 8


def new_stream(entropy: int, *key: int) -> np.ndarray:
    """The stream that belongs to `key`: shape (4 * LANES,), the words a, b, c and the counter."""
    stream = np.ones(4 * LANES, np.uint64)
    seed = np.random.SeedSequence(entropy, spawn_key=key)
    stream[: 3 * LANES] = seed.generate_state(3 * LANES, np.uint64)
    fill(stream, np.empty(12 * LANES, np.uint64))
    return stream


def generator_from(stream: np.ndarray) -> np.random.Generator:
    """A numpy generator seeded by the next words of a stream, for uncompiled code."""
    words = np.empty(LANES, np.uint64)
    fill(stream, words)
    return np.random.default_rng(words[:4])


@inlined
def buffer_for(words: int) -> np.ndarray:
    """An array that `fill` accepts, with room for at least this many words."""
    return np.empty((words + LANES - 1) // LANES * LANES, np.uint64)


@intrinsic
def _generate(typing_context: Native, stream_type: Native, words_type: Native) -> Native:
    """SFC64 in LLVM's vector type, which keeps the state in registers; a loop would not."""

    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> None:
        stream, words = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        vector = ir.VectorType(ir.IntType(64), LANES)

        def splat(number: int) -> Native:
            return ir.Constant(vector, [number] * LANES)

        def row(array: Native, index: Native) -> Native:
            return cgutils.gep(builder, builder.bitcast(array.data, vector.as_pointer()), index)

        state = [
            cgutils.alloca_once_value(builder, builder.load(row(stream, i), align=8))
            for i in range(4)
        ]
        with cgutils.for_range(builder, builder.udiv(words.nitems, words.nitems.type(LANES))) as at:
            a, b, c, counter = map(builder.load, state)
            word = builder.add(builder.add(a, b), counter)
            rotated = builder.or_(builder.shl(c, splat(24)), builder.lshr(c, splat(40)))
            builder.store(builder.xor(b, builder.lshr(b, splat(11))), state[0])
            builder.store(builder.add(c, builder.shl(c, splat(3))), state[1])
            builder.store(builder.add(rotated, word), state[2])
            builder.store(builder.add(counter, splat(1)), state[3])
            builder.store(word, row(words, at.index), align=8)
        for i in range(4):
            builder.store(builder.load(state[i]), row(stream, i), align=8)

    return types.void(types.uint64[::1], types.uint64[::1]), emit


@compiled
def fill(stream: np.ndarray, words: np.ndarray) -> None:
    """Overwrite `words`, whose length is a multiple of LANES, with random 64-bit words."""
    _generate(stream, words)


@inlined
def uniform(word: np.uint64) -> float:
    """A number in the open interval (0, 1), from the top 52 bits of a word."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def next_word(stream: np.ndarray) -> np.uint64:
    """One word from the first lane alone, for code that cannot know how many it will need."""
    u = np.uint64
    a, b, c, counter = stream[0], stream[LANES], stream[2 * LANES], stream[3 * LANES]
    word = a + b + counter
    stream[0], stream[LANES] = b ^ (b >> u(11)), c + (c << u(3))
    stream[2 * LANES], stream[3 * LANES] = ((c << u(24)) | (c >> u(40))) + word, counter + u(1)
    return word


@bare
def next_uniform(stream: np.ndarray) -> float:
    return uniform(next_word(stream))


def _ziggurat() -> np.ndarray:
    """The half-widths of 256 layers of equal area under e^(-x^2/2), from the base up, then 0."""
    edge = 3.6541528853610088  # the one value for which the layers close at the top
    height = math.exp(-(edge**2) / 2)
    area = edge * height + math.sqrt(math.pi / 2) * math.erfc(edge / math.sqrt(2))
    widths = [area / height, edge]
    while len(widths) < 256:
        widths.append(
            math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)))
        )
    return np.array([*widths, 0.0])


_LAYERS = _ziggurat()


@bare
def next_normal(stream: np.ndarray) -> float:
    """A standard normal number, by Marsaglia and Tsang's ziggurat."""
    while True:
        word = next_word(stream)
        layer, x = np.int64(word & np.uint64(255)), 2 * uniform(word) - 1
        x *= _LAYERS[layer]
        if abs(x) < _LAYERS[layer + 1]:
            return x
        while layer == 0:
            excess = -math.log(next_uniform(stream)) / _LAYERS[1]
            if -2 * math.log(next_uniform(stream)) > excess * excess:
                return math.copysign(_LAYERS[1] + excess, x)
        low, high = math.exp(-(_LAYERS[layer] ** 2) / 2), math.exp(-(_LAYERS[layer + 1] ** 2) / 2)
        if low + next_uniform(stream) * (high - low) < math.exp(-x * x / 2):
            return x
