"""The main loop: population annealing finds the ladder, and replica exchange samples it.

The ladder grows in stages, each with a larger budget of calls. A stage ends with its new rungs
sampled, so a stop at any time leaves a sound result. A larger depth simply adds stages.
"""

from collections.abc import Iterator

from .anneal import anneal
from .exchange import exchange
from .kernel import Executor
from .ladder import place_rungs, prepare_ladder, publish, reopen_sides
from .stopping import can_be_judged, first_lengths, judge, plan_sampling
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
    rungs = run.placed or run.ladder
    for wanted in first_lengths(rungs):
        yield from exchange(run, executor, rungs, wanted)
        if can_be_judged(run, rungs, wanted):
            break
    yield Event.SAMPLED
    publish(run)
    plan_sampling(run)


def sample_finished_side(run: Run, executor: Executor) -> Iterator[Event]:
    for side in run.sides:
        yield from exchange(run, executor, side.rungs[:: side.sign], side.samples_wanted)
