"""The `rng` as a simulation gets it, which can be copied, pickled, spawned and set back."""

from typing import Any

import numpy as np

from .call import Call, Reader
from .generator import DRAWS, StateGenerator


class Given(StateGenerator):
    """It shares all with the generator that serves the model's other generators."""

    def __init__(self, shared: StateGenerator) -> None:
        np.random.Generator.__init__(self, shared._bits)
        self.__dict__ = vars(shared)
        self._bits.on_saving = lambda: setattr(self, "__class__", _Noting)


class _Noting(Given):
    """Its class once its state has been saved, until the call ends. Noting each draw takes time."""


def _noting(name: str) -> Any:
    def method(self: Given, /, *given: Any, **named: Any) -> Any:
        call = Call.present
        reader = call.role(self._bits) if call else None
        assert call and isinstance(reader, Reader)
        return call.draw(reader, getattr(StateGenerator, name), *given, **named)

    return method


for _name in DRAWS:
    setattr(_Noting, _name, _noting(_name))
