"""Random streams for compiled code: LANES SFC64 generators that advance side by side.

SFC64 is Chris Doty-Humphrey's generator, and each lane gives the words of `numpy.random.SFC64`.
A stream is plain data, so it can be sent to another rank or stored in the run file.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiling import Native, compiled, inlined, intrinsic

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
