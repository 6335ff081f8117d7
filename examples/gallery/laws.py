"""The exact laws of the gallery's models. The sampler never sees them.

Each takes the constants of its model. A lattice law gives P by value, and a continuous one the
function P(W <= w), in as many digits as mpmath is set to.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import mpmath as mp
import numpy as np

Constants = Mapping[str, Any]
Lattice = Mapping[int, float]
Continuous = Callable[[float], Any]


def two_routes(model: Constants) -> Continuous:
    return lambda w: mp.ncdf(w) * mp.ncdf((mp.mpf(w) + 7) / 2)


def series_system(model: Constants) -> Continuous:
    ways = list(zip(model["GAINS"], model["MARGINS"], strict=True))
    return lambda w: mp.fprod(mp.ncdf((mp.mpf(w) + margin) / gain) for gain, margin in ways)


def lognormal(model: Constants) -> Continuous:
    return lambda w: mp.ncdf(mp.log(w)) if w > 0 else mp.mpf(0)


def polymer(model: Constants) -> Continuous:
    """W is the largest eigenvalue of the Laguerre unitary ensemble (Johansson 2000)."""
    n = model["SIDE"]

    def hankel(w: float) -> Any:
        moments = [mp.gammainc(k + 1, 0, w) for k in range(2 * n - 1)]
        return mp.det(mp.matrix([moments[i : i + n] for i in range(n)]))

    whole = hankel(mp.inf)
    return lambda w: hankel(w) / whole if w > 0 else mp.mpf(0)


def epidemic(model: Constants) -> Lattice:
    people, law = model["PEOPLE"], {}
    chance = np.zeros((people + 2, people + 1))  # of passing through (cases, recovered)
    chance[1, 0] = 1
    for cases in range(1, people + 1):
        pressure = model["R0"] * (people - cases) / people
        for recovered in range(cases):
            chance[cases + 1, recovered] += chance[cases, recovered] * pressure / (1 + pressure)
            chance[cases, recovered + 1] += chance[cases, recovered] / (1 + pressure)
        law[cases] = chance[cases, cases]
    return law


def ising(model: Constants) -> Lattice:
    """Kaufman's Z(K) is a polynomial in e^(-4K). At a tiny argument, its digits are the counts."""
    side, spins = model["SIDE"], model["N_RANDOM"]
    bits = spins + 8
    with mp.workprec(bits * (spins + 3)):
        x = mp.ldexp(1, -bits // 2)  # e^(-2K)
        sinh, cosh = (1 / x - x) / 2, (1 / x + x) / 2
        growths = [(1 - x) / (1 + x) / x]  # e^(gamma_k)
        for k in range(1, 2 * side):
            c = cosh**2 / sinh - mp.cospi(mp.mpf(k) / side)
            growths.append(c + mp.sqrt(c * c - 1))
        powers = [g ** (side // 2) for g in growths]
        total = sum(
            mp.fprod(p + s / p for p in powers[first::2]) for first in (0, 1) for s in (1, -1)
        )
        z = total * (2 * sinh) ** (spins // 2) / 2 * x**spins
        digits = int(mp.nint(mp.ldexp(z, bits * spins)))
    counts = [digits >> bits * (spins - k) & (1 << bits) - 1 for k in range(spins + 1)]
    return {4 * k - 2 * spins: count / 2**spins for k, count in enumerate(counts) if count}


def condensation(model: Constants) -> Lattice:
    claim, total = -np.diff(np.exp(-np.sqrt(np.arange(8001)))), np.ones(1)
    for _ in range(model["N_RANDOM"]):
        total = np.convolve(total, claim)[: len(claim)]
    return dict(enumerate(total))


def graph(model: Constants) -> Lattice:
    """By the size of the component that holds the first node."""
    nodes = model["NODES"]
    first = np.zeros((nodes + 1, nodes + 1))  # [n, k]: among n nodes, that component has k
    with mp.workdps(3 * nodes):  # the chance to be connected is what is left of a sum near 1
        absent, connected = 1 - mp.mpf(model["DEGREE"]) / nodes, [mp.mpf(0)]
        powers = [absent**k for k in range(nodes + 1)]
        cuts = [mp.mpf(1)] * (nodes + 1)  # no edge joins k nodes to the other n - k
        for n in range(1, nodes + 1):
            cuts[1:n] = [cut * power for cut, power in zip(cuts[1:n], powers[1:n], strict=True)]
            row = [math.comb(n - 1, k - 1) * connected[k] * cuts[k] for k in range(1, n)]
            connected.append(1 - mp.fsum(row))
            first[n, 1 : n + 1] = [*row, connected[n]]
    law = {}
    for size in range(1, nodes + 1):
        within, exactly = np.eye(1, nodes + 1)[0], np.zeros(nodes + 1)  # the largest, among n nodes
        for n in range(1, nodes + 1):
            k = np.arange(1, min(n, size) + 1)
            within[n] = first[n, k] @ within[n - k]
            exactly[n] = first[n, k] @ np.where(k == size, within[n - k], exactly[n - k])
        law[size] = float(exactly[nodes])
    return law


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    if not total:
        yield ()
    for first in range(min(total, largest), 0, -1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))


def permutation(model: Constants) -> Lattice:
    """Robinson and Schensted's correspondence, with the hook-length formula."""
    n, law = model["N_RANDOM"], defaultdict[int, float](float)
    for shape in _partitions(n, n):
        heights = [sum(row > j for row in shape) for j in range(shape[0])]
        hooks = math.prod(
            row - j + heights[j] - i - 1 for i, row in enumerate(shape) for j in range(row)
        )
        law[shape[0]] += math.factorial(n) / hooks**2
    return law


def walk_maximum(model: Constants) -> Lattice:
    """By the reflection principle."""
    n = model["N_RANDOM"]
    return {m: math.comb(n, (n + m + 1) // 2) / 2**n for m in range(n + 1)}
