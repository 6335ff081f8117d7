"""The Metropolis-Hastings loop. It calls the model by its address, so it is compiled only once.

Where the model is not compiled, or gives no number, the loop leaves the proposal in place and
returns. Its caller then asks Python, for many replicas at once, and calls it again.
"""

import math

import numpy as np
from llvmlite import binding, ir
from numba import types

from zipper_mpi.engine.kernel import CALLS, FAILURES
from zipper_mpi.numerics.compiling import Native, bare, compiled, intrinsic
from zipper_mpi.numerics.metropolis import bias_change
from zipper_mpi.numerics.streams import next_uniform

from . import proposals
from . import tuning as t
from .parameters import MOVES
from .proposals import Chain, Outcome, pick, undo
from .state import HEAD, SIZE, VALUE

Array = np.ndarray
# Tries and gains are whole numbers, so their sum is the same however the chains are shared out.
TRIES, GAINS, GAIN_UNIT = 0, 1, 2.0**-30
# Of each replica: its moves so far, its status, and the proposal that waits for an answer.
DONE, STATUS, ARM, CELL, COUNT, THRESHOLD, ANSWER, WILD, PROGRESS = range(9)
RUNNING, WAITING, FAILED, CHANGED, OFF_LATTICE = range(5)
# For the time limits: a number that is odd during a call of the model, and its state's address.
CURRENT_CALL = np.array([2, 0], np.int64)  # 0 stands for no call at all
binding.add_symbol(_SYMBOL := "zipper_current_call", CURRENT_CALL.ctypes.data)


@intrinsic
def _work(typing_context: Native, address: Native, state: Native) -> Native:
    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.DoubleType(), [data.type]).as_pointer()
        word, module = ir.IntType(64), builder.module
        number = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, word, _SYMBOL)
        before = builder.load(number)  # odd if this call is part of one from Python
        builder.store(builder.ptrtoint(data, word), builder.gep(number, [word(1)]))
        builder.store(during := builder.or_(before, word(1)), number)
        work = builder.call(builder.inttoptr(arguments[0], kind), [data])
        builder.store(builder.add(during, builder.sub(during, before)), number)
        return work

    return types.float64(types.int64, state), emit


@compiled
def call(address: int, state: Array) -> float:
    return _work(address, state)


@bare
def _choose(tuning: t.Tuning, stream: Array) -> tuple[int, int]:
    """An arm, and for a move on a stretch its cell, which then sets the size. Or else -1."""
    arm = pick(tuning.arms, stream)
    kind = arm // t.SIZES
    if kind != t.REDRAW_STRETCH and kind != t.TURN:
        return arm, -1
    cell = pick(tuning.cells, stream)
    return kind * t.SIZES + cell // t.CELLS, cell


@bare
def _propose(arm: int, cell: int, chain: Chain, tuning: t.Tuning) -> Outcome:
    """The sizes are spread evenly on a logarithmic scale. The last is all numbers, or 1."""
    kind, size = arm // t.SIZES, min(arm % t.SIZES + next_uniform(chain.stream), t.SIZES - 1)
    if kind == t.SHIFT:
        return proposals.shift(chain, tuning, MOVES.step_ratio ** (size + 1 - t.SIZES))
    if kind == t.NUDGE:
        return proposals.nudge(chain, 3 * MOVES.step_ratio ** (size + 1 - t.SIZES))
    count = int(len(chain.z) ** (size / (t.SIZES - 1)) + 1e-6)
    place = (cell % t.CELLS + next_uniform(chain.stream)) / t.CELLS if cell >= 0 else -1.0
    if kind == t.REDRAW or kind == t.REDRAW_STRETCH:
        return proposals.redraw(chain, tuning, count, place)
    if kind == t.PULL:
        return proposals.pull(chain, tuning, count)
    if kind == t.FLIP:
        return proposals.flip(chain, count)
    if kind == t.EXCHANGE:
        return proposals.exchange(chain, count)
    if kind == t.TURN:
        return proposals.turn(chain, count, place)
    if kind == t.JUMP:
        return proposals.jump(chain, tuning)
    return 0, 0.0  # a repeat


@bare
def _is_wild(kind: int, threshold: float, forgiving: bool) -> bool:
    """Whether the process itself would never make this proposal, so that the model may fail."""
    return forgiving or threshold > MOVES.far_fetched or kind == t.JUMP


