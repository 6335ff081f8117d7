"""The text of a program as it grows, and the random choices of style."""

import random
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

MOST_DRAWS = 5000
IMPORTS = {
    r"math\.": "import math",
    r"np\.": "import numpy as np",
    r"(?<!np\.)\brandom\.": "import random",
    r"ndtri\(": "from scipy.special import ndtri",
    r"SimpleNamespace\(": "from types import SimpleNamespace",
}
# The module `random`'s words for single draws of a Generator
OF_PYTHON = {
    "random()": "random()",
    "uniform(0.0, 1.0)": "uniform(0.0, 1.0)",
    "normal(0.0, 1.0)": "gauss(0.0, 1.0)",
    "standard_normal()": "normalvariate(0.0, 1.0)",
    "exponential(1.0)": "expovariate(1.0)",
}


def rounded(value: float) -> float:
    """Two digits, as a person would write it."""
    return float(f"{value:.2g}")


class Writer:
    """Each call of a method such as `uniform` gives the text of a new, independent draw."""

    def __init__(self, seed: int, common: bool = False) -> None:
        self.dice, self.common = random.Random(seed), common
        self.has_rng = self.maybe(0.7)
        self._style = random.Random(f"style {seed}")  # choices that leave the others as they are
        self.deviates = self._style.random() < 0.15  # whether it has code that numba gets wrong
        self.draws_globally = self.has_rng and self._style.random() < 0.3  # in place of from `rng`
        self.argument = "" if self.draws_globally else "rng" if self.has_rng else "xi"
        self.depth = self.pick(8, 8, 10, 10, 12, 12, 15, 15, 20, 20, 25, 30)
        self.side = self.pick("high", "high", "high", "low", "both")
        self.plain = self.maybe(0.2)  # whether it uses Python that numba cannot compile
        self.constants: list[str] = []
        self.helpers: list[str] = []
        self.lines: list[str] = []
        self.tags: list[str] = []  # the mechanisms that were used
        self.draws = 0
        self._indent, self._names = 1, 0
        self._loop: tuple[str, int] | None = None

    def maybe(self, chance: float = 0.5) -> bool:
        return self.dice.random() < chance

    def pick(self, *options: Any) -> Any:
        return self.dice.choice(options)

    def between(self, low: float, high: float) -> float:
        return rounded(self.dice.uniform(low, high))

    def mechanism(self, weights: Mapping[Any, float]) -> Callable[..., Any]:
        """One of the functions, whose name is noted."""
        (chosen,) = self.dice.choices(list(weights), list(weights.values()))
        self.tags.append(chosen.__name__)
        return chosen

    def rarity(self) -> float:
        """A probability: common, within the depth, or beyond it."""
        if self.common:
            return self.between(0.15, 0.45)
        within = (3, self.depth)
        decades = self.pick((0.4, 3), (3, 8), within, within, within, (self.depth, self.depth + 8))
        return rounded(10 ** -self.dice.uniform(*decades))

    def size(self, each: int = 1) -> int:
        """A count of steps, mostly small, if each takes so many draws."""
        largest = 12 if self.common else self.pick(*[10] * 5, *[40] * 4, 300, 300, MOST_DRAWS)
        size = int(rounded(largest ** self.dice.uniform(0.4, 1)))
        return max(2, min(size, (MOST_DRAWS - 100 - self.draws) // each))

    def direction(self) -> int:
        """Mostly the side that the run follows."""
        followed = {"high": 1, "low": -1, "both": self.pick(1, -1)}[self.side]
        return followed if self.maybe(0.9) else -followed

    def say(self, *lines: str) -> None:
        self.lines += ["    " * self._indent + line for line in lines]

    def name(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def let(self, stem: str, text: str) -> str:
        self.say(f"{(name := self.name(stem))} = {text}")
        return name

    def maybe_let(self, stem: str, text: str) -> str:
        return self.let(stem, text) if self.maybe(0.35) else text

    def constant(self, stem: str, text: str) -> str:
        self.constants.append(f"{(name := self.name(stem))} = {text}")
        return name

    def number(self, value: float, stem: str = "P") -> str:
        """A literal, or a constant at the top of the file."""
        return self.constant(stem, repr(value)) if self.maybe(0.25) else repr(value)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.say(f"{header}:")
        self._indent += 1
        yield
        self._indent -= 1

    @contextmanager
    def loop(self, steps: int) -> Iterator[None]:
        """Loops are not nested."""
        self._loop = self.name("i"), steps
        with self.block(f"for {self._loop[0]} in range({steps})"):
            yield
        self._loop = None

    @contextmanager
    def helper(self, stem: str) -> Iterator[str]:
        """Write into a new function, and give the text of its call."""
        arguments = filter(None, [self.argument, self._loop[0] if self._loop else ""])
        call = f"{self.name(stem)}({', '.join(arguments)})"
        outer = self.lines, self._indent
        self.lines, self._indent = [f"def {call}:"], 1
        yield call
        self.helpers.append("\n".join(self.lines))
        self.lines, self._indent = outer

    def draw(self, method: str, inverse: str = "", n: int | None = None) -> str:
        """A call of `rng`, or else `inverse` of new entries of `xi`. With `n` it is an array."""
        start = str(self.draws)
        self.draws += (n or 1) * (self._loop[1] if self._loop else 1)
        if self.has_rng:
            size = f"{'' if method.endswith('()') else ', '}size={n}" if n else ""
            if not self.draws_globally:
                return f"rng.{method[:-1]}{size})"
            if not n and method in OF_PYTHON and self._style.random() < 0.5:
                return f"random.{OF_PYTHON[method]}"
            return f"np.random.{method[:-1].replace('integers', 'randint')}{size})"
        if self._loop:
            start += f" + {n} * {self._loop[0]}" if n else f" + {self._loop[0]}"
        end = f"{start} + {n}" if self._loop else self.draws
        return inverse.format(f"xi[{start}:{end}]" if n else f"xi[{start}]")

    def uniform(self, n: int | None = None) -> str:
        return self.draw(self.pick("random()", "random()", "uniform(0.0, 1.0)"), "{}", n)

    def normal(self, n: int | None = None) -> str:
        return self.draw(self.pick("normal(0.0, 1.0)", "standard_normal()"), "ndtri({})", n)

    def exponential(self, n: int | None = None) -> str:
        return self.draw("exponential(1.0)", "(-np.log({}))" if n else "(-math.log({}))", n)

    def integer(self, limit: int) -> str:
        return self.draw(f"integers(0, {limit})", f"int({{}} * {limit})")

    def source(self) -> str:
        header = f"def simulate({self.argument}):" if self.has_rng else "def work(xi):"
        constants = self.constants + [f"N_RANDOM = {self.draws}"] * (not self.has_rng)
        pieces = ["\n".join(constants), *self.helpers, "\n".join([header, *self.lines])]
        body = "\n\n\n".join(filter(None, pieces))
        imports = "".join(f"{line}\n" for word, line in IMPORTS.items() if re.search(word, body))
        return f"{imports}\n{body}\n"
