"""Have the last word when code in C ends the process, crashes, or will not return.

The handlers run on top of that code and never go back to it, so they may run Python.
"""

import ctypes
import mmap
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

CRASHES: tuple[int, ...] = (
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGABRT,
)
ABANDON = int(signal.SIGABRT)  # what we send to a call that will not return
EXIT = 0  # in place of a signal's number
_SPARE_STACK = 2**23  # bytes, for a crash by endless recursion
_ON_STACK, _NO_DEFER, _ONCE = 0x08000000, 0x40000000, 0x80000000
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int)
_libc = ctypes.CDLL(None)


class _Action(ctypes.Structure):
    """Linux's struct sigaction."""

    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_byte * 128),
        ("flags", ctypes.c_uint),
        ("restorer", ctypes.c_void_p),
    )


class _Stack(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("flags", ctypes.c_int), ("size", ctypes.c_size_t))


def _action_of(number: int) -> _Action:
    _libc.sigaction(number, None, ctypes.byref(action := _Action()))
    return action


@contextmanager
def _at_exit(last_word: Callable[[int], None]) -> Iterator[None]:
    """A handler must be gone before Python is, and only one with an owner can be taken back."""
    process = os.getpid()
    handler = _Handler(lambda argument: last_word(EXIT) if os.getpid() == process else None)
    _libc["__cxa_atexit"](handler, None, handler)
    try:
        yield
    finally:
        process = 0
        _libc["__cxa_finalize"](handler)


@contextmanager
def _at_crash(last_word: Callable[[int], None], overrides: bool) -> Iterator[None]:
    process, before = os.getpid(), {number: _action_of(number) for number in CRASHES}

    def handle(number: int) -> None:
        if os.getpid() == process:
            last_word(number)
        _libc.sigaction(number, ctypes.byref(before[number]), None)
        signal.raise_signal(number)

    handler, memory = _Handler(handle), mmap.mmap(-1, _SPARE_STACK, mmap.MAP_PRIVATE)
    ours = _Action(ctypes.cast(handler, ctypes.c_void_p), flags=_ON_STACK | _NO_DEFER | _ONCE)
    spare = _Stack(ctypes.addressof(ctypes.c_char.from_buffer(memory)), 0, _SPARE_STACK)
    _libc.sigaltstack(ctypes.byref(spare), ctypes.byref(stack := _Stack()))
    for number, action in before.items():
        if overrides or number == ABANDON or not action.handler:
            _libc.sigaction(number, ctypes.byref(ours), None)
    try:
        yield
    finally:
        for number, action in before.items():
            if _action_of(number).handler == ours.handler:
                _libc.sigaction(number, ctypes.byref(action), None)
        _libc.sigaltstack(ctypes.byref(stack), None)


@contextmanager
def before_the_end(last_word: Callable[[int], None], overrides: bool) -> Iterator[None]:
    """`last_word` gets the signal, or EXIT. If it returns, things take their usual course.

    Other handlers of crashes stay unless it `overrides` them: Java and Julia need theirs.
    """
    with ExitStack() as stack:
        stack.enter_context(_at_exit(last_word))
        if sys.platform == "linux":
            stack.enter_context(_at_crash(last_word, overrides))
        yield


def flush_c_output() -> None:
    _libc.fflush(None)
