"""What chance does to a value. Each effect writes its lines, and returns the changed value."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .chance import Event, branch, cases, count, event, low_end, normal_tail, simple_event
from .deviations import WAYS
from .exact import MOST_EVENTS, Exact, constant, extreme_of_two, mixture
from .values import Value, value
from .writer import Writer, rounded

COUNTS = np.arange(MOST_EVENTS)
MOST_PARTS = 30  # a mixture of more gets no further count, which would multiply its cost


def _jump(w: Writer, x: Value, low: float = 2, high: float = 14) -> float:
    """A distance that matters: so many spreads, and now and then far more."""
    jump = rounded(x.spread * w.between(low, high) * w.pick(1, 1, 1, 1, 1, 8))
    return w.direction() * (max(1, round(jump)) if x.whole else jump)


def _either(x: Value, happens: Event, changed: Exact) -> Value:
    return replace(x, exact=mixture([(happens.p, changed), (1 - happens.p, x.exact)]))


def _assign(w: Writer, x: Value, happens: Event, text: str) -> None:
    form = w.pick("if", "if", "if", "expression", "else", "where")
    if form == "if":
        with branch(w, happens):
            w.say(f"{x.name} = {text}")
    elif form == "expression":
        w.say(f"{x.name} = {text} if {happens.text} else {x.name}")
    elif form == "else":
        w.say(f"if not ({happens.text}):", "    pass", "else:", f"    {x.name} = {text}")
    else:
        w.say(f"{x.name} = np.where({happens.text}, {text}, {x.name}).item()")


def shift(w: Writer, x: Value) -> Value:
    happens, jump = event(w, w.rarity()), _jump(w, x)
    if w.maybe(0.2):
        w.say(f"{x.name} += {jump} * ({happens.text})")
    else:
        _assign(w, x, happens, f"{x.name} + {w.number(jump, 'JUMP')}")
    return _either(x, happens, x.exact.affine(jump))


def deviation(w: Writer, x: Value) -> Value:
    """A shift that numba alone would miss."""
    happens, jump = event(w, w.rarity()), _jump(w, x)
    with w.block(f"if {w.mechanism(dict.fromkeys(WAYS, 1))(w, happens)}"):
        w.say(f"{x.name} += {jump}")
    return _either(x, happens, x.exact.affine(jump))


def scale(w: Writer, x: Value) -> Value:
    happens, factor = event(w, w.rarity()), w.pick(2, 3, 5, 10) if x.whole else w.between(1.5, 8)
    _assign(w, x, happens, f"{factor} * {x.name}")
    return _either(x, happens, x.exact.affine(0, factor))


def _rival(w: Writer, x: Value) -> Value:
    """Another value, which may have a rare branch of its own."""
    other = value(w, x.whole and w.maybe(0.9))
    if w.maybe(0.2):
        other = w.mechanism({shift: 1, scale: 1})(w, other)
    jump = w.pick(0, _jump(w, x))
    if jump:
        w.say(f"{other.name} += {jump}")
    return replace(other, exact=other.exact.affine(jump))


def drawn_before(w: Writer, x: Value) -> Value:
    other, happens = _rival(w, x), event(w, w.rarity())
    _assign(w, x, happens, other.name)
    return replace(_either(x, happens, other.exact), whole=x.whole and other.whole)


def drawn_inside(w: Writer, x: Value) -> Value:
    happens = event(w, w.rarity())
    with branch(w, happens):
        other = _rival(w, x)
        w.say(f"{x.name} = {other.name}")
    return replace(_either(x, happens, other.exact), whole=x.whole and other.whole)


def routes(w: Writer, x: Value) -> Value:
    """Several cases that exclude each other, each with its own jump."""
    kind, places, chances = cases(w, [w.rarity() for _ in range(w.pick(1, 2, 2, 3))])
    jumps = {place: _jump(w, x) for place in places}
    if w.maybe(0.3):
        table = [jumps.get(place, 0) for place in range(len(places) + 3)]
        w.say(f"{x.name} += {w.constant('JUMPS', f'np.array({table})')}[{kind}]")
    elif w.plain and w.maybe():
        w.say(f"{x.name} += {jumps}.get({kind}, 0)")
    else:
        for i, (place, jump) in enumerate(jumps.items()):
            w.say(f"{'elif' if i else 'if'} {kind} == {place}:", f"    {x.name} += {jump}")
    taken = [(p, x.exact.affine(jump)) for p, jump in zip(chances, jumps.values(), strict=True)]
    return replace(x, exact=mixture([*taken, (1 - sum(chances), x.exact)]))


def counted_shocks(w: Writer, x: Value) -> Value:
    (text, counts), jump = count(w, w.rarity()), _jump(w, x, 1, 8)
    w.say(f"{x.name} += {jump} * {text}")
    chances = enumerate(counts.pmf(COUNTS))
    return replace(x, exact=mixture((p, x.exact.affine(k * jump)) for k, p in chances))


def shocks_in_a_loop(w: Writer, x: Value) -> Value:
    """Each step may bring a shock. Where all is normal, its size is drawn, and there is noise."""
    steps, jump, normal = w.size(each=20), _jump(w, x, 1, 8), x.exact.is_normal
    spread = rounded(x.spread * w.between(0.5, 3)) if normal and w.maybe() else 0
    noise = rounded(x.spread / steps**0.5) if normal and w.maybe() else 0
    with w.loop(steps):
        if noise:
            w.say(f"{x.name} += {noise} * {w.normal()}")
        shock = w.pick(low_end, simple_event)(w, rounded(w.rarity() / steps))
        with branch(w, shock):
            w.say(f"{x.name} += {jump}" + (f" + {spread} * {w.normal()}" if spread else ""))

    def after(k: int) -> Exact:
        if normal:
            return x.exact.plus_normal(k * jump, (steps * noise**2 + k * spread**2) ** 0.5)
        return x.exact.affine(k * jump)

    chances = enumerate(stats.binom.pmf(COUNTS, steps, shock.p))
    return replace(x, exact=mixture((p, after(k)) for k, p in chances))


def caught(w: Writer, x: Value) -> Value:
    """The branch raises an exception, which the model handles."""
    jump = _jump(w, x)
    with w.block("try"), branch(w, happens := event(w, w.rarity())):
        w.say("raise OverflowError")
    w.say("except OverflowError:", f"    {x.name} += {jump}")
    return _either(x, happens, x.exact.affine(jump))


def competition(w: Writer, x: Value) -> Value:
    other, end = _rival(w, x), w.pick("max", "max", "min")
    if w.maybe():
        w.say(f"{x.name} = {end}({x.name}, {other.name})")
    else:
        with w.block(f"if {other.name} {'>' if end == 'max' else '<'} {x.name}"):
            w.say(f"{x.name} = {other.name}")
    exact = extreme_of_two(x.exact, other.exact, end == "max")
    return replace(x, exact=exact, whole=x.whole and other.whole)


def overload(w: Writer, x: Value) -> Value:
    """A branch on the value itself: beyond a limit, it jumps on."""
    side, p = w.direction(), w.rarity()
    # The odd last digit keeps a limit off the values that have a probability of their own.
    limits = side * (np.round(np.sinh(np.linspace(-10, 10, 801)), 1) + 0.0007)
    beyond = x.exact.log_between(*((limits, np.inf) if side > 0 else (-np.inf, limits)))
    limit = round(float(limits[np.argmin(np.abs(beyond - np.log(p)))]), 4)
    jump = side * abs(_jump(w, x))
    _assign(w, x, Event([f"{x.name} {'>' if side > 0 else '<'} {limit}"], p), f"{x.name} + {jump}")
    return replace(x, exact=x.exact.shifted_beyond(limit, side, jump))


def harmless(w: Writer, x: Value) -> Value:
    """A rare branch that does nothing to W."""
    tally = w.let("repairs", "0.0")
    with branch(w, event(w, w.rarity())):
        w.say(f"{tally} += {w.exponential() if w.maybe() else 1}")
    return x


def guard(w: Writer, x: Value) -> Value:
    """Code that never runs, or only far beyond the depth."""
    form = w.pick("nan", "switch", "impossible", "remote")
    if form == "nan":
        condition = w.pick(f"math.isnan({x.name})", f"{x.name} != {x.name}")
    elif form == "switch":
        condition = w.constant("DEBUG", "False") if w.maybe() else f"{w.constant('MODE', '1')} == 2"
    elif form == "impossible":
        condition = f"{w.uniform()} > 1.5" if w.maybe() else f"{w.exponential()} < 0"
    else:
        condition = normal_tail(w, 10.0 ** -(w.depth + 40)).text
    with w.block(f"if {condition}"):
        w.say(w.pick('raise ValueError("this cannot be")', f"{x.name} += 1000"))
    return x


def effect(w: Writer, x: Value) -> Value:
    ways = {shift: 6, scale: 3, drawn_before: 2, drawn_inside: 3, routes: 3, overload: 1}
    ways[caught] = 2 * w.plain
    if len(x.exact.parts) <= MOST_PARTS:
        ways |= {counted_shocks: 3, shocks_in_a_loop: 3, competition: 2}
    return w.mechanism(ways)(w, x)


def early_return(w: Writer, x: Value) -> Exact:
    """End the function, which a rare branch leaves early."""
    happens = event(w, w.rarity())
    with branch(w, happens):
        jump = _jump(w, x)
        if w.maybe(0.8):
            text, changed = f"{x.name} + {jump}", x.exact.affine(jump)
        else:
            text, changed = repr(jump), constant(jump)
        w.say(f"return {text}")
    w.say(f"return {x.name}")
    return _either(x, happens, changed).exact