@bare
def _is_whole(value: float) -> bool:
    return abs(value - np.rint(value)) <= 1e-6 + 1e-12 * abs(value)


@bare
def _status(kind: int, now: float, new: float, lattice: bool) -> int:
    """What is wrong with a call's result, if anything."""
    rounding = 0.5 if lattice else 1e-9 * abs(now) + 1e-12 * abs(new)
    if kind == t.REPEAT and abs(new - now) > rounding:
        return CHANGED
    if not math.isfinite(new):
        return FAILED
    if lattice and (not _is_whole(new) or abs(new) > 2.0**53):
        return OFF_LATTICE
    return RUNNING


@bare
def _chance_and_gain(
    tuning: t.Tuning, now: float, new: float, threshold: float
) -> tuple[float, float]:
    """The chance to accept, and the expected squared change of W, in widths of the rung."""
    if math.isnan(now):  # a new state has no value yet
        return 1.0, 0.0
    chance = math.exp(min(bias_change(tuning.bias, now, new) - threshold, 0))
    return chance, chance * min(((new - now) / tuning.metadata[t.SPREAD]) ** 2, MOVES.longest_gain)


@compiled
def advance(
    states: Array,
    streams: Array,
    tunings: Array,
    tuning_of: Array,
    moves: Array,
    values: Array,
    tallies: Array,
    counted: Array,
    progress: Array,
    undo_logs: Array,
    headers: Array,
    address: int,
    unit: float,
    lattice: bool,
    lattice_is_guessed: bool,
    rejects_failures: bool,
) -> bool:
    """`values` has a row for each replica. True once all are done; or else see their STATUS.

    There is an undo log and a spare header for each replica, or one of each for all.
    """
    head, n, finished = int(states[0, HEAD]), int(states[0, SIZE]), True
    for row in range(len(states)):
        state, stream, tally, mine = states[row], streams[row], tallies[row], progress[row]
        undo_log, header = undo_logs[row % len(undo_logs)], headers[row % len(headers)]
        chain = Chain(state[head : head + n], state[head + n :], undo_log, stream)
        tuning = t.parts(tunings[tuning_of[row]])
        forgiving = tuning.metadata[t.FORGIVING] > 0
        done = int(mine[DONE])
        while done < moves[row] * values.shape[1]:
            if mine[STATUS] == WAITING:
                arm, count, threshold = int(mine[ARM]), int(mine[COUNT]), mine[THRESHOLD]
                cell, new, mine[STATUS] = int(mine[CELL]), mine[ANSWER], RUNNING
            else:
                for i in range(head):
                    header[i] = state[i]
                arm, cell = _choose(tuning, stream)
                count, threshold = _propose(arm, cell, chain, tuning)
                new = _work(address, state) if address and threshold < math.inf else math.nan
                if threshold < math.inf and not math.isfinite(new):
                    mine[STATUS], mine[ARM], mine[CELL] = WAITING, arm, cell
                    mine[COUNT], mine[THRESHOLD] = count, threshold
                    mine[WILD] = _is_wild(arm // t.SIZES, threshold, forgiving)
                    break
            kind, now, new = arm // t.SIZES, state[VALUE], new / unit
            chance = gain = 0.0
            if threshold < math.inf:
                status = _status(kind, now, new, lattice)
                tally[CALLS] += 1
                tally[FAILURES] += status == FAILED
                wild = _is_wild(kind, threshold, forgiving)
                if status == OFF_LATTICE and lattice_is_guessed and not _is_whole(new):
                    wild = False  # any fraction disproves the guess
                if status == RUNNING:
                    new = np.rint(new) if lattice else new
                    chance, gain = _chance_and_gain(tuning, now, new, threshold)
                elif not (wild or (status == FAILED and rejects_failures)):
                    mine[STATUS], mine[ANSWER] = status, new
                    return False
            counted[arm, TRIES] += 1
            counted[arm, GAINS] += int(gain / GAIN_UNIT)
            if cell >= 0:
                counted[t.ARMS + cell, TRIES] += 1
                counted[t.ARMS + cell, GAINS] += int(gain / GAIN_UNIT)
            if next_uniform(stream) < chance:
                state[VALUE] = new
            else:
                undo(chain, count)
                for i in range(head):
                    state[i] = header[i]
            done += 1
            values[row, (done - 1) // moves[row]] = state[VALUE]
        mine[DONE] = done
        if mine[STATUS] == WAITING:
            finished = False
            if len(undo_logs) == 1:
                break
    return finished
