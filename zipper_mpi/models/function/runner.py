"""Run the Metropolis loop on a user's model. Python answers where compiled code cannot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zipper_mpi.engine.kernel import Holder
from zipper_mpi.errors import InputError, require

from .evaluator import Evaluator, not_a_count
from .failures import OVERDREW
from .moves import metropolis
from .moves import tuning as t
from .moves.parameters import MOVES
from .moves.state import HEAD, SIZE, normals
from .watch import HASTY, PATIENT, Mode, watch
from .wild_failures import WildFailures

LEAST_DEPTH = MOVES.far_fetched / math.log(10)  # in decades: that which ordinary moves reach


@dataclass
class Tunings:
    """A tuning for each replica, without a copy for each."""

    table: np.ndarray
    rows: np.ndarray

    def __getitem__(self, replicas: slice) -> "Tunings":
        return Tunings(self.table, self.rows[replicas])


def _depth_of(tunings: np.ndarray) -> float:
    """The decades to which these rungs reach, by the amplitudes of their main routes."""
    rungs = [tuning for tuning in tunings if not t.parts(tuning).metadata[t.FORGIVING]]
    mains = (max(t.gaussians_of(rung), key=lambda gaussian: gaussian.share) for rung in rungs)
    amplitude = max((main.amplitude() for main in mains), default=0)
    return max(amplitude**2 / (2 * math.log(10)), LEAST_DEPTH)


class Runner:
    """A failure within `depth` decades stops the run. Without one, the tunings show the depth."""

    def __init__(self, evaluator: Evaluator, depth: float | None = None) -> None:
        self.evaluator, self.unit = evaluator, float(evaluator.unit or 1)
        self.call_cost = MOVES.compiled_call if evaluator.address else MOVES.python_call
        self._undo_logs = np.zeros((0, 0, 3))
        self._depth, self._failures = depth, WildFailures(evaluator, self._work)
        evaluator.note_failure = self._failures.note

    def value(self, state: np.ndarray) -> float:
        """W / unit, or NaN where the model fails beyond the depth, or is cut off."""
        with Mode(HASTY):
            value = float(self.evaluator.in_units(np.array([self._work(state)]))[0])
        if self._failures.waiting:
            self._failures.assess(self._depth or LEAST_DEPTH)
        return value

    def _work(self, state: np.ndarray) -> float:
        model = self.evaluator
        compiled = model.address and not watch.has_hung_at(state)
        work = metropolis.call(model.address, state) if compiled else math.nan
        if not math.isfinite(work) and compiled and model.overdrew(state):
            self._failures.note(state, OVERDREW)
        elif not math.isfinite(work):
            work = model.values(state[None], np.zeros(1, int))[0]
        return work if math.isfinite(work) else math.nan

    def advance(
        self,
        states: np.ndarray,
        streams: np.ndarray,
        tunings: Tunings,
        moves: np.ndarray,
        values: np.ndarray,
    ) -> np.ndarray:
        """As `Kernel.step`. Python answers the proposals of several replicas at once."""
        model, count = self.evaluator, len(states)
        head, size = int(states[0, HEAD]), int(states[0, SIZE])
        slots = 1 if model.address else min(model.batch, count)  # of proposals that wait at once
        if len(self._undo_logs) < slots or self._undo_logs.shape[1] != 2 * size:
            self._undo_logs = np.empty((slots, 2 * size, 3))
        tallies, found = np.zeros((count + t.COUNTED, 2), np.int64), np.empty(values.shape[::-1])
        progress, group = np.zeros((count, metropolis.PROGRESS)), count if slots == 1 else slots
        room = self._undo_logs[:slots], np.empty((slots, head))
        rules = self.unit, model.unit is not None, model.guesses_unit, model.rejects_failures
        for first in range(0, count, group):
            rows = slice(first, first + group)
            replicas = states[rows], streams[rows], tunings.table, tunings.rows[rows], moves[rows]
            results = found[rows], tallies[:count][rows], tallies[count:], progress[rows]
            with Mode(HASTY):
                while not metropolis.advance(*replicas, *results, *room, model.address, *rules):
                    self._answer(states[rows], progress[rows])
        if self._failures.waiting:
            self._failures.assess(self._depth or _depth_of(tunings.table))
        values[:] = found.T
        return tallies

    def _answer(self, states: np.ndarray, progress: np.ndarray) -> None:
        """Only a wild proposal may be cut off early, so any other is repeated with patience."""
        status, answers = progress[:, metropolis.STATUS], progress[:, metropolis.ANSWER]
        if status[worst := status.argmax()] != metropolis.WAITING:
            with Mode(PATIENT):
                self._complain(states[worst], int(status[worst]), answers[worst])
        waiting = status.nonzero()[0]
        answers[waiting] = self.evaluator.values(states, waiting)
        for row in waiting if watch.has_hung else ():
            if math.isnan(answers[row]) and not progress[row, metropolis.WILD]:
                with Mode(PATIENT):
                    answers[row] = self._work(states[row])
                    if math.isnan(answers[row]) and not self.evaluator.rejects_failures:
                        self.evaluator.fail(states[row])

    def _complain(self, state: np.ndarray, status: int, value: float) -> None:
        if status == metropolis.FAILED:
            self.evaluator.fail(state)
        self.evaluator.verify([state])
        require(status == metropolis.OFF_LATTICE, self.evaluator.NOT_REPEATABLE)
        if self.evaluator.guesses_unit:
            raise not_a_count(value)
        raise InputError(
            f"--model returned {value * self.unit:g}, which is not a whole multiple of "
            f"WORK_UNIT = {self.unit:g} (up to 2^53)"
        )


def align(model: Evaluator, holders: Sequence[Holder]) -> None:
    """Give states and their tunings the same places, for a simulation whose count of draws varies.

    Each gets room for what it reads, and then for what the others hold.
    """
    head = int(holders[0].states[0, HEAD])
    for others in (holders[:0], holders):
        headers = np.array([one.states[0, :head] for one in others]).reshape(-1, head)
        for one in holders:
            states, places = model.widened(one.states, headers)
            if states is not one.states:
                rows = [_widened(row, places, len(normals(states[0]))) for row in one.tuning]
                one.states, one.tuning = states, t.stacked(rows)


def _widened(tuning: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    gaussians = []
    for old in t.gaussians_of(tuning):
        centres, widths = np.zeros(size), np.ones(size)
        centres[places], widths[places] = old.centres, old.widths
        gaussians.append(t.Gaussian(centres, widths, old.share))
    return t.with_gaussians(tuning, gaussians)
