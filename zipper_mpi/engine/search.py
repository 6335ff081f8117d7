"""The search: a population moves outward from the bulk, rung by rung, on each side.

population = independent draws from the model
until each side is deep enough, or ends:
    bias       = the next one outward, at a fixed overlap with the last
    population = resample(population, bias)
    population = move(population, bias), until W has decorrelated
    the side gains a rung: the bias, its values, a few states and the tuned moves
"""

from collections.abc import Iterator
from copy import deepcopy

from .histogram import has_valley
from .kernel import Executor, Kernel
from .ladder import build_ladder
from .parameters import POPULATION
from .population import Mover, independent_draws, streams_for
from .routes import send_scouts
from .steps import begin_rung, end_pass
from .types import Ends, Purpose, Run, Side, Stop


def search(run: Run, executor: Executor, chain: Kernel) -> Iterator[None]:
    """Bring the run to where it can sample. After each yield it can be saved and resumed."""
    windows = chain.with_windows()
    if not run.warm and not run.windowed and windows is not chain:
        yield from _anneal(run, executor, chain)  # a chain that takes only tilts is the faster
        if windows and run.method.theta_file is None and any(map(_needs_windows, run.sides)):
            run.sides, run.ends, run.windowed = [], Ends(), True
    if not run.warm and windows and (run.windowed or windows is chain):
        run.windowed, chain = True, windows
        yield from _anneal(run, executor, chain)
    if not len(run.tilts):
        yield from chain.find_branches(run, executor)
    if not run.warm:
        yield from build_ladder(run, executor, chain)


def _needs_windows(side: Side) -> bool:
    return side.stop == Stop.JUMP or any(has_valley(rung.values) for rung in side.rungs)


def _anneal(run: Run, executor: Executor, chain: Kernel) -> Iterator[None]:
    if not run.sides:
        streams = streams_for(POPULATION.chains, run.entropy, Purpose.POPULATION, 1)
        run.sides = [Side(0, independent_draws(chain, streams))]
    mover = Mover(executor, run.windowed)
    while going := [side for side in run.sides if not side.stop]:
        yield from send_scouts(run, [side for side in going if side.rungs], executor, chain)
        for side in going:
            if side.population is None or (side.rungs and not side.attempt.under_way):
                begin_rung(run, side, chain)
        moving = {s.sign: (s, s.population) for s in going if s.population and not s.stop}
        if not moving:
            continue
        calls = mover.move([one for _, one in moving.values()], executor.most_calls - run.calls)
        for (side, population), count in zip(moving.values(), calls, strict=True):
            run.count_calls(side, count)
            if population.values.shape[1] % POPULATION.records == 0:
                end_pass(run, side, population, chain)
        if not run.sides[0].sign and run.sides[0].rungs:
            run.sides = [_from_the_bulk(run, run.sides[0], sign) for sign in (-1, 1)]
        yield


def _from_the_bulk(run: Run, bulk: Side, sign: int) -> Side:
    if not run.follows(sign):
        return Side(sign, rungs=deepcopy(bulk.rungs), stop=Stop.AS_ASKED)
    side = Side(sign, deepcopy(bulk.population), rungs=deepcopy(bulk.rungs))
    assert side.population
    side.population.streams = streams_for(
        POPULATION.chains, run.entropy, Purpose.POPULATION, sign + 1
    )
    return side
