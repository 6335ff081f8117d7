"""The matrices here are small, and BLAS threads would only fight a run in progress for the cores.

The command line limits them before numpy loads. A caller's numpy is loaded already, and is theirs
again when the call ends.
"""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np  # noqa: F401  (only a library that is loaded can be limited)
from threadpoolctl import threadpool_limits

Given = ParamSpec("Given")
Value = TypeVar("Value")


class _Limit:
    """The limit holds for the whole process, so only the last of several callers lifts it."""

    def __init__(self) -> None:
        self.lock, self.callers, self.lift = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.callers:
                self.lift.enter_context(threadpool_limits(1, user_api="blas"))
            self.callers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if not self.callers:
                self.lift.close()


_LIMIT = _Limit()


def on_one_thread(function: Callable[Given, Value]) -> Callable[Given, Value]:
    @wraps(function)
    def limited(*arguments: Given.args, **keywords: Given.kwargs) -> Value:
        with _LIMIT:
            return function(*arguments, **keywords)

    return limited
