"""Watch a model, for randomness from elsewhere and for an endless loop."""

import pickle
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..failures import TooSlow

TICKS = 5  # in a time limit


def other_generators(function: object) -> dict[str, bytes]:
    """By name, the states of the global generators, and of those in the function's file."""
    states: dict[str, object] = {
        "np.random": np.random.get_state(legacy=False),  # noqa: NPY002
        "the module random": random.getstate(),
    }
    for name, value in list(getattr(function, "__globals__", {}).items()):
        if type(value) in (np.random.Generator, np.random.RandomState, random.Random):
            states[f"its own generator `{name}`"] = value
    return {name: pickle.dumps(state) for name, state in states.items()}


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
