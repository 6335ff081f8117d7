"""A whole program from a seed: a value, some effects of chance on it, and an ending."""

from dataclasses import dataclass, replace

import numpy as np

from .effects import counted_shocks, deviation, early_return, effect, guard, harmless
from .exact import Exact, constant
from .values import Value, value
from .writer import Writer


@dataclass(frozen=True)
class Program:
    seed: int
    source: str
    exact: Exact
    depth: int
    side: str
    draws: int  # in a call, roughly
    plain: bool  # whether it was written not to compile
    tags: list[str]  # the mechanisms in it


def in_a_helper(w: Writer, whole: bool) -> Value:
    with w.helper("stage") as call:
        x = value(w, whole)
        exact = early_return(w, x)
    return replace(x, name=w.let("x", call), exact=exact)


def bare_count(w: Writer, whole: bool) -> Value:
    """A count of rare events with no noise, so W is almost always 0."""
    return counted_shocks(w, Value(w.let("x", "0"), constant(0), 0.2, whole=True))


def as_it_is(w: Writer, x: Value) -> Exact:
    w.say(f"return {x.name}")
    return x.exact


def in_a_dict(w: Writer, x: Value) -> Exact:
    w.say(f'return {{"work": {x.name}, "sign": {x.name} > 0}}')
    return x.exact


def other_unit(w: Writer, x: Value) -> Exact:
    offset, factor = w.pick(0, 0, 100), w.pick(-1, -1, 0.25, 30)
    w.say(f"return {offset} + {factor} * {x.name}")
    return x.exact.affine(offset, factor)


def rounded_down(w: Writer, x: Value) -> Exact:
    # The offset keeps the steps off the values that have a probability of their own.
    w.say(f"return np.floor(2 * {x.name} + 0.0003)")
    return x.exact.through(lambda y: (np.ceil(y) - 0.0003) / 2)


def compressed(w: Writer, x: Value) -> Exact:
    w.say(f"return math.asinh({x.name})")
    return x.exact.through(np.sinh)


def _keep_from_compiling(w: Writer, x: Value) -> None:
    if w.maybe(0.25):
        w.constants.append("COMPILE = False")
    else:
        w.say(f"{x.name} = {w.let('state', f'SimpleNamespace(total={x.name})')}.total")


def generate(seed: int, common: bool = False) -> Program:
    """With `common`, no event is rare and no size large, so direct sampling can test it."""
    w = Writer(seed, common)
    x = w.mechanism({value: 44, in_a_helper: 5, bare_count: 1})(w, w.maybe(0.15))
    steps = [effect] * w.pick(0, 1, 1, 1, 1, 1, 1, 2, 2, 3)
    steps += [step for step in (harmless, guard) if w.maybe(0.2)]
    w.dice.shuffle(steps)
    steps += [deviation] * w.deviates
    for step in steps:
        w.tags.append(step.__name__)
        x = step(w, x)
    if w.plain:
        _keep_from_compiling(w, x)
    endings = {as_it_is: 14, early_return: 2, other_unit: 2, in_a_dict: w.has_rng}
    exact = w.mechanism(endings | {rounded_down: not x.whole, compressed: not x.whole})(w, x)
    tags = [tag for tag in w.tags if tag not in ("value", "effect", "simple_event", "as_it_is")]
    tags = list(dict.fromkeys(tags)) + ["global_draws"] * w.draws_globally
    return Program(seed, w.source(), exact, w.depth, w.side, w.draws, w.plain, tags)
