"""The calls of the search for branches. A stratum is the set of states that meet some conditions.

Each result depends on the seed and its conditions alone, so a resumed run can make it again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from zipper_mpi.engine.histogram import LN10
from zipper_mpi.engine.kernel import CALLS, Executor, Kernel, Worker, run_replicas
from zipper_mpi.engine.population import streams_for
from zipper_mpi.engine.types import Purpose, Run, Rung, Side
from zipper_mpi.numerics.streams import generator_from, new_stream

from ..audit.auditor import spread_over
from ..moves.adaptation import without_jumps
from ..moves.state import states_at
from . import records
from .parameters import BRANCHES
from .subset import Ascent, End, Enough, Guide, Subset
from .tracer import MET, Condition, Survey, Tracer, closeness, fields_of, site_of

Conditions = tuple[Condition, ...]
_Scan = tuple[np.ndarray, np.ndarray, bool]  # the arguments of `Tracer.scan`

_SMALL = 500_000  # bytes of a stratum's states


class Interrupted(Exception):
    """The job has to stop."""


class _Use(IntEnum):
    """A key of the random streams."""

    REACH = 0
    FOLLOW = 1
    VISIT = 2


@dataclass
class Stratum:
    states: np.ndarray
    log_p: float
    variance: float  # of log_p
    survey: Survey


def _scan(worker: Worker, task: _Scan) -> tuple[np.ndarray, np.ndarray]:
    """The states come back too, as their headers now say how much the call has drawn."""
    worker.check()
    return worker.kernel.tracer.scan(*task), task[0]  # type: ignore[attr-defined]


class Strata:
    def __init__(self, run: Run, executor: Executor, chain: Kernel, tracer: Tracer) -> None:
        self.tracer, self.calls, self.is_traced = tracer, 0, tracer.has_source
        self._run, self._executor, self._chain, self._model = run, executor, chain, tracer.model
        self._all_fields = np.arange(len(tracer.sites) * records.WIDTH)
        self._known: dict[Conditions, Stratum] = {}
        self._ends: dict[Conditions, tuple[End, float]] = {}
        self._compiles_surveys = False

    def _key(self, conditions: Conditions, *more: int) -> tuple[int, ...]:
        return self._run.entropy, Purpose.BRANCH, *more, *(n for one in conditions for n in one)

    def _scan(self, states: np.ndarray, fields: np.ndarray, compiled: bool = True) -> np.ndarray:
        """Only plain Python is slow enough to be worth sending to the other ranks."""
        parts = 1 if self._model.address else min(self._executor.size, len(states))
        pieces = np.array_split(states, parts)
        results = self._executor.map(_scan, [(piece, fields, compiled) for piece in pieces])
        rows = []
        for piece, result in zip(pieces, results, strict=True):
            if result is None:
                raise Interrupted
            rows.append(result[0])
            piece[:] = result[1]
        self.calls += len(states)
        return np.concatenate(rows)

    def _survey(self, rows: np.ndarray) -> Survey:
        return Survey.of(rows[np.isfinite(rows[:, 0]), 1:], self.tracer.sites)

    def bulk(self) -> Stratum | None:
        """Independent draws. None if the model has no sites, or does not run with probes."""
        if not self.tracer.sites:
            return None
        generator, model, rows = generator_from(new_stream(*self._key(()))), self._model, []
        states = states_at(generator.normal(size=(1, model.size)), model.own)
        first = self._scan(states, self._all_fields, compiled=False)
        decisions = Survey.of(first[:, 1:], self.tracer.sites).hits.sum()
        self._compiles_surveys = decisions + model.size > BRANCHES.plain_steps
        for _ in range(BRANCHES.snapshots):
            states = states_at(generator.normal(size=(BRANCHES.particles, model.size)), model.own)
            rows.append(self._scan(states, self._all_fields, self._compiles_surveys))
        if not self._agrees(states, rows[-1][:, 0]):
            self.is_traced = False
            return None
        valid = np.resize(np.flatnonzero(np.isfinite(rows[-1][:, 0])), len(states))
        self._known[()] = Stratum(states[valid], 0.0, 0.0, self._survey(np.concatenate(rows)))
        return self._known[()]

    def _agrees(self, states: np.ndarray, values: np.ndarray) -> bool:
        """Whether the probes have left W as it is, at a state where the model gives one."""
        model, row = self._model, np.isfinite(values).argmax(keepdims=True)
        return model.is_close(values[row[0]] * (model.unit or 1), model.values(states, row)[0])

    def survey_of(self, rungs: list[Rung]) -> Survey:
        some = rungs[:: -(-len(rungs) // BRANCHES.surveyed_rungs)]
        fields, compiled = self._all_fields, self._compiles_surveys
        return self._survey(
            np.concatenate([self._scan(one.states.copy(), fields, compiled) for one in some])
        )

    def stratum(self, conditions: Conditions) -> Stratum:
        """One that has been reached before, perhaps by an earlier job. Its calls count once."""
        if conditions not in self._known:
            calls = self.calls
            self.reach(conditions, -math.inf) if conditions else self.bulk()
            self.calls = calls
        return self._known[conditions]

    def keep_only(self, wanted: set[Conditions]) -> None:
        """Small ones are all kept, as the next stage will ask for them again."""
        self._known = {
            key: stratum
            for key, stratum in self._known.items()
            if key in wanted or stratum.states.nbytes < _SMALL
        }

    def _subset(self, start: Conditions, conditions: Conditions, *key: int) -> Subset:
        stratum, stream = self.stratum(start), new_stream(*self._key(conditions, *key))
        return Subset(self._model, stratum.states, stratum.log_p, stratum.variance, stream)

    def _measure(
        self, conditions: Conditions, states: np.ndarray, log_p: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, the hits of each condition's outcome, and the gap of the last."""
        rows, run = self._scan(states, fields_of(conditions)), self._run
        failed = np.flatnonzero(np.isnan(rows[:, 0]))
        # The moves keep the unbiased process, so failures are at least this likely in it.
        if len(failed) and log_p + math.log(len(failed) / len(rows)) > -LN10 * run.method.depth:
            stops = not self._model.rejects_failures
            if stops and np.isnan(self._model.values(states, failed[:1])[0]):
                self._model.fail(states[failed[0]])
        return rows[:, 0], rows[:, 1:-1], rows[:, -1]

    def reach(self, conditions: Conditions, log_floor: float) -> tuple[End, float]:
        """From the stratum of all conditions but the last. Gives the ln P of where it ended."""
        end, log_p = self._ends.get(conditions, (End.TOO_RARE, 0.0))
        if end == End.TOO_RARE or (end == End.REACHED and conditions not in self._known):
            end, log_p = self._ends[conditions] = self._climb_to(conditions, log_floor)
        return End.TOO_RARE if log_p < log_floor else end, log_p

    def _climb_to(self, conditions: Conditions, log_floor: float) -> tuple[End, float]:
        wanted = np.array(conditions)[:, 1]

        def guide(states: np.ndarray, log_p: float) -> np.ndarray:
            values, hits, gaps = self._measure(conditions, states, log_p)
            allowed = np.isfinite(values) & (hits[:, :-1] >= wanted[:-1]).all(axis=1)
            return np.where(allowed, closeness(hits[:, -1], gaps, wanted[-1]), math.nan)

        subset = self._subset(conditions[:-1], conditions, _Use.REACH)
        end = subset.climb(guide, -records.ROUNDING, log_floor).end
        # Strings or sets that have come closer step by step have no bound, as a count may have.
        outer = self.stratum(conditions[:-1])
        has_climbed = subset.log_p - outer.log_p < math.log(BRANCHES.rare)
        if end == End.BOUNDED and has_climbed and outer.survey.symbolic[site_of(conditions[-1][0])]:
            end = End.FROZEN
        if end == End.REACHED and np.mean(subset.values == MET) < BRANCHES.survivors:
            end = End.BOUNDED  # the outcome comes about by rounding, if at all
        if end == End.REACHED:
            survey = self._shake(subset, guide)
            self._model.verify(spread_over(subset.states))
            self._known[conditions] = Stratum(subset.states, subset.log_p, subset.variance, survey)
        return end, subset.log_p

    def _shake(self, subset: Subset, guide: Guide) -> Survey:
        """The states are copies of a few, so redraw whatever the conditions leave free."""
        rows = []
        for _ in range(BRANCHES.snapshots):
            for _ in range(BRANCHES.shaking_steps):
                subset.step(guide, 1 - BRANCHES.redraws)
            rows.append(self._scan(subset.states, self._all_fields))
        return self._survey(np.concatenate(rows))

    def follow_work(
        self, conditions: Conditions, sign: int, goal: float, log_floor: float, enough: Enough
    ) -> Ascent:
        """The distribution of sign * W / unit within the stratum, out to the goal or the floor."""
        wanted = np.array(conditions)[:, 1]

        def guide(states: np.ndarray, log_p: float) -> np.ndarray:
            values, hits, _ = self._measure(conditions, states, log_p)
            return np.where((hits >= wanted).all(axis=1), sign * values, math.nan)

        subset = self._subset(conditions, conditions, _Use.FOLLOW, sign + 1)
        ascent = subset.climb(guide, goal, log_floor, enough)
        self._model.verify(spread_over(subset.states))
        return ascent

    def watch(self, conditions: Conditions, side: Side, number: int) -> Iterator[np.ndarray]:
        """Which chains of a rung are in the stratum: at first, and after each further tau.

        If a call has several chances of the branch, jumps may lead to only some of them, which
        would make its weight too low. So then only the other moves count.
        """
        rung, wanted = side.rungs[number], np.array(conditions)[:, 1]
        survey, sites, tuning = self.stratum(conditions).survey, self.tracer.sites, rung.tuning
        if any(survey.is_repeated(outcome, sites[site_of(outcome)]) for outcome, _ in conditions):
            tuning = without_jumps(tuning)
        states, count = rung.states.copy(), len(rung.states)
        streams = streams_for(count, *self._key(conditions, _Use.VISIT, side.sign + 1, number))
        chains = states, streams, np.arange(count) / count, tuning, math.ceil(rung.tau)
        while True:
            hits = self._scan(states.copy(), fields_of(conditions))[:, 1:-1]
            yield np.asarray((hits >= wanted).all(axis=1))
            self.calls += int(run_replicas(self._chain, *chains, 1)[1][CALLS])
