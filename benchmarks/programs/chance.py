"""The ways to write an event, a choice among cases, and a count of rare events.

Each aims at a probability, and returns the exact one of the numbers that it wrote.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from scipy import special, stats

from .writer import Writer, rounded

FINEST = 1e-12  # doubles resolve no narrower band, to a part in 10^4, except near 0


@dataclass
class Event:
    conditions: list[str]  # all must hold
    p: float

    @property
    def text(self) -> str:
        return " and ".join(self.conditions)


@contextmanager
def branch(w: Writer, event: Event) -> Iterator[None]:
    """One `if`, or nested ones."""
    with ExitStack() as stack:
        for condition in event.conditions if w.maybe() else [event.text]:
            stack.enter_context(w.block(f"if {condition}"))
        yield


def low_end(w: Writer, p: float) -> Event:
    u, limit = w.maybe_let("u", w.uniform()), w.number(p)
    return Event([w.pick(f"{u} < {limit}", f"{limit} >= {u}", f"not {u} > {limit}")], p)


def high_end(w: Writer, p: float) -> Event:
    u, limit = w.maybe_let("u", w.uniform()), w.number(p)
    return Event([w.pick(f"{u} > 1 - {limit}", f"1 - {u} < {limit}")], p)


def band(w: Writer, p: float) -> Event:
    u, low = w.let("u", w.uniform()), w.between(0.05, 0.5)
    forms = [f"{low} < {u} < {low} + {p}", f"abs({u} - {low + 0.25}) < {p / 2}"]
    return Event([w.pick(*forms, f"({u} >= {low} and {u} < {low} + {p})")], p)


def normal_tail(w: Writer, p: float) -> Event:
    z, limit = w.maybe_let("z", w.normal()), round(-float(special.ndtri(p)), 2)
    text, sides = w.pick((f"{z} > {limit}", 1), (f"{z} < {-limit}", 1), (f"abs({z}) > {limit}", 2))
    return Event([text], sides * float(special.ndtr(-limit)))


def resonance(w: Writer, p: float) -> Event:
    """A narrow band of a normal number, somewhere on its flank."""
    centre = round(w.between(0, 0.9) * -float(special.ndtri(p)), 1)
    half = min(rounded(p / 2 / stats.norm.pdf(centre)), 0.5)
    chance = float(special.ndtr(half - centre) - special.ndtr(-half - centre))
    return Event([f"abs({w.maybe_let('z', w.normal())} - {centre}) < {half}"], chance)


def collective(w: Writer, p: float) -> Event:
    """A sum of many draws passes a limit."""
    n = w.pick(2, 3, 5, 12)
    limit = round(-float(special.ndtri(p)) * math.sqrt(n), 2)
    load = w.maybe_let("load", f"{w.normal(n)}.sum()")
    return Event([f"{load} > {limit}"], float(special.ndtr(-limit / math.sqrt(n))))


def waiting_time(w: Writer, p: float) -> Event:
    time = w.maybe_let("t", w.exponential())
    if p < FINEST or w.maybe():
        limit = round(-math.log(p), 2)
        return Event([f"{time} > {limit}"], math.exp(-limit))
    return Event([f"{time} < {w.number(p)}"], -math.expm1(-p))


def metropolis(w: Writer, p: float) -> Event:
    barrier = round(-math.log(p), 1)
    return Event([f"{w.uniform()} < math.exp(-{w.number(barrier, 'E')})"], math.exp(-barrier))


def equality(w: Writer, p: float) -> Event:
    limit = int(rounded(min(1 / p, 2e9)))
    if w.maybe(0.25) and limit < 10**6:
        return Event([f"{w.integer(limit)} == {w.integer(limit)}"], 1 / limit)
    target = w.pick(0, limit - 1, w.dice.randrange(limit))
    return Event([f"{w.maybe_let('k', w.integer(limit))} == {target}"], 1 / limit)


def one_case(w: Writer, p: float) -> Event:
    kind, (place,), (chance,) = cases(w, [p])
    return Event([f"{kind} == {place}"], chance)


def some_count(w: Writer, p: float) -> Event:
    least = w.pick(1, 1, 2, 3)
    text, counts = w.mechanism({poisson: 1, binomial: 1})(w, rounded(p ** (1 / least)))
    if w.maybe(0.3):
        return Event([f"{text} == {least}"], float(counts.pmf(least)))
    return Event([f"{text} >= {least}"], float(counts.sf(least - 1)))


def k_out_of_n(w: Writer, p: float) -> Event:
    n = w.pick(3, 4, 5, 8)
    k = w.dice.randint(2, min(n, 5))
    each = rounded((p / math.comb(n, k)) ** (1 / k))
    if w.maybe():
        failed = f"np.sum({w.uniform(n)} < {each})"
    else:
        failed = " + ".join(f"int({w.uniform()} < {each})" for _ in range(n))
    return Event([f"{w.let('failed', failed)} >= {k}"], float(stats.binom.sf(k - 1, n, each)))


def array_test(w: Writer, p: float) -> Event:
    n, every = w.pick(2, 3, 4, 6), w.maybe()
    u, each = w.let("u", w.uniform(n)), rounded(p ** (1 / n) if every else p / n)
    word, end = ("all", "max") if every else ("any", "min")
    forms = [f"np.{word}({u} < {each})", f"({u} < {each}).{word}()", f"{u}.{end}() < {each}"]
    forms += [f"{word}(v < {each} for v in {u})"] * w.plain
    return Event([w.pick(*forms)], each**n if every else -math.expm1(n * math.log1p(-each)))


def no_comparison(w: Writer, p: float) -> Event:
    """A number serves as the condition."""
    if w.has_rng and w.maybe():
        return Event([f"bool({w.draw(f'binomial(1, {p})')})"], p)
    return Event([f"bool(int({w.uniform()} + {w.number(p)}))"], p)


def simple_event(w: Writer, p: float) -> Event:
    ways = {low_end: 6, normal_tail: 2, collective: 1, waiting_time: 1, metropolis: 1}
    ways |= {k_out_of_n: 1, array_test: 1}
    if p >= FINEST:
        ways |= {high_end: 3, band: 2, resonance: 2, equality: 3, one_case: 2, no_comparison: 1}
    if w.has_rng:
        ways[some_count] = 2
    return w.mechanism(ways)(w, p)


def _flag(w: Writer, event: Event) -> Event:
    """The same event, perhaps kept in a variable."""
    if w.maybe(0.75):
        return event
    if w.maybe():
        return Event([w.let("flag", event.text)], event.p)
    flag = w.let("flag", "False")
    with branch(w, event):
        w.say(f"{flag} = True")
    return Event([flag], event.p)


def all_of(w: Writer, p: float) -> Event:
    n = w.pick(2, 2, 3, 3, 4)
    each = min(rounded(p ** (1 / n)), 0.45)
    if w.maybe():
        events = [_flag(w, low_end(w, each)) for _ in range(n)]
    else:
        events = [_flag(w, simple_event(w, each)) for _ in range(n)]
    conditions = [text for event in events for text in event.conditions]
    if w.maybe(0.15):
        conditions = [" & ".join(f"({text})" for text in conditions)]
    return Event(conditions, math.prod(event.p for event in events))


def any_of(w: Writer, p: float) -> Event:
    a, b = (_flag(w, w.pick(simple_event, all_of)(w, rounded(p / 2))) for _ in range(2))
    return Event([f"({a.text} or {b.text})"], a.p + b.p - a.p * b.p)


def breakdown(w: Writer, p: float) -> Event:
    """A loop that ends at the first failure."""
    steps, failed = w.size(each=20), w.let("failed", "False")
    with w.loop(steps), branch(w, step := low_end(w, rounded(p / steps))):
        w.say(f"{failed} = True", "break")
    return Event([failed], -math.expm1(steps * math.log1p(-step.p)))


def cascade(w: Writer, p: float) -> Event:
    """A state that must advance in every step, by the same line."""
    steps, state = w.pick(2, 3, 4, 8), w.let("state", "0")
    with w.loop(steps):
        step = low_end(w, rounded(p ** (1 / steps)))
        w.say(f"{state} = {state} + 1 if {step.text} else 0")
    return Event([f"{state} == {steps}"], step.p**steps)


def event(w: Writer, p: float) -> Event:
    way = w.mechanism({simple_event: 12, all_of: 6, any_of: 2, breakdown: 1, cascade: 1})
    if w.maybe(0.85):
        return _flag(w, way(w, p))
    with w.helper("fails") as call:
        inner = way(w, p)
        w.say(f"return {inner.text}")
    return Event([call], inner.p)


def cases(w: Writer, rare: list[float]) -> tuple[str, list[int], list[float]]:
    """A variable that numbers the case. Also the numbers and the probabilities of the rare ones."""
    rates = [w.between(0.5, 2) for _ in range(w.pick(1, 2, 2, 3))]
    order = list(range(len(rare) + len(rates)))
    w.dice.shuffle(order)
    rates = [*(rounded(max(p, FINEST) * sum(rates)) for p in rare), *rates]
    rates, places = [rates[i] for i in order], [order.index(i) for i in range(len(rare))]
    ways = {cumulative_rates: 2, searchsorted: 1, running_sum: 1, choice: 3 * w.has_rng}
    return w.mechanism(ways)(w, rates), places, [rates[i] / sum(rates) for i in places]


def choice(w: Writer, rates: list[float]) -> str:
    table = w.constant("RATES", f"np.array({rates})")
    return w.let("kind", w.draw(f"choice({len(rates)}, p={table} / {table}.sum())"))


def searchsorted(w: Writer, rates: list[float]) -> str:
    edges = w.let("edges", f"np.cumsum(np.array({rates}))")
    return w.let("kind", f"np.searchsorted({edges}, {w.uniform()} * {edges}[-1])")


def cumulative_rates(w: Writer, rates: list[float]) -> str:
    sums = [" + ".join(map(repr, rates[: i + 1])) for i in range(len(rates))]
    u, kind = w.let("u", f"{w.uniform()} * ({sums[-1]})"), w.name("kind")
    for i, total in enumerate(sums):
        with w.block("else" if i == len(sums) - 1 else f"{'elif' if i else 'if'} {u} < {total}"):
            w.say(f"{kind} = {i}")
    return kind


def running_sum(w: Writer, rates: list[float]) -> str:
    table = w.constant("RATES", f"np.array({rates})")
    u, kind = w.let("u", f"{w.uniform()} * {table}.sum()"), w.let("kind", "0")
    with w.block(f"while {kind} < {len(rates) - 1} and {u} >= {table}[{kind}]"):
        w.say(f"{u} -= {table}[{kind}]", f"{kind} += 1")
    return kind


def poisson(w: Writer, mean: float) -> tuple[str, Any]:
    return w.maybe_let("n", w.draw(f"poisson({w.number(mean)})")), stats.poisson(mean)


def binomial(w: Writer, mean: float) -> tuple[str, Any]:
    each = rounded(mean / (n := w.pick(4, 10, 100, 10_000)))
    return w.maybe_let("n", w.draw(f"binomial({n}, {each})")), stats.binom(n, each)


def array_count(w: Writer, mean: float) -> tuple[str, Any]:
    each = rounded(mean / (n := w.size()))
    hits = f"{w.maybe_let('u', w.uniform(n))} < {w.number(each)}"
    forms = [f"({hits}).sum()", f"np.count_nonzero({hits})", f"np.where({hits}, 1, 0).sum()"]
    return w.let("n", w.pick(*forms)), stats.binom(n, each)


def retries(w: Writer, mean: float) -> tuple[str, Any]:
    n = w.let("n", "0")
    with w.block(f"while {w.uniform()} < {w.number(mean)}"):
        w.say(f"{n} += 1")
    return n, stats.planck(-math.log(mean))


def gillespie(w: Writer, mean: float) -> tuple[str, Any]:
    """A rare reaction among common ones, up to a fixed time."""
    end, n = w.pick(2.0, 5.0, 20.0), w.let("n", "0")
    time = w.let("t", w.exponential())
    with w.block(f"while {time} < {end}"):
        reaction = event(w, rounded(mean / end))
        with branch(w, reaction):
            w.say(f"{n} += 1")
        w.say(f"{time} += {w.exponential()}")
    w.draws += int(2 * end)
    return n, stats.poisson(end * reaction.p)


def count(w: Writer, mean: float) -> tuple[str, Any]:
    """The text of a count of about that mean, and scipy's distribution of it."""
    with_rng = {poisson: 2, binomial: 2, retries: 1, gillespie: 2} if w.has_rng else {}
    return w.mechanism({array_count: 2, **with_rng})(w, mean)
