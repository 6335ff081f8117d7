"""Why a model is not compiled, as one sentence with the line and the remedy."""

import linecache
import re
from pathlib import Path

import numpy as np

from zipper_mpi.numerics.compiling import Native

from ..source import is_users_file

WITHOUT_IT = "write that line with numbers, arrays, math and numpy alone"
FROZEN = (
    "changes a variable from outside the function, of which numba has only a frozen copy",
    "make it within the call",
)
# numba's words for what it cannot compile, ours, and the remedy. They only shape the message.
_COMPLAINTS = (
    (
        r"Untyped global name '(\w+)'.*(?:<class 'function'>|function)",
        "calls {}, which numba cannot compile",
        "define it in the model's file, with numbers, arrays, math and numpy alone",
    ),
    (
        r"Untyped global name '(\w+)'|global '(\w+)'",
        "uses {}, whose type numba does not know",
        "use numbers, tuples and arrays in its place",
    ),
    (
        r"Cannot unify (.+?) for|Can't unify return type",
        "gives one name or result values of different types",
        "keep to one type there",
    ),
    (
        r"yield in a closure",
        "has a generator expression, which numba cannot compile",
        "write it as a list, in square brackets",
    ),
    (r"Unknown attribute '(\w+)'", "uses .{}, which numba does not know there", WITHOUT_IT),
    (r">>> (?:setitem|\w*fill)\(readonly|STORE_GLOBAL", *FROZEN),
    (r">>> (\w+)\(", "uses `{}` in a way that numba cannot compile", WITHOUT_IT),
    (r"(?m)^(?!.*pipeline)\W*(\w.*?)(?:\. |[.:]?$)", 'is refused by numba: "{}"', WITHOUT_IT),
    (r"", "is refused by numba", WITHOUT_IT),
)
_PLACE = re.compile(r'File "(.+?)", line (\d+)|(?:at|from) (\S+) \((\d+)\)')


def _sentence(file: str, line: int, what: str, remedy: str) -> str:
    text = linecache.getline(file, line).strip()
    place = f"line {line} of {Path(file).name}" + f" (`{text}`)" * (0 < len(text) <= 80)
    return f"{place + ' ' if file else ''}{what}; for speed, {remedy}"


class Untranslatable(Exception):
    """Compiled, the code at numba's `place` would not do what it does in Python."""

    def __init__(self, place: Native, what: str, remedy: str) -> None:
        file, line = (place.filename, place.line) if place else ("", 0)
        super().__init__(_sentence(file, line, what, remedy))


def reason(error: Exception, function: object) -> str:
    """The gist of numba's long message, with the innermost line of the user's that it names."""
    if isinstance(error, Untranslatable):
        return str(error)
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    home = (code.co_filename, code.co_firstlineno) if code else ("", 0)
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    places = [(m[1] or m[3], int(m[2] or m[4])) for m in _PLACE.finditer(text)]
    files = [(home[0] if Path(f).name == Path(home[0]).name else f, line) for f, line in places]
    ours = (p for p in files if p[0] == home[0] or is_users_file(str(Path(p[0]).resolve())))
    what, remedy, found = next(
        (what, remedy, found)
        for pattern, what, remedy in _COMPLAINTS
        if (found := re.search(pattern, text))
    )
    name = next(filter(None, found.groups()), "")
    file, line = next(ours, home)
    return _sentence(file, line, what.format(name), remedy)


class HandBacks:
    """The places at which compiled code leaves a call to Python, and the latest that did."""

    def __init__(self) -> None:
        self._latest = np.zeros(1, np.int64)
        self.address = self._latest.ctypes.data
        self._numbers = {"": 0}

    def number_of(self, cause: Untranslatable) -> int:
        """What compiled code writes to the address."""
        return self._numbers.setdefault(str(cause), len(self._numbers))

    def take(self) -> str:
        """The latest cause since the last time, if there was one."""
        number, self._latest[0] = self._latest[0], 0
        return list(self._numbers)[number]


hand_backs = HandBacks()
