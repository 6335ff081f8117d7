"""A thread that times the model's calls. It is compiled, so it runs whoever holds the GIL.

It only reads the number of the current call, so a call pays nothing for a clock. It cuts a call
off in three ways at once: `checked_loops` stops compiled loops, a signal stops Python, and if
neither helps, a second signal lets `exits.py` end the job.
"""

import signal
import time

import numpy as np
from numba import types

from zipper_mpi.errors import FAILED
from zipper_mpi.numerics.compiling import Native, compiled

# Python writes the first four. PAUSES counts the reasons not to time the call just now.
MODE, PAUSES, LEAVING, CLOSED, STOPPING, CUT, WHY, HAS_HUNG = range(8)
BOARD = np.zeros(8, np.int64)  # CUT is the number of the latest call that was cut off
PATIENT, HASTY, UNUSUAL = range(3)  # modes: an unusual call, like the first, sets no standard
AT_LIMIT, EARLY, STOPPED = range(3)  # why a call was cut off
INTERRUPT, ABANDON = int(signal.SIGURG), int(signal.SIGABRT)

# All times are in seconds.
TICK, FINE_TICK = 0.004, 0.001  # the second once a call has hung
LONGEST_TICK = 0.1  # no more is counted, as the job may have been suspended
# Once a call has hung, a hasty one gets MARGIN times the longest call that has ended, and a few
# ticks more. It is timed on the CPU, which other jobs do not disturb; a call that waits gets more.
MARGIN, LEAST_WORKING, LEAST_WAITING = 10, 0.01, 0.25
LEAST_AT_STOP = 5.0  # when the job has to stop; a first call or an import may well take this long
REPEAT, GRACE = 0.25, 2.0  # between two interrupts, and until the call is given up
LEAVING_TIME = 60.0  # in which a job that gives up must be gone, or its memory is too damaged

_WORD, _INT, _MONOTONIC = types.intp, types.intc, time.CLOCK_MONOTONIC
_usleep: Native = types.ExternalFunction("usleep", _INT(_INT))
_clock_gettime: Native = types.ExternalFunction("clock_gettime", _INT(_INT, _WORD))
_read: Native = types.ExternalFunction("read", _WORD(_INT, _WORD, _WORD))
_pthread_kill: Native = types.ExternalFunction("pthread_kill", _INT(types.uintp, _INT))
_exit: Native = types.ExternalFunction("_exit", types.void(_INT))


@compiled
def patrol(
    board: np.ndarray,
    current: np.ndarray,
    limit: float,
    deadline: float,
    thread: int,
    cpu_clock: int,
    pipe: int,
    stop_signals: np.ndarray,
) -> None:
    """`current[0]` is odd during a call. The numbers of the signals that arrive come by `pipe`."""
    timespec, byte = np.zeros(2, np.int64), np.zeros(1, np.uint8)

    def seconds_on(clock: int) -> float:
        _clock_gettime(clock, timespec.ctypes.data)
        return timespec[0] + 1e-9 * timespec[1]

    call, now, used, is_standard = 0, seconds_on(_MONOTONIC), 0.0, False
    wall = cpu = longest_wall = longest_cpu = cut_at = interrupted_at = leaving = 0.0
    while not board[CLOSED]:
        _usleep(int(1e6 * (FINE_TICK if board[HAS_HUNG] else TICK)))
        before, used_before, now, used = now, used, seconds_on(_MONOTONIC), seconds_on(cpu_clock)
        step = min(now - before, LONGEST_TICK)
        while _read(pipe, byte.ctypes.data, 1) == 1:
            for number in stop_signals:
                board[STOPPING] |= byte[0] == number
        if board[LEAVING]:
            if (leaving := leaving + step) > LEAVING_TIME:
                _exit(FAILED)
            continue
        if current[0] != call:
            if is_standard and board[CUT] != call:
                longest_wall, longest_cpu = max(longest_wall, wall), max(longest_cpu, cpu)
            call, wall, cpu, is_standard = current[0], 0.0, 0.0, False
            continue
        if call % 2 == 0 or board[PAUSES]:
            continue
        wall, cpu = wall + step, cpu + used - used_before
        hasty = board[MODE] == HASTY and board[HAS_HUNG]
        is_standard = not hasty and board[MODE] != UNUSUAL
        is_long = cpu > MARGIN * longest_cpu + LEAST_WORKING
        is_long |= wall > MARGIN * longest_wall + LEAST_WAITING
        stops = board[STOPPING] or now > deadline
        stops = stops and wall > MARGIN * longest_wall + LEAST_AT_STOP
        if not (stops or wall > limit or (hasty and is_long)):
            continue
        why = STOPPED if stops else AT_LIMIT if wall > limit else EARLY
        if board[CUT] != call or board[WHY] == EARLY:
            interrupted_at = interrupted_at if board[CUT] == call else -REPEAT
            board[WHY], board[CUT], cut_at = why, call, wall
        if wall > cut_at + GRACE:
            board[LEAVING] = 1
            _pthread_kill(thread, ABANDON)
        elif wall >= interrupted_at + REPEAT:
            interrupted_at = wall
            _pthread_kill(thread, INTERRUPT)
