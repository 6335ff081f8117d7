"""The forward filter: the biased weight of all the paths that lead to each length at each step.

    filter_m(L) = e^(tilt gain_m(L)) sum_K filter_(m-1)(K) chance_m(K -> L)

A weight that could have underflowed is raised and marked as doubtful. So the filter never drops a
path unseen, and a path that touches no doubtful weight is drawn with its exact relative chance.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from zipper_mpi.numerics.compiling import Native, compiled, intrinsic

from .process import Process

STRIP = 16  # lengths that are summed side by side, in vector registers
FLOOR = 1e-280  # of a weight, relative to the largest of its step
LEAST = 1e-300  # of any number on the way to it


def arrivals_of(process: Process, precision: type) -> np.ndarray:
    """[m, L // STRIP, d, L % STRIP] is the chance of L_m = L after L + d - reach.

    Speed is set by reading it, so it is in the order of use.
    """
    size, reach = process.size, process.reach
    width = -(-size // STRIP) * STRIP
    arrivals: np.ndarray = np.zeros(
        (process.steps, width // STRIP, 2 * reach + 1, STRIP), precision
    )
    offsets, lengths = np.arange(2 * reach + 1)[:, None], np.arange(width).reshape(-1, 1, STRIP)
    for step in range(1, process.steps):
        band = np.pad(process.band(step), ((reach, reach + width - size), (0, 0)))
        arrivals[step] = band[lengths + offsets, 2 * reach - offsets]
    return arrivals


@intrinsic
def _sum_diagonals(
    typing_context: Native,
    arrivals: Native,
    filters: Native,
    sums: Native,
    a: Native,
    f: Native,
    s: Native,
) -> Native:
    """sums[s + i] = sum_d arrivals.flat[a + d * STRIP + i] filters.flat[f + d + i], for i < STRIP.

    As a loop, it would load and store the sums for every d.
    """

    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        ]
        vector = ir.VectorType(ir.DoubleType(), STRIP)

        def strip(which: int, offset: Native) -> Native:
            kind = context.get_value_type(signature.args[which].dtype)
            start = builder.gep(arrays[which].data, [builder.add(arguments[3 + which], offset)])
            return builder.bitcast(start, ir.VectorType(kind, STRIP).as_pointer())

        _, _, diagonals, width = cgutils.unpack_tuple(builder, arrays[0].shape)
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range(builder, diagonals) as d:
            weights = builder.load(strip(0, builder.mul(d.index, width)), align=4)
            weights = weights if weights.type == vector else builder.fpext(weights, vector)
            terms = builder.fmul(weights, builder.load(strip(1, d.index), align=8))
            builder.store(builder.fadd(builder.load(total), terms), total)
        builder.store(builder.load(total), strip(2, width.type(0)), align=8)

    return types.void(arrivals, filters, sums, a, f, s), emit


@compiled
def set_bias(tilt: float, gains: np.ndarray, bias: np.ndarray) -> None:
    """bias = e^(tilt gains), times a factor that centres it in the range of floating point."""
    low, high = gains.min(), gains.max()
    favoured, lift = high if tilt > 0 else low, min(600.0, abs(tilt) * (high - low) / 2)
    for length in range(len(gains)):
        bias[length] = math.exp(tilt * (gains[length] - favoured) + lift)


@compiled
def run_filter(
    tilt: float,
    first: np.ndarray,
    gains: np.ndarray,
    arrivals: np.ndarray,
    filters: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    """Fill filters[m, reach + L], whose margins stay 0, and doubtful[m, L]."""
    steps, strips, diagonals, _ = arrivals.shape
    size, reach = len(first), diagonals // 2
    sums, now, bias = np.empty(strips * STRIP), np.empty(size), np.empty(size)
    bits = now.view(np.int64)  # positive doubles sort as their bits do, and those vectorise
    sums[:size] = first
    for m in range(steps):
        if m < len(gains):
            set_bias(tilt, gains[m], bias)
        for length in range(0, size if m else 0, STRIP):
            table, before = (m * strips * STRIP + length) * diagonals, (m - 1) * filters.shape[1]
            _sum_diagonals(arrivals, filters, sums, table, before + length, length)
        for length in range(size):
            now[length] = max(sums[length], LEAST) * bias[length]
        largest = np.int64(0)
        for length in range(size):
            largest = max(largest, bits[length])
        scale = 1 / np.int64(largest).view(np.float64)
        floor, weights, marks = max(FLOOR, LEAST * scale), filters[m, reach:], doubtful[m]
        for length in range(size):
            weights[length] = max(now[length] * scale, floor)
        for length in range(size):
            marks[length] = (weights[length] <= floor) | (sums[length] <= LEAST)
