"""A bit generator that reads the state. It feeds the methods that numpy alone provides."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from .tape import hashed

# What the four functions of numpy's bitgen_t return.
_KINDS: list[Any] = [ctypes.c_uint64, ctypes.c_uint32, ctypes.c_double, ctypes.c_uint64]
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Bits(np.random.BitGenerator):
    """The high 32 bits of a word rise with one entry, and the low ones are a hash of it."""

    def __init__(self, entry: Callable[[], float]) -> None:
        super().__init__(0)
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

    def _double(self, unused: object) -> float:
        try:
            return self._entry()
        except BaseException as error:
            self.error = error
            return self._filler.random()  # a constant could keep a rejection loop going for ever

    def _word(self, unused: object) -> int:
        u = self._double(unused)
        return int(u * 2**32) << 32 | int(hashed(u, 0)) >> 32
