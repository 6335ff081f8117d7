"""The functions that a rewritten model calls at its sites, as plain Python or compiled.

Each takes the address of its site's record, and returns what the original code would have given.
They accept operands of any type.
"""
# mypy: disable-error-code="no-untyped-def"
# numba wants each implementation to repeat its overload's signature, annotations included.

import math
import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from zipper_mpi.numerics.compiling import Native

from . import records

_REAL = (float, int, np.floating, np.integer, np.bool_)
_REAL_TYPES = (types.Float, types.Integer, types.Boolean)
_TEXT_TYPES = (types.UnicodeType, types.StringLiteral)
_FLAG = (bool, np.bool_)
_COLLECTIONS = (list, tuple, set, frozenset, range, dict)
_SETS, _SEQUENCES = (set, frozenset), (str, bytes, tuple, list)
_NOTHING = np.zeros(0)
_LONGEST_LIST = 1000  # to convert a longer one in every call would cost more than the model does
PROBES: dict[str, Native] = {}


def _probe(function: Callable[..., object]) -> Native:
    PROBES[function.__name__] = register_jitable(function)
    return function


def _number(x):
    """A real number as a float, and NaN for anything else."""
    if type(x) is float:
        return x
    return float(x) if isinstance(x, _REAL) and (type(x) is not int or abs(x) < 1e300) else math.nan


@overload(_number)
def _compile_number(x):
    return (lambda x: np.float64(x)) if isinstance(x, _REAL_TYPES) else lambda x: math.nan


def _numbers(x):
    """A number, array or collection of numbers as a flat array; an empty one for anything else."""
    if isinstance(x, np.ndarray):
        return np.asarray(x).astype(float).ravel() if x.dtype.kind in "fiub" else _NOTHING
    items = x if isinstance(x, _COLLECTIONS) else [x]
    numbers = list(map(_number, items)) if len(items) <= _LONGEST_LIST else []
    return _NOTHING if any(map(math.isnan, numbers)) else np.array(numbers)


@overload(_numbers)
def _compile_numbers(x):
    def each(x):
        numbers = records.repeated(0.0, len(x))
        for i, item in enumerate(x):
            numbers[i] = item
        return numbers

    def flat(x):
        numbers = records.repeated(0.0, x.size)
        for i, item in enumerate(x.flat):
            numbers[i] = item
        return numbers

    if isinstance(x, _REAL_TYPES):
        return lambda x: records.repeated(np.float64(x), 1)
    if isinstance(getattr(x, "dtype", None), _REAL_TYPES):
        return flat if isinstance(x, types.Array) else each
    return each if isinstance(x, types.RangeType) else lambda x: records.repeated(0.0, 0)


def _is_object(x):
    return not isinstance(x, (*_REAL, np.ndarray))


@overload(_is_object)
def _compile_is_object(x):
    is_text = isinstance(x, _TEXT_TYPES)
    return lambda x: is_text


def _is_flag(x):
    return isinstance(x, _FLAG) or (isinstance(x, np.ndarray) and x.dtype == bool)


@overload(_is_flag)
def _compile_is_flag(x):
    is_flag = isinstance(getattr(x, "dtype", x), types.Boolean)
    return lambda x: is_flag


@register_jitable
def _letters_apart(one, other):
    """The places at which two sequences differ."""
    count = abs(len(one) - len(other))
    for i in range(min(len(one), len(other))):
        count += one[i] != other[i]
    return float(count)


def _is_plain(x):
    """Whether its items can be compared one by one, without any effect and at little cost."""
    if not isinstance(x, _SEQUENCES) or len(x) > _LONGEST_LIST:
        return False
    return isinstance(x, str | bytes) or all(isinstance(item, (str, *_REAL)) for item in x)


def _differences(name, result, one, other):
    """How many changes would make this comparison of two objects hold. NaN if that is unknown."""
    if isinstance(one, _SETS) and isinstance(other, _SETS):
        lacking = {"lt": one - other, "le": one - other, "gt": other - one, "ge": other - one}
        return float(len(lacking.get(name, one ^ other)))
    if name not in ("eq", "ne") or one is None or other is None:
        return math.nan
    if result == (name == "eq"):
        return 0.0
    return max(_letters_apart(one, other), 1.0) if _is_plain(one) and _is_plain(other) else 1.0


@overload(_differences)
def _compile_differences(name, result, one, other):
    if all(isinstance(x, _TEXT_TYPES) for x in (one, other)):
        return lambda name, result, one, other: _letters_apart(one, other)
    return lambda name, result, one, other: math.nan


@register_jitable
def _letters_from_containing(text, part):
    fewest = float(len(part))
    for start in range(max(len(text) - len(part), 0) + 1):
        fewest = min(fewest, _letters_apart(part, text[start : start + len(part)]))
    return fewest


def _differences_within(result, value, members):
    """The same for `value in members`."""
    if isinstance(value, str) and isinstance(members, str) and _is_plain(members):
        return _letters_from_containing(members, value)
    return 1.0 - result


