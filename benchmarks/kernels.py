"""Core time for one independent sample (time a move x tau in moves), on one core, without swaps."""

import math
import time
from collections.abc import Callable

import numpy as np

from zipper_mpi.models.zipper.model import ZipperModel
from zipper_mpi.models.zipper.physics import Zipper, open_probabilities
from zipper_mpi.numerics.autocorrelation import slowest_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

from . import floor, literal

ZIPPER = Zipper()
Timed = tuple[Callable[[], object], float]  # a piece of work, and the independent samples it gives


def floor_work(tilt: float) -> Timed:
    tables, stream = floor.alias_tables(ZIPPER, tilt), new_stream(1)
    totals = np.zeros(8 * floor.BATCH, np.uint32)
    return lambda: floor.draw(tables, stream, totals), len(totals)


def chain_work(kernel: str, tilt: float, moves: int) -> Timed:
    chain, stream = ZipperModel.from_flags({}).kernel(kernel, {}), new_stream(1)
    state = chain.init(0, stream)
    block = (
        state[None],
        stream[None],
        chain.tune(Bias(tilt), state, stream)[None],
        np.ones(1, np.int64),
    )
    values = np.empty((moves, 1))
    chain.step(*block, values)
    piece = values[: moves // 20]
    tau = slowest_time(values[moves // 10 :, 0])
    return lambda: chain.step(*block, piece), len(piece) / tau


def literal_work(tilt: float) -> Timed:
    generator, opens = np.random.default_rng(1), open_probabilities(ZIPPER, ZIPPER.forces)
    xi, redrawn = generator.random(opens.shape), 100.0

    def advance(steps: int, literally: bool) -> tuple[np.ndarray, float]:
        values = np.empty(steps)
        arguments = 1 / (1 + math.e), tilt, round(redrawn), generator, values, literally
        return values, literal.advance(xi, opens, *arguments)

    for _ in range(60):
        accepted = advance(int(1e6 / redrawn) + 200, False)[1]
        redrawn = min(max(redrawn * math.exp(2 * (accepted - 0.5)), 1), xi.size)
    values, accepted = advance(int(4e8 / redrawn), False)
    stride = len(values) // 50_000 + 1
    tau = slowest_time(values[::stride]) * stride
    print(f"  literal: {redrawn:.0f} entries a step, {accepted:.0%} accepted, tau {tau:,.0f} steps")
    return lambda: advance(200, True), 200 / tau


def side_by_side(works: list[Timed], repeats: int = 21) -> np.ndarray:
    """Median seconds an independent sample. The works take turns, so load hits all alike."""
    seconds = np.empty((repeats, len(works)))
    for repeat, i in np.ndindex(seconds.shape):
        began = time.perf_counter()
        works[i][0]()
        seconds[repeat, i] = (time.perf_counter() - began) / works[i][1]
    return np.median(seconds, axis=0)


def main(tilts: np.ndarray) -> float:
    """Print the comparison on the default ladder, and return the literal algorithm's mean cost."""
    named = {
        "shallow (near the bulk)": tilts[np.argmax(tilts == 0) + 2],
        "central (the middle rung)": tilts[len(tilts) // 2],
        "deep (10^-200)": tilts[-1],
    }
    literal_costs = []
    for name, tilt in named.items():
        print(f"Rung: {name}, theta = {ZIPPER.unit / tilt:.4g}")
        works = [
            floor_work(tilt),
            chain_work("jump", tilt, 200_000),
            chain_work("paper", tilt, 30_000),
        ]
        costs = side_by_side([*works, literal_work(tilt)])
        for label, cost in zip(("floor", "jump", "paper", "literal"), costs, strict=True):
            print(
                f"  {label:8}{cost * 1e6:12,.2f} us {cost / costs[0]:14,.1f} x floor"
                f"{costs[-1] / cost:14,.0f} x faster than literal"
            )
        literal_costs.append(costs[-1])
    ratios = [
        np.divide(*side_by_side([chain_work("jump", t, 200_000), floor_work(t)])) for t in tilts
    ]
    print(f"jump / floor on all rungs: median {np.median(ratios):.1f}, worst {max(ratios):.1f}")
    return float(np.mean(literal_costs))
