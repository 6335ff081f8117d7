"""The main loop: population annealing finds the ladder, and replica exchange samples it.

The ladder grows in stages, each with a larger budget of calls. A stage ends with its new rungs
sampled, so a stop at any time leaves a sound result. A larger depth simply adds stages.
"""

from collections.abc import Iterator

from .anneal import anneal
from .exchange import exchange
from .kernel import Executor
from .ladder import place_rungs, prepare_ladder, publish, reopen_sides
from .parameters import POPULATION
from .stopping import judge, samples_for
from .types import Event, Run


def sample_tails(run: Run, executor: Executor) -> Iterator[Event]:
    """Complete the run. At each event it can be saved, and a new call goes on from there."""
    stage = (
        reopen_sides,  # if a larger depth has been asked for
        anneal,  # add rungs outward, until the budget is spent or the sides have ended
        find_branches,  # limit a side where a rare branch of the model could rule
        place_rungs,  # if the user has chosen their number or their biases
        prepare_ladder,  # check the new rungs, and space the samples of all
        sample_new_rungs,  # and make them part of the result
        sample_finished_side,  # so that it need not wait for a harder one
    )
    while run.is_searching:
        for step in stage[run.step :]:
            yield from step(run, executor) or ()
            run.step += 1
        run.stage, run.step = run.stage + 1, 0

    yield Event.LADDER_STANDS
    while not run.complete:
        yield from exchange(run, executor, run.ladder, run.samples_wanted)
        yield Event.SAMPLED
        judge(run)  # it completes the run, or asks for more samples
        yield Event.JUDGED


def find_branches(run: Run, executor: Executor) -> Iterator[Event]:
    if any(side.depth and side.has_news for side in run.sides):
        for _ in executor.kernel.find_branches(run, executor):
            yield Event.SEARCHING
    run.questions = []


def sample_new_rungs(run: Run, executor: Executor) -> Iterator[Event]:
    """Until each has as many independent samples as annealing had, which the verdict needs."""
    rungs = run.placed or run.ladder
    samples_per_tau = max(max(rung.tau / rung.thinning for rung in rungs), 1)
    yield from exchange(run, executor, rungs, round(POPULATION.independent * samples_per_tau))
    yield Event.SAMPLED
    publish(run)
    for side, other in zip(run.sides, run.sides[::-1], strict=True):
        waits = side.stop and len(side.rungs) > 1 and not other.stop
        side.samples_wanted = samples_for(run, side) if waits else 0
    if run.goal.error:  # the other rungs will catch up with those that have the most
        run.want(max(len(rung.samples) for rung in run.ladder))
        run.want(max(side.samples_wanted for side in run.sides))


def sample_finished_side(run: Run, executor: Executor) -> Iterator[Event]:
    for side in run.sides:
        yield from exchange(run, executor, side.rungs[:: side.sign], side.samples_wanted)
