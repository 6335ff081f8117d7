"""The Metropolis-Hastings loop. It calls the model by its address, so it is compiled only once."""

import math

import numpy as np
from llvmlite import ir
from numba import types

from zipper_mpi.numerics.compiling import Native, compiled, inlined, intrinsic
from zipper_mpi.numerics.metropolis import bias_change
from zipper_mpi.numerics.streams import next_uniform

from . import proposals as propose
from .layout import (
    ACCEPTED,
    AT_LIMIT,
    ENTRIES,
    EXCHANGE,
    FLIP,
    HEAD,
    JUMP,
    LEAP,
    NUDGE,
    PULL,
    REDRAW,
    ROUTES,
    SEEN,
    SHIFT,
    SPREAD,
    SQUARES,
    STRETCH,
    TRIED,
    VALUE,
    Z_HIGH,
    Z_LOW,
    Tuning,
    cdf,
    parts,
)

FINE, NOT_FINITE, CHANGED, OFF_LATTICE = range(4)
# A proposal this unlikely without the bias is only rejected if the model fails on it: leaps go to
# numbers that the process, biased or not, never draws.
FAR_FETCHED = 20.0


@intrinsic
def _work(typing_context: Native, address: Native, xi: Native) -> Native:
    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.DoubleType(), [data.type]).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], kind), [data])

    return types.float64(types.int64, xi), emit


@compiled
def evaluate(address: int, scores: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """W for each row of normal scores. The rows of `xi` receive their uniform numbers."""
    values = np.empty(len(scores))
    for row in range(len(scores)):
        for i in range(scores.shape[1]):
            xi[row, i] = cdf(scores[row, i])
        values[row] = _work(address, xi[row])
    return values


@inlined
def _pick(weights: np.ndarray, level: float) -> int:
    chosen = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            chosen, level = i, level - weights[i]
            if level < 0:
                break
    return chosen


@inlined
def _propose(
    kind: int,
    z: np.ndarray,
    xi: np.ndarray,
    notes: np.ndarray,
    stream: np.ndarray,
    tuning: Tuning,
    visits: np.ndarray,
) -> tuple[int, float]:
    n, spread, scale = len(z), next_uniform(stream), tuning.scales[kind]
    count = min(n, int(scale + (scale - 1) * (spread - 0.5) + 0.5))
    if kind == REDRAW:
        return propose.redraw(z, xi, notes, stream, count, 1.0)
    if kind == SHIFT or kind == PULL:  # noqa: SIM109, as compiled code is faster so
        row = _pick(tuning.weights, next_uniform(stream))
        count, size = (n, min(1.0, scale * (0.5 + spread))) if kind == SHIFT else (count, 1.0)
        return propose.shift(
            z, xi, notes, stream, count, size, tuning.centres[row], tuning.widths[row]
        )
    if kind == NUDGE:
        return propose.nudge(z, xi, notes, stream, 3 * scale * spread * spread)
    if kind == LEAP:
        return propose.redraw(
            z, xi, notes, stream, 1, propose.LEAP_WIDTH * (1 + 2 * (spread < 0.1))
        )
    if kind == FLIP:
        return propose.flip(z, xi, notes, stream, count)
    if kind == EXCHANGE:
        return propose.exchange(z, xi, notes, stream, count)
    if kind == STRETCH:
        return propose.stretch(z, xi, notes, stream, min(n, 2 + int(2 * scale * spread * spread)))
    routes = int(tuning.facts[ROUTES])
    here = propose.nearest_route(z, tuning.centres, routes)
    visits[here] += 1
    return propose.jump(z, xi, notes, stream, here, routes, tuning.centres, tuning.widths)


@compiled
def advance(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    address: int,
    unit: float,
    lattice: bool,
    tally: np.ndarray,
    visits: np.ndarray,
    notes: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int, float]:
    """Returns an outcome, and for a bad one the rung, whose xi then caused it, and the value.

    `sums`, unless it is empty, gathers z and z^2 at each sample.
    """
    n = (states.shape[1] - HEAD) // 2
    for rung in range(len(states)):
        state, stream, tuning = states[rung], streams[rung], parts(tunings[rung], n)
        z, xi, widest = state[HEAD : HEAD + n], state[HEAD + n :], 3 * tuning.facts[SPREAD]
        now = _work(address, xi) / unit
        if not math.isfinite(now):
            return NOT_FINITE, rung, now
        if math.isnan(state[VALUE]):
            state[VALUE] = np.rint(now) if lattice else now
        if abs(now - state[VALUE]) > (0.5 if lattice else 1e-9 * (1 + abs(now))):
            return CHANGED, rung, now
        now = state[VALUE]
        for sample in range(len(values)):
            for _ in range(moves[rung]):
                kind = _pick(tuning.shares, next_uniform(stream))
                count, threshold = _propose(kind, z, xi, notes, stream, tuning, visits)
                new = _work(address, xi) / unit if threshold < math.inf else math.nan
                tally[kind, TRIED] += 1
                tally[kind, ENTRIES] += count
                if not math.isfinite(new):
                    if threshold < FAR_FETCHED and kind != JUMP:
                        return NOT_FINITE, rung, new
                elif lattice:
                    if abs(new - np.rint(new)) > 1e-6 + 1e-12 * abs(new) or abs(new) > 2.0**53:
                        if threshold < FAR_FETCHED:
                            return OFF_LATTICE, rung, new
                        new = math.nan
                    new = np.rint(new)
                gain = (
                    bias_change(tuning.bias, now, new) - threshold
                    if math.isfinite(new)
                    else -math.inf
                )
                if gain >= 0 or (gain > -37 and next_uniform(stream) < math.exp(gain)):
                    tally[kind, ACCEPTED] += 1
                    tally[kind, SQUARES] += min(abs(new - now), widest, 1e150) ** 2
                    now = new
                else:
                    propose.undo(z, xi, notes, count)
            values[sample, rung] = state[VALUE] = now
            beyond = False
            for i in range(n):
                beyond |= (z[i] < Z_LOW) | (z[i] > Z_HIGH)
            state[AT_LIMIT] += beyond
            state[SEEN] += 1
            for i in range(sums.shape[1]):
                sums[0, i] += z[i]
                sums[1, i] += z[i] * z[i]
    return FINE, 0, 0.0
