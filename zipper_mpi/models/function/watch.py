"""Time limits on the calls of a Python model.

Every call goes through `watch.run`, or through the kernel, and both number it. A thread, `patrol`,
only reads that number, so a call pays nothing for a clock. The thread is compiled, so it runs
whoever holds the GIL. It cuts a call off in three ways at once: `checked_loops` stops compiled
loops, a signal stops Python, and if neither helps, a second signal lets `exits.py` end the job.
"""

import atexit
import ctypes
import gc
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any, NoReturn

import numpy as np
from numba import types

from zipper_mpi.errors import FAILED
from zipper_mpi.numerics.compiling import Native, compiled

from . import exits
from .exits import ABANDON
from .failures import FailedCall, Interrupted, TooSlow, place_of, too_slow
from .lifetime import surroundings
from .moves.metropolis import CURRENT_CALL
from .moves.state import HEAD, SIZE, uniforms

# Python writes the first four. PAUSES counts the reasons not to time the call just now.
MODE, PAUSES, LEAVING, CLOSED, STOPPING, CUT, WHY, HAS_HUNG = range(8)
BOARD = np.zeros(8, np.int64)  # CUT is the number of the latest call that was cut off
PATIENT, HASTY, UNUSUAL = range(3)  # modes: an unusual call, like the first, sets no standard
AT_LIMIT, EARLY, STOPPED = range(3)  # why a call was cut off
INTERRUPT = int(signal.SIGURG)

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
_NUMBER, _STATE = 0, 1  # in CURRENT_CALL
_current, _board = CURRENT_CALL.data, BOARD.data  # these are faster than arrays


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


class Mode:
    """A context for calls. Once a call has hung, HASTY ones, at wild inputs, are cut off early."""

    def __init__(self, mode: int) -> None:
        self._mode = mode

    def __enter__(self) -> None:
        self._before, _board[MODE] = _board[MODE], self._mode

    def __exit__(self, *error: object) -> None:
        _board[MODE] = self._before


def _pause(phase: str, details: object) -> None:
    """A collection of garbage may be long, and is no part of the call."""
    _board[PAUSES] += 1 if phase == "start" else -1


