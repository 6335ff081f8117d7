"""Watch a model for randomness from elsewhere."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def later_clock() -> Iterator[None]:
    """A seed like int(time.time()) would not change between two calls, so move the clock on."""
    now, time.time = time.time, lambda: now() + 12345.0
    try:
        yield
    finally:
        time.time = now
