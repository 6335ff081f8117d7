"""A structure in dot-bracket form: a bracket for each paired base, and a dot for each other."""

import re
from dataclasses import dataclass
from itertools import combinations
from string import ascii_lowercase, ascii_uppercase

import numpy as np

from zipper_mpi.errors import InputError, require

FEWEST_PAIRS, MOST_PAIRS = 3, 200
SHORTEST_LOOP = 3
WOBBLES = ("GU", "UG", "GT", "TG")
_PAIRS = ("GC", "CG", "AU", "UA", "AT", "TA", *WOBBLES)
# Pairs that cross others are written with other brackets, or with letters.
_OPENING, _CLOSING = "([{<" + ascii_uppercase, ")]}>" + ascii_lowercase


@dataclass(frozen=True)
class Stem:
    """Pairs that all lie inside one another. They are counted from the pulled ends."""

    dots: str

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two positions of each, from 0."""
        return pairs_of(self.dots)

    @property
    def loop(self) -> int:
        """The bases inside the last pair."""
        return self.dots.index(")") - self.dots.rindex("(") - 1

    @property
    def free_bases(self) -> np.ndarray:
        """m(n) for n = 0..N: the bases outside the outermost pair that is still closed."""
        return len(self.dots) - np.array([right - left + 1 for left, right in self.pairs] + [0])

    @property
    def stacked(self) -> np.ndarray:
        """Whether each pair lies directly on the next, with no unpaired base between them."""
        return np.diff(self.free_bases) == 2

    def states(self) -> list[str]:
        """The structure with its outer n pairs open, for n = 0..N."""
        size = len(self.dots)
        closed = [("." * i + self.dots[i : j + 1]).ljust(size, ".") for i, j in self.pairs]
        return [*closed, "." * size]


def pairs_of(dots: str) -> list[tuple[int, int]]:
    """The positions that the brackets join, from 0 and in order of the first."""
    waiting: dict[str, list[int]] = {mark: [] for mark in _OPENING}
    pairs = []
    for place, mark in enumerate(dots):
        if mark in _OPENING:
            waiting[mark].append(place)
        elif mark != ".":
            where = f"{mark!r} at position {place + 1} of the structure"
            require(mark in _CLOSING, f"{where} is neither a dot nor a bracket")
            partners = waiting[_OPENING[_CLOSING.index(mark)]]
            require(partners, f"{where} closes no pair")
            pairs.append((partners.pop(), place))
    left = min((place for places in waiting.values() for place in places), default=-1)
    require(left < 0, f"{dots[left]!r} at position {left + 1} of the structure is never closed")
    return sorted(pairs)


def single_stem(letters: str, dots: str) -> Stem:
    """The structure in round brackets, if it is one stem that these bases can form."""
    require(
        len(dots) == len(letters),
        f"the structure has {len(dots)} places, but the strand has {len(letters)} bases",
    )
    pairs = pairs_of(dots)
    for (i, j), (k, m) in combinations(pairs, 2):
        if k < j < m:
            raise InputError(
                f"{dots} is a pseudoknot: the pair {i + 1}-{j + 1} crosses {k + 1}-{m + 1}, "
                "and only a single stem can be unzipped"
            )
    marks = ["."] * len(dots)
    for i, j in pairs:
        marks[i], marks[j] = "()"
    stem = Stem("".join(marks))
    loops = len(re.findall(r"\(\.*\)", stem.dots))
    require(
        loops < 2, f"{dots} is branched, into {loops} hairpins; only a single stem can be unzipped"
    )
    require(
        FEWEST_PAIRS <= len(pairs) <= MOST_PAIRS,
        f"{dots} has {len(pairs)} pairs; a hairpin needs {FEWEST_PAIRS} to {MOST_PAIRS}",
    )
    require(
        stem.loop >= SHORTEST_LOOP,
        f"{dots} has a loop of {stem.loop}; a strand needs {SHORTEST_LOOP} bases to turn",
    )
    for i, j in pairs:
        require(
            letters[i] + letters[j] in _PAIRS,
            f"{letters[i]} at position {i + 1} cannot pair with {letters[j]} at position {j + 1}; "
            "write a mismatch as two dots",
        )
    return stem
