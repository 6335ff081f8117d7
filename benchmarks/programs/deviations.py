"""Events that are written where numba's meaning is not Python's.

Each gives a condition that holds in Python just if the event happens. Compiled as it stands, it
would never hold.
"""

from .chance import Event, branch
from .writer import Writer


def _switched(w: Writer, happens: Event, usual: str, rare: str) -> str:
    """A variable that has the rare value if the event happens."""
    name = w.let("k", usual)
    with branch(w, happens):
        w.say(f"{name} = {rare}")
    return name


def list_of_integers(w: Writer, happens: Event) -> str:
    parts = w.let("parts", w.pick("[0] * 3", "[0, 0]", "[0 for _ in range(4)]"))
    with branch(w, happens):
        w.say(f"{parts}[1] = 0.5")
    return f"sum({parts}) > 0"


def huge_integer(w: Writer, happens: Event) -> str:
    k = _switched(w, happens, "1", "8")
    return w.pick(f"256 ** {k} > 1e15", f"(1 << 8 * {k} - 1) > 1e15", f"2**62 + 2**59 * {k} > 6e18")


def negative_power(w: Writer, happens: Event) -> str:
    return f"0 < 2 ** {_switched(w, happens, '1', '-1')} < 1"


def complex_root(w: Writer, happens: Event) -> str:
    return f"abs({_switched(w, happens, '0.25', '-4.0')} ** 0.5) > 1"


def small_integers(w: Writer, happens: Event) -> str:
    return f"(np.full(2, 100, np.int8) + {_switched(w, happens, '1', '100')})[0] < 0"


def sum_of_truths(w: Writer, happens: Event) -> str:
    loads = w.let("loads", f"np.full(2, {_switched(w, happens, '-1.0', '1.0')})")
    return f"({loads}[0] > 0) + ({loads}[1] > 0) == 1"


def _raises(w: Writer, expression: str) -> str:
    failed = w.let("failed", "False")
    with w.block("try"):
        w.let("unused", expression)
    w.say("except Exception:", f"    {failed} = True")
    return failed


def error_of_math(w: Writer, happens: Event) -> str:
    function, rare = w.pick(("sqrt", "-1.0"), ("log", "0.0"), ("exp", "800.0"), ("acos", "2.0"))
    return _raises(w, f"math.{function}({_switched(w, happens, '0.5', rare)})")


def unassigned_name(w: Writer, happens: Event) -> str:
    with w.block(f"if not ({happens.text})"):
        name = w.let("first", "1.0")
    return _raises(w, f"{name} + 1")


WAYS = (
    list_of_integers,
    huge_integer,
    negative_power,
    complex_root,
    small_integers,
    sum_of_truths,
    error_of_math,
    unassigned_name,
)
