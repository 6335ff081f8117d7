"""Watch a simulation's first calls, for randomness from elsewhere and for an endless loop."""

import math
import pickle
import random
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..failures import Unusable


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


def too_slow(seconds: float) -> Unusable:
    return Unusable(f"gave no answer within {seconds:g} s; --max-call-time allows it longer")


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise Unusable in Python code that takes longer. A timer that is already set has priority."""
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and math.isfinite(seconds)) or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def interrupt(number: int, frame: object) -> None:
        raise too_slow(seconds)

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if previous is None else previous)
