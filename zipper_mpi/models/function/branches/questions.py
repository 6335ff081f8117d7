"""The search for rare branches. It runs in each stage, on the sides that have grown.

An outcome that depends on chance, and that the bulk or a tail hardly shows, is an open question.

for each question, from the likeliest on:
    reach the branch, by closing the gap of its outcome
    follow W within the branch, towards each tail
    if it could rule some rows, and the chains do not weigh it, end the side before these
    add the questions that are open within the branch
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from zipper_mpi.engine.histogram import LN10
from zipper_mpi.engine.limits import decades_text, end_side, limit_side
from zipper_mpi.engine.types import Question, Run, Side, Stop

from . import weighing
from .parameters import BRANCHES
from .strata import Conditions, Interrupted, Strata, Stratum
from .subset import Ascent, End
from .tracer import site_of
from .visits import Visits

SEARCHED = (
    "Rare branches were looked for where the model's own source compares or chooses, but not in "
    "its lookup tables, its arithmetic or its libraries."
)
NOT_SEARCHED = "The model's source could not be traced, so a rare branch in it would be missed."
_UNWEIGHED = (
    "further out, the rare branch at {place} could rule the result. Its probability is about "
    "{chance}, and the chains do not pass in and out of it often enough to weigh it"
)
_UNREACHED = (
    "no state was found that takes the branch at {place}. Its probability is below about {chance}, "
    "so further out it could rule the result"
)
_LEFT_OUT = (
    f"only {BRANCHES.most} rare branches are followed. The next one is at {{place}}. "
    "Its probability is below about {chance}, so further out it could rule the result"
)
_Limit = tuple[Side, weighing.Point, str]  # with its reason, or "" if it lies beyond the depth


def find_branches(run: Run, strata: Strata) -> Iterator[None]:
    """After each yield the run can be saved and resumed."""
    run.questions = run.questions or [Question(np.zeros((0, 2), np.int64), 0.0)]
    while waiting := [one for one in run.questions if not one.answered]:
        question, calls = min(waiting, key=_turn), strata.calls
        try:
            limits = _Inquiry(run, strata, question).answer()
        except Interrupted:
            yield
            continue
        run.calls += strata.calls - calls
        # What the chains miss in a common branch is mostly a rarer one within it. That one gives a
        # wider limit and the right line, so the common one is asked again after the others.
        is_common = len(question.implied) > 0 and question.log_bound > -math.log(
            BRANCHES.unbiased_records
        )
        defer = is_common and not question.deferred and any(reason for *_, reason in limits)
        question.answered, question.deferred = not defer, question.deferred or defer
        for limit in () if defer else limits:
            _impose(run, *limit)
        still_open = [_conditions(one) for one in run.questions if not one.answered]
        strata.keep_only({one[:-cut] for one in still_open for cut in (1, 2)})
        yield


def _turn(question: Question) -> tuple[bool, float]:
    return question.deferred, question.log_bound * (1 if question.deferred else -1)


def _conditions(question: Question) -> Conditions:
    return tuple((outcome, hits) for outcome, hits in question.conditions.tolist())


def _impose(run: Run, side: Side, point: weighing.Point, reason: str) -> None:
    """Near the front of a side that goes on, a doubt may yet be settled by the next rungs."""
    if not reason or (not side.stop and point.rung + BRANCHES.settling_rungs >= len(side.rungs)):
        side.checked = min(side.checked, point.value)
        return
    limit_side(run, side, point.value, reason)
    if run.method.theta_file is None:  # nothing beyond is worth sampling
        checked = side.checked
        side.cut(max(point.rung + 1, side.final))
        side.checked = checked  # the limit says all that the cut would
    end_side(run, side, Stop.LIMITED)


def _is_closed(side: Side) -> bool:
    return side.stop == Stop.SUPPORT_ENDS


def _implies(question: Question, conditions: Conditions) -> bool:
    least = dict(question.implied.reshape(-1, 2).tolist())
    return all(least.get(outcome, 0) >= hits for outcome, hits in conditions)


class _Inquiry:
    """One question. The run changes only at the end, once nothing can interrupt it any more."""

    def __init__(self, run: Run, strata: Strata, question: Question) -> None:
        self._run, self._strata, self._question = run, strata, question
        self._conditions = _conditions(question)
        self._sides = [side for side in run.sides if side.depth and side.needs_checks]
        self._points = {side.sign: weighing.points_of(side) for side in self._sides}
        self._matters = False  # whether the branch could rule some rows, weighed or not

    def answer(self) -> list[_Limit]:
        run, question, strata = self._run, self._question, self._strata
        if not self._conditions:
            self._begin()
            open_ended = [side for side in self._sides if not _is_closed(side)]
            asked = len(run.questions) > 1
            return [(side, self._last_point(side), "") for side in open_ended if asked]
        log_floor = min(map(self._log_floor, self._sides))
        if question.log_bound < log_floor:
            return []
        if sum(one.followed for one in run.questions) >= BRANCHES.most and not question.deferred:
            return self._bounded(question.log_bound, _LEFT_OUT)
        calls, (end, log_p) = strata.calls, strata.reach(self._conditions, log_floor)
        if is_known := self._conditions in map(_conditions, run.explored):
            strata.calls = calls  # only a new job makes them again, which must not show
        limits = self._bounded(log_p, _UNREACHED) if end == End.FROZEN else []
        if end == End.REACHED:
            limits = self._follow(strata.stratum(self._conditions))
        elif end != End.TOO_RARE and self._came_nearer():  # it may take a further rare branch
            self._ask_within(self._conditions[:-1], combining=True)
        question.followed = True
        if not is_known and end != End.TOO_RARE:
            run.explored.append(Question(question.conditions, log_p))
        return limits

    def _begin(self) -> None:
        """The first questions are the outcomes that the bulk, or a part of a tail, hardly shows."""
        strata, run = self._strata, self._run
        bulk = strata.bulk()
        if bulk:
            parts = [
                strata.survey_of([side.rungs[number] for number in numbers])
                for side in self._sides
                for numbers in np.array_split(np.arange(1, len(side.rungs)), BRANCHES.parts)
                if len(numbers)
            ]
            for condition in bulk.survey.varying(()):
                if min(one.share(condition) for one in (bulk.survey, *parts)) < BRANCHES.rare:
                    self._ask((condition,), bulk)
        if (sentence := SEARCHED if strata.is_traced else NOT_SEARCHED) not in run.searched:
            run.searched += f" {sentence}"

    def _follow(self, stratum: Stratum) -> list[_Limit]:
        """Unless it is a branch that has been followed already, under other conditions."""
        reached = Question(self._question.conditions, stratum.log_p, stratum.survey.implied())
        limits = []
        if not any(
            _implies(one, self._conditions) and _implies(reached, _conditions(one))
            for one in self._run.questions
            if one is not self._question and not self._question.deferred
        ):
            limits = [limit for side in self._sides if (limit := self._weigh(stratum, side))]
            # Any two rare branches are tried together, and more where these matter.
            self._ask_within(self._conditions, len(self._conditions) == 1 or self._matters)
        self._question.implied, self._question.log_bound = reached.implied, stratum.log_p
        return limits

    def _depth(self, side: Side) -> float:
        """How deep the side's rows can be trusted so far."""
        run, points = self._run, self._points[side.sign]
        depth = side.depth if side.stop and run.method.theta_file is None else points[-1].decades
        beyond = [point.decades for point in points if point.value >= side.valid]
        return min(depth, BRANCHES.deepest, *beyond)

    def _last_point(self, side: Side) -> weighing.Point:
        """How far branches are followed. The ladder has rows beyond, but those are not trusted."""
        points, wanted = self._points[side.sign], self._depth(side) + BRANCHES.further_decades
        return next((point for point in points if point.decades > wanted), points[-1])

    def _log_floor(self, side: Side) -> float:
        """The ladder has rows beyond the depth, and those must be right as well."""
        points = self._points[side.sign]
        last = next((point for point in points if point.value >= side.valid), points[-1])
        return -LN10 * (max(self._depth(side), last.decades) + BRANCHES.spare_decades)

    def _weigh(self, stratum: Stratum, side: Side) -> _Limit | None:
        strata, conditions = self._strata, self._conditions
        if stratum.log_p < (log_floor := self._log_floor(side)):
            return None
        visits = Visits(partial(strata.watch, conditions, side), len(side.rungs))
        goal = math.inf
        if takeover := visits.takeover():  # from there on the ladder follows the branch itself
            self._matters = True
            if visits.cross([takeover - 1, takeover]):
                return None
            goal = side.sign * float(np.median(side.rungs[takeover + 1].values))
        last = min(goal, side.valid)
        ladder = [point for point in self._points[side.sign] if point.value <= last]
        lacking = partial(weighing.is_lacking, ladder)
        ascent = strata.follow_work(conditions, side.sign, last, log_floor, lacking)
        points = weighing.with_shares(side, ladder, ascent)
        for stretch in weighing.ruled_stretches(points):
            self._matters = True
            if doubtful := weighing.unweighed(points, stretch, visits):
                return self._limit(side, points, doubtful, _UNWEIGHED, stratum.log_p)
        if self._goes_beyond_support(side, ascent, points):
            return side, points[-1], self._reason(_UNWEIGHED, stratum.log_p)
        return None

    def _goes_beyond_support(
        self, side: Side, ascent: Ascent, points: list[weighing.Point]
    ) -> bool:
        """Whether the branch goes on, within the depth, where the support seemed to end."""
        if not _is_closed(side):
            return False
        last = max((side.sign * rung.values).max() for rung in side.rungs)
        logs = ascent.log_weights[ascent.values > last + 1e-9 * abs(last)]
        return bool(points) and np.logaddexp.reduce(logs) > -LN10 * self._depth(side)

    def _bounded(self, log_p: float, message: str) -> list[_Limit]:
        """The limits for a branch of which only a bound of its probability is known."""
        limits = []
        for side in self._sides:
            points = weighing.with_shares(side, self._points[side.sign], weighing.anywhere(log_p))
            for stretch in weighing.ruled_stretches(points):
                limits.append(self._limit(side, points, stretch, message, log_p))
        return limits

    def _limit(
        self, side: Side, points: list[weighing.Point], stretch: range, message: str, log_p: float
    ) -> _Limit:
        """Before the stretch; but rows that were not asked for are worth no warning."""
        depth = self._depth(side)
        within = [i for i in stretch if points[i].true_decades <= depth]
        if any(weighing.could_rule(points[i]) for i in within):
            return side, points[max(stretch[0] - 1, 0)], self._reason(message, log_p)
        return side, points[max([stretch[0] - 1, 0, *within])], ""

    def _reason(self, message: str, log_p: float) -> str:
        sites = self._strata.tracer.sites
        last, *others = dict.fromkeys(str(sites[site_of(one)]) for one, _ in self._conditions[::-1])
        place = last + f" (together with {'; '.join(others)})" * bool(others)
        return message.format(place=place, chance=decades_text(-log_p / LN10))

    def _ask_within(self, conditions: Conditions, combining: bool) -> None:
        """About what a stratum has brought nearer, and if `combining`, about the other branches."""
        stratum, outer = map(self._strata.stratum, (conditions, conditions[:-1]))
        known = [_conditions(one) for one in self._run.questions if len(one.implied)]
        reached = {outcome for one in (*known, conditions) for outcome, _ in one}
        combining &= stratum.log_p < math.log(BRANCHES.rare)
        for one in stratum.survey.varying(conditions, outer.survey):
            wanted = (combining and one[0] in reached) or stratum.survey.is_nearer(
                one, outer.survey
            )
            if wanted and stratum.survey.share(one) < BRANCHES.rare:
                self._ask((*conditions, one), stratum)

    def _came_nearer(self) -> bool:
        """Whether the stratum around this question had brought it nearer."""
        if len(self._conditions) < 2:
            return False
        stratum, outer = (self._strata.stratum(self._conditions[:-cut]) for cut in (1, 2))
        return stratum.survey.is_nearer(self._conditions[-1], outer.survey)

    def _ask(self, conditions: Conditions, around: Stratum) -> None:
        if all(dict(_conditions(one)) != dict(conditions) for one in self._run.questions):
            share = around.survey.share(conditions[-1]) + 1 / len(around.survey.hits)
            log_bound = around.log_p + math.log(share)
            self._run.questions.append(Question(np.array(conditions), log_bound))
