"""Command-line parsing that the sampler and the analysis share."""

import argparse
import re
from typing import Any, NoReturn

from ..errors import InputError
from .flags import flags_of, spelled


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