class Watch:
    """There is one, as signals belong to the process. Until it is `open`, calls have no limit."""

    name, file = "", ""  # of what is called, in messages, and of its source
    kept: Callable[[np.ndarray], np.ndarray]  # gives states as users get them

    def __init__(self) -> None:
        self._stack, self._seconds, self._thread = ExitStack(), math.inf, 0
        self._input: np.ndarray | None = None  # of the latest call from Python
        self._number = 0  # of that call
        self._hung: set[bytes] = set()  # inputs that have used up the whole limit
        atexit.register(self.close)

    @property
    def has_hung(self) -> bool:
        return bool(_board[HAS_HUNG])

    def has_hung_at(self, state: np.ndarray | None) -> bool:
        """Whether this input has used up the whole limit. It does not get that much again."""
        return bool(self._hung) and _key(state) in self._hung

    def open(self, seconds: float, overrides_handlers: bool) -> None:
        self.close()
        self._seconds, self._thread, stack = seconds, threading.get_ident(), self._stack
        stack.callback(self._hung.clear)
        stack.callback(BOARD.fill, 0)
        _board[STOPPING] = surroundings[-1].is_stopping()
        gc.callbacks.append(_pause)
        stack.callback(gc.callbacks.remove, _pause)
        stack.enter_context(exits.before_the_end(self._last_word, overrides_handlers))
        stack.enter_context(self._without_exit())
        stack.enter_context(self._patrolled(stack.enter_context(self._signals())))

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def _signals(self) -> Iterator[int]:
        """Gives a pipe with the number of each signal, which arrives even while Python is stuck."""
        with ExitStack() as stack:
            for end in (pipe := os.pipe()):
                os.set_blocking(end, False)
                stack.callback(os.close, end)
            if threading.current_thread() is threading.main_thread():
                before = signal.signal(INTERRUPT, self._interrupt)
                stack.callback(signal.signal, INTERRUPT, before or signal.SIG_DFL)
                wakeup = signal.set_wakeup_fd(pipe[1], warn_on_full_buffer=False)
                stack.callback(signal.set_wakeup_fd, wakeup)
            yield pipe[0]

    @contextmanager
    def _patrolled(self, pipe: int) -> Iterator[None]:
        clock, job = time.CLOCK_PROCESS_CPUTIME_ID, surroundings[-1]
        if hasattr(time, "pthread_getcpuclockid"):
            clock = time.pthread_getcpuclockid(self._thread)
        times, signals = (float(self._seconds), job.deadline), np.array(job.stop_signals, int)
        arguments = BOARD, CURRENT_CALL, *times, self._thread, clock, pipe, signals
        _board[CLOSED] = 1
        patrol(*arguments)  # which compiles it in this thread
        _board[CLOSED] = 0
        thread = threading.Thread(target=patrol, args=arguments, daemon=True)
        thread.start()
        try:
            yield
        finally:
            _board[CLOSED] = 1
            thread.join()

    @contextmanager
    def _without_exit(self) -> Iterator[None]:
        leave, caller = os._exit, (os.getpid(), self._thread)

        def _exit(status: int) -> NoReturn:
            in_call = _current[_NUMBER] % 2 and not _board[LEAVING]
            if in_call and (os.getpid(), threading.get_ident()) == caller:
                raise SystemExit(f"os._exit({status})")
            leave(status)

        os._exit = _exit
        try:
            yield
        finally:
            os._exit = leave

    def run(self, function: Callable[..., Any], state: np.ndarray | None, *more: Any) -> Any:
        """`function(state, *more)`, or TooSlow or Interrupted. The state may be a batch of rows."""
        if (before := _current[_NUMBER]) % 2:
            return function(state, *more)
        if _board[CUT] == before - 1 != self._number:
            self._take_over(state)
        if self._hung and _board[MODE] == PATIENT and self.has_hung_at(state):
            with Mode(HASTY):
                return self.run(function, state, *more)
        self._input = state
        self._number = _current[_NUMBER] = number = before + 1
        try:
            result = function(state, *more)
        except BaseException as error:
            _current[_NUMBER] = number + 1
            if _board[CUT] != number or isinstance(error, KeyboardInterrupt):
                raise
            raise self._cut_off(state, place_of(error, self.file)) from None
        _current[_NUMBER] = number + 1
        if _board[CUT] == number:  # the model has caught the exception, or was in C
            raise self._cut_off(state)
        return result

    def _take_over(self, state: np.ndarray | None) -> None:
        """A compiled call was cut off. Python tries it briefly, as it may tell the true cause."""
        self._number = _board[CUT]
        if state is not None and state.ctypes.data == _current[_STATE]:
            error = self._cut_off(state)
            if _board[WHY] != AT_LIMIT:
                raise error

    def _cut_off(self, state: np.ndarray | None, place: str = "") -> BaseException:
        if _board[WHY] == STOPPED:
            return self._overdue(state, place)
        if _board[WHY] == AT_LIMIT:
            _board[HAS_HUNG] = 1
            self._hung.add(_key(state))
        return too_slow(self._seconds, place)

    def _overdue(self, state: np.ndarray | None, place: str) -> FailedCall:
        if _board[WHY] == STOPPED:
            return self._failure(state, f"hung{place} when the job had to stop", Interrupted)
        return self._failure(state, str(too_slow(self._seconds, place)))

    def _failure(
        self, state: np.ndarray | None, what: str, kind: type[FailedCall] = FailedCall
    ) -> FailedCall:
        failure = kind(f"{self.name} {what}")
        if state is not None:
            rows = self.kept(np.atleast_2d(state))
            failure.row = (rows if len(rows) > 1 else rows[0]).copy()
        return failure

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        ours = frame is None or frame.f_globals is globals()
        if _board[CUT] == _current[_NUMBER] and not (ours or _board[PAUSES] or _board[LEAVING]):
            raise TooSlow

    def _last_word(self, cause: int) -> None:
        if _current[_NUMBER] % 2 == 0 and not _board[LEAVING]:
            return
        is_stuck, _board[LEAVING] = bool(_board[LEAVING]), 1
        state = (
            self._input if _current[_NUMBER] <= self._number + 1 else _state_at(_current[_STATE])
        )
        lines = traceback.walk_stack(sys._getframe())
        place = next((f" in line {n}" for f, n in lines if f.f_code.co_filename == self.file), "")
        exits.flush_c_output()
        if is_stuck:
            error = self._overdue(state, f"{place} (in code that cannot be interrupted)")
        elif cause == exits.EXIT:
            error = self._failure(
                state, f"ended the process{place}, as by exit() or Fortran's STOP"
            )
        else:
            error = self._failure(state, f"crashed{place}: {signal.strsignal(cause)}")
        surroundings[-1].abandon(error, is_stuck or cause == exits.EXIT)


def _key(state: np.ndarray | None) -> bytes:
    return b"" if state is None else uniforms(state).tobytes()


def _state_at(address: int) -> np.ndarray:
    start = ctypes.cast(address, ctypes.POINTER(ctypes.c_double))
    return np.ctypeslib.as_array(start, (int(start[HEAD] + 2 * start[SIZE]),))


watch = Watch()
