"""Requests to stop: signals only raise a flag, which the work looks at when it can."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopRequest:
    """`reason` is empty until the job should stop."""

    def __init__(self) -> None:
        self.reason = ""
        self.began = self._asked = time.monotonic()

    def _handle(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        if not self.reason:
            self.reason, self._asked = signal.Signals(number).name, now
        elif number == signal.SIGINT and now > self._asked + 1:
            raise KeyboardInterrupt  # asked twice: the last checkpoint stands

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Catch the signals meanwhile. Enter it after MPI starts, as MPICH takes SIGUSR1."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, self._handle) for number in SIGNALS}
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def signals_held() -> Iterator[None]:
    """Keep signals pending until a StopRequest listens. A late SIGUSR1 then does nothing.

    SIGTERM is left out, so that a start-up which hangs in MPI can still be ended.
    """
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGUSR1, signal.SIGINT))
    signal.signal(signal.SIGUSR1, lambda number, frame: None)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