@overload(_differences_within)
def _compile_differences_within(result, value, members):
    if isinstance(value, _TEXT_TYPES) and isinstance(members, _TEXT_TYPES):
        return lambda result, value, members: _letters_from_containing(members, value)
    return lambda result, value, members: 1.0 - result


def _comparison(compare: Native, is_order: bool) -> Callable[..., object]:
    name = compare.__name__

    def probe(record, value, other):
        result, x, y = compare(value, other), _number(value), _number(other)
        if math.isnan(x) or math.isnan(y):
            if _is_flag(result):
                numbers = _numbers(result), _numbers(value), _numbers(other)
                differences = math.nan
                if _is_object(value) and not math.isnan(_number(result)):
                    differences = _differences(name, result, value, other)
                if math.isnan(differences):
                    records.note_arrays(record, is_order, numbers[0], numbers[1], numbers[2])
                else:
                    records.note_symbols(record, differences)
        elif is_order:
            records.note_order(record, _number(result) > 0, x, y)
        else:
            records.note_equality(record, x, y)
        return result

    probe.__name__ = probe.__qualname__ = compare.__name__
    return probe


for _compare in (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne):
    _probe(_comparison(_compare, is_order=_compare not in (operator.eq, operator.ne)))


_EQUAL = PROBES["eq"]


@_probe
def between(first_record, second_record, first, second, low, value, high):
    """`first` and `second` are two of the comparisons above."""
    return first(first_record, low, value) and second(second_record, value, high)


@_probe
def member(record, value, members):
    if not math.isnan(_number(value)):
        records.note_member(record, _number(value), _numbers(members))
    result = value in members
    if _is_object(value):
        records.note_symbols(record, _differences_within(result, value, members))
    return result


@_probe
def case(record, subject, value):
    """The subject of a `match`, for one of its literal patterns."""
    _EQUAL(record, subject, value)
    return subject


def get(record: int, table: Native, key: object, *default: object) -> object:
    """`table.get(key)`. numba compiles no dict that is written out."""
    if type(table) is dict:
        member(record, key, table)
    return table.get(key, *default)


@_probe
def floordiv(record, value, other):
    result = value // other
    if _number(other) > 0:
        records.note_whole_part(record, _number(value) / _number(other))
    return result


@_probe
def truth(record, value):
    if not math.isnan(_number(value)):
        records.note_equality(record, _number(value), 0.0)
    return value


def _combination(combine: Native) -> Callable[..., object]:
    def probe(record, one, other):
        if _is_flag(one) and _is_flag(other):
            records.note_both(record, _numbers(one), _numbers(other))
        return combine(one, other)

    probe.__name__ = probe.__qualname__ = combine.__name__
    return probe


for _combine in (operator.and_, operator.or_, operator.mul):
    _probe(_combination(_combine))


@_probe
def flags(record, values):
    """The argument of `all` or `any`."""
    records.note_flags(record, _numbers(values))
    return values


@_probe
def rivals(record, choose, one, other):
    """`choose` is `max`, `min`, or numpy's form of them."""
    best = choose(one, other)
    if math.isnan(_number(best)):
        records.note_rivals(record, 0, _numbers(one), _numbers(best))
        records.note_rivals(record, 1, _numbers(other), _numbers(best))
    else:
        records.note_rival(record, 0, _number(one), _number(best))
        records.note_rival(record, 1, _number(other), _number(best))
    return best


@_probe
def extreme(record, values, sign):
    """The only argument of `max` (sign 1) or `min`."""
    records.note_extreme(record, sign, _numbers(values))
    return values


@_probe
def store(address, argument):
    """The next three probes come after a call, and get its arguments from such stores."""
    records.store(address, _numbers(argument))
    return argument


@_probe
def cell(record, index, edges, values):
    """The result of `searchsorted` or `bisect`."""
    records.note_cells(record, records.stored(edges), records.stored(values))
    return index


@_probe
def choice(record, chosen, cursor, weights, size, summed):
    records.note_choice(record, cursor, records.stored(size), records.stored(weights), summed)
    return chosen


@_probe
def count(record, drawn, cursor, least, most):
    records.note_counts(record, cursor, _numbers(drawn), least, records.stored(most))
    return drawn


@_probe
def classes(record, drawn, cursor):
    records.note_classes(record, cursor, _numbers(drawn))
    return drawn


@_probe
def whole_part(record, value):
    """The argument of `int` or `floor`."""
    records.note_whole_part(record, _number(value))
    return value


@_probe
def restart(record):
    records.restart(record)


@_probe
def iteration(record):
    records.note_iteration(record)


@_probe
def exhausted(record):
    records.note(record, 0, 1.0, 0.0)


def iterated(record: int, items: Iterable[object]) -> Iterator[object]:
    """A generator expression that `all` or `any` may leave early. numba compiles none of those."""
    records.restart(record)
    for item in items:
        records.note_iteration(record)
        yield item
    exhausted(record)


PROBES |= {"iterated": iterated, "get": get}
