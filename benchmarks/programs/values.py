"""Random values of known distribution, on which the effects of chance then act."""

import math
from dataclasses import dataclass

from scipy import stats

from .exact import MOST_EVENTS, NORMAL, Exact, extreme_of_copies, known, mixture
from .writer import Writer, rounded


@dataclass
class Value:
    name: str  # its variable
    exact: Exact
    spread: float = 1.0  # roughly, in the bulk
    whole: bool = False  # whether it is always a whole number


def normal(w: Writer) -> Value:
    mean, spread = w.pick((0.0, 1.0), (w.between(-5, 20), w.between(0.5, 4)))
    text = w.draw(f"normal({mean}, {spread})", f"{mean} + {spread} * ndtri({{}})")
    return Value(w.let("x", text), NORMAL.affine(mean, spread), spread)


def normal_sum(w: Writer) -> Value:
    n = w.size()
    return Value(w.let("x", f"{w.normal(n)}.sum() / math.sqrt({n})"), NORMAL)


def relaxation(w: Writer) -> Value:
    """A random walk, free or in a harmonic trap."""
    n, x = w.size(), w.let("x", "0.0")
    kept = w.pick(1.0, 1 - rounded(1 / n))
    with w.loop(n):
        w.say(f"{x} += {w.normal()}" if kept == 1 else f"{x} = {kept} * {x} + {w.normal()}")
    spread = math.sqrt(sum(kept ** (2 * i) for i in range(n)))
    return Value(x, NORMAL.affine(0, spread), spread)


def contaminated_sum(w: Writer) -> Value:
    """Each term of an array may be an outlier, with a wider spread."""
    n, wide = w.size(each=2), w.between(3, 12)
    p = rounded(w.rarity() / n)
    spreads = w.let("spreads", f"np.where({w.uniform(n)} < {w.number(p)}, {wide}, 1.0)")
    chances = enumerate(stats.binom.pmf(range(n + 1), n, p)[:MOST_EVENTS])
    exact = mixture((q, NORMAL.affine(0, math.sqrt(n - k + k * wide**2))) for k, q in chances)
    return Value(w.let("x", f"({spreads} * {w.normal(n)}).sum()"), exact, math.sqrt(n))


def exponential(w: Writer) -> Value:
    return Value(w.let("x", w.exponential()), known(stats.expon()))


def waits(w: Writer) -> Value:
    n = w.size()
    if w.maybe():
        return Value(w.let("x", f"{w.exponential(n)}.sum()"), known(stats.gamma(n)), math.sqrt(n))
    return Value(w.let("x", f"np.sum({w.normal(n)} ** 2)"), known(stats.chi2(n)), math.sqrt(2 * n))


def named(w: Writer) -> Value:
    a = w.between(1.5, 4)
    options = [
        (f"weibull({a})", f"(-math.log({{}})) ** (1 / {a})", stats.weibull_min(a)),
        ("logistic(0.0, 1.0)", "math.log({0} / (1 - {0}))", stats.logistic()),
        ("gumbel(0.0, 1.0)", "-math.log(-math.log1p(-{}))", stats.gumbel_r()),
        ("rayleigh(1.0)", "math.sqrt(-2 * math.log({}))", stats.rayleigh()),
        ("uniform(0.0, 3.0)", "3 * {}", stats.uniform(0, 3)),
    ]
    if w.has_rng:
        options += [(f"gamma({a})", "", stats.gamma(a)), ("laplace(0.0, 1.0)", "", stats.laplace())]
    method, inverse, frozen = w.pick(*options)
    return Value(w.let("x", w.draw(method, inverse)), known(frozen))


def heavy_tail(w: Writer) -> Value:
    a, s = w.between(1.5, 5), w.pick(0.5, 1.0, 1.0, 2.0, 3.0)
    options = [
        (f"lognormal(0.0, {s})", f"math.exp({s} * ndtri({{}}))", stats.lognorm(s)),
        (f"pareto({a})", f"math.expm1(-math.log({{}}) / {a})", stats.lomax(a)),
    ]
    if w.has_rng:
        options += [(f"standard_t({a})", "", stats.t(a)), ("standard_cauchy()", "", stats.t(1))]
    method, inverse, frozen = w.pick(*options)
    return Value(w.let("x", w.draw(method, inverse)), known(frozen))


def extreme(w: Writer) -> Value:
    """The largest load, or the weakest link."""
    n, end = w.size(), w.pick("max", "min")
    draw, single = w.pick((w.normal, NORMAL), (w.normal, NORMAL), (w.exponential, None))
    exact = extreme_of_copies(single or known(stats.expon()), n, end == "max")
    if w.maybe():
        return Value(w.let("x", f"{draw(n)}.{end}()"), exact)
    x = w.let("x", draw())
    with w.loop(n - 1):
        w.say(f"{x} = {end}({x}, {draw()})")
    return Value(x, exact)


def coins(w: Writer) -> Value:
    n, p = 5 + w.size(), w.between(0.2, 0.6)
    if w.maybe():
        x = w.let("x", f"np.sum({w.uniform(n)} < {p})")
    else:
        x = w.let("x", "0")
        with w.loop(n), w.block(f"if {w.uniform()} < {p}"):
            w.say(f"{x} += 1")
    return Value(x, known(stats.binom(n, p)), math.sqrt(n * p * (1 - p)), whole=True)


def one_count(w: Writer) -> Value:
    mean, p = w.between(2, 30), w.between(0.2, 0.6)
    method, frozen = w.pick(
        (f"poisson({mean})", stats.poisson(mean)),
        (f"binomial(100, {p})", stats.binom(100, p)),
        (f"geometric({p})", stats.geom(p)),
    )
    return Value(w.let("x", w.draw(method)), known(frozen), float(frozen.std()), whole=True)


def arrivals(w: Writer) -> Value:
    """A count whose number of draws grows with it."""
    end = w.between(2, 15)
    x, time = w.let("x", "0"), w.let("t", w.exponential())
    with w.block(f"while {time} < {end}"):
        w.say(f"{x} += 1", f"{time} += {w.exponential()}")
    w.draws += int(end)
    return Value(x, known(stats.poisson(end)), math.sqrt(end), whole=True)


def value(w: Writer, whole: bool) -> Value:
    if whole:
        return w.mechanism({coins: 2, one_count: 2 * w.has_rng, arrivals: w.has_rng})(w)
    ways = {normal: 4, normal_sum: 3, relaxation: 2, exponential: 2, waits: 2, named: 2}
    return w.mechanism(ways | {heavy_tail: 2, extreme: 2, contaminated_sum: 1})(w)
