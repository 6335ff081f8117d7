"""The main loop: population annealing finds the ladder, and replica exchange samples it.

The ladder grows in stages, each with a larger budget of calls. A stage ends with its new rungs
sampled, so a stop at any time leaves a sound result. A larger depth simply adds stages. A kernel
whose search is quick does not ask for `in_stages`, and then needs only one.
"""

from collections.abc import Iterator

from .anneal import anneal
from .exchange import exchange
from .kernel import Executor
from .ladder import open_sides, place_rungs, prepare_ladder, publish
from .stopping import are_long_enough, first_lengths, judge, plan_sampling
from .types import Event, Run


def sample_tails(run: Run, executor: Executor) -> Iterator[Event]:
    """Complete the run. It can be saved at each event, and a new call goes on from there.

    A step that was interrupted begins again at its top, and skips what the run shows to be done.
    """
    steps = (
        open_sides,  # at the start, and whenever a larger depth is asked for
        anneal,  # add rungs outward, until the budget is spent or the sides have ended
        find_branches,  # limit a side where a rare branch of the model could rule
        place_rungs,  # if the user has chosen their number or their biases
        prepare_ladder,  # check the new rungs, and space the samples of all
        sample_new_rungs,  # and make them part of the result
        sample_finished_side,  # so that it need not wait for a harder one
    )
    while run.is_searching:
        for step in steps[run.step :]:
            yield from step(run, executor)
            run.step += 1
        run.stage, run.step = run.stage + 1, 0

    yield Event.LADDER_STANDS
    while not run.complete:
        yield from exchange(run, executor, run.ladder, run.samples_wanted)
        yield Event.SAMPLED
        judge(run)  # it completes the run, or asks for more samples
        yield Event.JUDGED


def find_branches(run: Run, executor: Executor) -> Iterator[Event]:
    if any(side.depth and side.needs_checks for side in run.sides):
        for _ in executor.kernel.find_branches(run, executor):
            yield Event.SEARCHING
    run.questions = []


def sample_new_rungs(run: Run, executor: Executor) -> Iterator[Event]:
    """If some are still too short after the last try, the verdict will say so."""
    rungs = run.placed or run.ladder
    for wanted in first_lengths(rungs):
        yield from exchange(run, executor, rungs, wanted)
        if are_long_enough(run, rungs, wanted):
            break
    yield Event.SAMPLED
    publish(run)
    plan_sampling(run)


def sample_finished_side(run: Run, executor: Executor) -> Iterator[Event]:
    for side in run.sides:
        yield from exchange(run, executor, side.ascending, side.samples_wanted)
