"""Watch a model, for randomness from elsewhere and for an endless loop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..failures import TooSlow

TICKS = 5  # in a time limit


@contextmanager
def later_clock() -> Iterator[None]:
    """A seed like int(time.time()) would not change between two calls, so move the clock on."""
    now, time.time = time.time, lambda: now() + 12345.0
    try:
        yield
    finally:
        time.time = now


def too_slow(seconds: float) -> TooSlow:
    return TooSlow(f"gave no answer within {seconds:g} s; --max-call-time allows it longer")


@contextmanager
def time_limit(seconds: float) -> Iterator[Callable[[], None]]:
    """Raise TooSlow in Python code that takes longer. Gives a function that starts the time anew.

    It counts ticks, so that a suspended job loses one at most. The user's own timer has priority.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or seconds > 1e8 or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield lambda: None
        return
    ticks = 0

    def tick(number: int, frame: object) -> None:
        nonlocal ticks
        if (ticks := ticks + 1) > TICKS:
            raise too_slow(seconds)

    def restart() -> None:
        nonlocal ticks
        ticks = 0

    previous = signal.signal(signal.SIGALRM, tick)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds / TICKS, seconds / TICKS)
        yield restart
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if previous is None else previous)
