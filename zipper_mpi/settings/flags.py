"""A flag is a field of a dataclass, declared by `flag`.

The parser, the Python keywords, the checks and the test of the docs all read that declaration.
The class that holds a flag says whether it is physics (a model's), method or job.
"""

import argparse
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, NoReturn, TypeVar, cast

from ..errors import InputError, require

Given = Mapping[str, object]  # flags as the user gave them, by their Python names; unchecked
Check = Callable[[str, object], object]  # (the flag's spelling, a value) -> the clean value
Kind = Literal["number", "text", "list", "switch", "keyword"]  # a keyword exists only in Python
Group = TypeVar("Group")


@dataclass(frozen=True)
class Flag:
    check: Check
    placeholder: str
    meaning: str
    kind: Kind
    short: str


def flag(
    check: Check,
    placeholder: str,
    meaning: str,
    default: object = None,
    kind: Kind = "number",
    short: str = "",
) -> Any:
    return field(default=default, metadata={Flag: Flag(check, placeholder, meaning, kind, short)})


def switch(meaning: str) -> bool:
    return flag(lambda name, value: bool(value), "", meaning, False, "switch")


def flags_of(*groups: type) -> dict[str, Flag]:
    return {f.name: f.metadata[Flag] for g in groups for f in fields(g) if Flag in f.metadata}


def spelled(name: str) -> str:
    """A flag's name on the command line."""
    return "--" + name.replace("_", "-")


def checked(group: type, given: Given) -> dict[str, Any]:
    """The clean values of those of the group's flags that were given. None means not given."""
    return {
        name: declared.check(spelled(name), given[name])
        for name, declared in flags_of(group).items()
        if given.get(name) is not None
    }


def read(group: type[Group], given: Given) -> Group:
    return group(**checked(group, given))


def exclude(given: Given, name: str, *others: str) -> None:
    for other in others:
        require(
            given.get(name) is None or given.get(other) is None,
            f"{spelled(other)} cannot be combined with {spelled(name)}",
        )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put a flag's spelling before any complaint about its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _as_number(value: object) -> float:
    return cast(float, value) if isinstance(value, Real) else math.nan


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """The value as an int, if it is a whole number in low..high."""
    number = _as_number(value)
    valid = low <= number <= high and number == int(number)
    require(valid, f"{name} must be a whole number from {low} to {high:,}, not {value}")
    return int(number)


def whole(low: int, high: int) -> Check:
    return lambda name, value: whole_number(name, value, low, high)


def finite(name: str, value: object) -> float:
    number = _as_number(value)
    require(abs(number) < 1e300, f"{name} must be a finite number, not {value}")
    return float(number)


def not_negative(name: str, value: object) -> float:
    number = _as_number(value)
    require(0 <= number < 1e300, f"{name} must be a finite number, 0 or more, not {value}")
    return float(number) + 0.0


def positive(name: str, value: object) -> float:
    number = _as_number(value)
    require(0 < number < 1e300, f"{name} must be a finite number, above 0, not {value}")
    return float(number)


def one_of(*choices: str) -> Check:
    def check(name: str, value: object) -> object:
        require(value in choices, f"{name} must be {' or '.join(choices)}, not {value!r}")
        return value

    return check


def text(name: str, value: object) -> str:
    """A string, or a path as a string."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be text or a path, not {value!r}")
    return os.fspath(value)


class Parser(argparse.ArgumentParser):
    """A parser whose complaints are one line, and that reads -1e-3 as a number."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        # Abbreviations are off: a new flag could make one that works today ambiguous.
        settings |= {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}
        super().__init__(*arguments, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def number(text: str) -> int | float | str:
    """An int or a float. Other text is passed on, for the check that knows the flag's range."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def add_flags(parser: argparse.ArgumentParser, title: str, *groups: type) -> None:
    """Add the flags that the groups declare. Models may share a flag: the first describes it."""
    section = parser.add_argument_group(title)
    for name, flag in flags_of(*groups).items():
        names = [flag.short] * bool(flag.short) + [spelled(name)]
        if flag.kind == "keyword" or names[-1] in parser._option_string_actions:
            continue
        if flag.kind == "switch":
            section.add_argument(*names, action="store_true", help=flag.meaning)
        elif flag.kind == "list":
            section.add_argument(
                *names, action="append", metavar=flag.placeholder, help=flag.meaning
            )
        else:
            convert = number if flag.kind == "number" else str
            section.add_argument(*names, type=convert, metavar=flag.placeholder, help=flag.meaning)
