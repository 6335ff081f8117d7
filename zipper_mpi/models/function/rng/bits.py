"""A bit generator that reads the state. It feeds the methods that numpy alone provides."""

import ctypes
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .call import Call, Reader, paused
from .tape import hashed

# What the four functions of numpy's bitgen_t return.
_KINDS: list[Any] = [ctypes.c_uint64, ctypes.c_uint32, ctypes.c_double, ctypes.c_uint64]
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def state_key(state: Any) -> Hashable:
    """What tells one state of a bit generator from another."""
    if isinstance(state, dict):
        return tuple(map(state_key, state.get("state", state).values()))
    return state if isinstance(state, int) else np.asarray(state, np.uint64).tobytes()


def saved_state(call: Call, bits: object, kind: Any) -> Any:
    """A steered generator has no state of its own, so a made-up one stands for its position."""
    role = call.position(bits)
    with paused():
        state = kind(call.entropy()).state
    call.saved[state_key(state)] = role
    return state


class Bits(np.random.BitGenerator):
    """The high 32 bits of a word rise with one entry, and the low ones are a hash of it."""

    def __new__(cls, entry: Any = None) -> Any:
        """Given a seed, as by scipy for a child of `rng`, it makes an ordinary bit generator."""
        return super().__new__(cls) if callable(entry) else np.random.PCG64(entry)

    def __init__(self, entry: Callable[[], float]) -> None:
        super().__init__(0)
        self.on_saving: Callable[[], None] = lambda: None
        self._entry = entry
        self.error: BaseException | None = None  # one that could not pass through numpy's C code
        self._filler = np.random.default_rng(0)
        sources = self._word, lambda _: self._word(_) >> 32, self._double, self._word
        self._callbacks = [
            ctypes.CFUNCTYPE(kind, ctypes.c_void_p)(source)
            for kind, source in zip(_KINDS, sources, strict=True)
        ]
        fields = (ctypes.c_void_p * 5).from_address(_pointer_in(self.capsule, b"BitGenerator"))
        fields[1:] = [ctypes.cast(callback, ctypes.c_void_p) for callback in self._callbacks]

    @property
    def seed_seq(self) -> np.random.SeedSequence:
        """A new one in each call. What is seeded from it is steered."""
        return Call.present.seed_sequence if Call.present else np.random.SeedSequence()

    _seed_seq = seed_seq

    @property
    def state(self) -> Any:
        if not (call := Call.present):
            return np.random.PCG64().state
        self.on_saving()
        return saved_state(call, self, np.random.PCG64)

    @state.setter
    def state(self, state: Any) -> None:
        if call := Call.present:
            self.on_saving()
            call.restore(self, state_key(state))
            if not isinstance(call.role(self), Reader):
                raise ValueError("rng can only return to a state that it had in the same call")

    def _twin(self) -> np.random.PCG64:
        twin = np.random.PCG64(self.seed_seq)
        twin.state = self.state
        return twin

    def __reduce__(self) -> Any:
        return self._twin().__reduce__()

    def jumped(self, jumps: int = 1) -> np.random.PCG64:
        return self._twin().jumped(jumps)

    def spawn(self, n_children: int) -> list[Any]:
        return [np.random.PCG64(seed) for seed in self.seed_seq.spawn(n_children)]

    def _double(self, unused: object) -> float:
        try:
            return self._entry()
        except BaseException as error:
            self.error = error
            return self._filler.random()  # a constant could keep a rejection loop going for ever

    def _word(self, unused: object) -> int:
        u = self._double(unused)
        return int(u * 2**32) << 32 | int(hashed(u, 0)) >> 32
