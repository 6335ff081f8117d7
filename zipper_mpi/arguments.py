"""Command-line parsing that the sampler and the analysis share."""

import argparse
import re
from typing import Any, NoReturn

from .errors import InputError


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


def add_numbers(group: Any, flags: list[tuple[str, str, str]]) -> None:
    for name, placeholder, meaning in flags:
        group.add_argument(name, type=number, metavar=placeholder, help=meaning)


def add_zipper_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the zipper")
    add_numbers(
        group,
        [
            ("--sites", "N", "base pairs (100)"),
            ("--steps", "NS", "steps of the force (502)"),
            ("--f-start", "F", "first force (0)"),
            ("--f-end", "F", "last force (0.6)"),
            ("--temperature", "T", "temperature (1)"),
            ("--binding", "J", "binding energy of every site (1)"),
            ("--moves-per-step", "n", "attempts of L after each step (quasistatic)"),
        ],
    )
    group.add_argument("--sequence", help="DNA or RNA letters from the pulled end, or a FASTA file")
    add_numbers(
        group,
        [
            ("--binding-at", "J", "binding energy of A, T and U in a sequence (1)"),
            ("--binding-gc", "J", "binding energy of G and C in a sequence (1.5)"),
        ],
    )
    group.add_argument("--binding-file", metavar="FILE", help="one binding energy a site")
