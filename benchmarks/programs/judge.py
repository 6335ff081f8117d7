"""Run a program, and compare what the verdict trusts with the exact distribution."""

import io
import math
import os
import re
import traceback
from contextlib import redirect_stderr
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import numpy as np

import zipper_mpi
from zipper_mpi import analysis
from zipper_mpi.analysis import Distribution
from zipper_mpi.errors import Failure, one_line

from .exact import Exact
from .generator import Program

ERROR = 0.15  # the goal of each run
LEAST_MISS, LEAST_ERRORS = 0.1, 5  # a wrong number is off by both
SHORTFALL = 2  # decades: a ladder ends near the depth, and its last rows have few samples
REPORTS = 5  # one program in so many gets its plots drawn, which takes as long as its sampling
LN10 = math.log(10)


class Grade(Enum):
    """How a run fared. The first of these that applies is its grade.

    broken: A traceback, a crash, a hang, a refusal, or a report that cannot be made. The only
        refusal that is expected is that of a model whose W is almost always the same.
    wrong: In a trusted row, log10_p, log10_at_least or log10_at_most is off by both 0.1 and five
        errors. Or the mean is, though no note or warning speaks of it and no problem was found.
    right: On each side that was followed, the trusted rows reach to within two decades of the
        depth, or to the end of the support.
    flagged: They do not, and the finished run warns. Or the model met the expected refusal.
    short: They do not, as the budget of calls ran out, or with no word of warning.
    """

    BROKEN = "broken"
    WRONG = "wrong"
    RIGHT = "right"
    FLAGGED = "flagged"
    SHORT = "short"


@dataclass
class Judgement:
    grade: Grade
    reason: str = ""
    warning: str = ""  # the run's first
    trusted: int = 0  # rows
    covered: int = 0  # trusted rows whose log10_p is within one error
    seconds: float = 0.0  # of CPU
    compiled: bool = True


def budget(program: Program) -> int:
    """The calls that take some seconds. It is counted, not timed, so one seed gives one result."""
    microseconds = (30 + program.draws) if program.plain else (3 + program.draws / 30)
    return int(16e6 / microseconds)


def edges(result: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each row, just beside any value that it holds. A bin holds its lower edge."""
    if result.work_low is None or result.work_high is None:
        gap = np.diff(np.sort(result.work)).min(initial=1.0)
        margin = np.maximum(1e-6 * gap, 1e-14 * np.abs(result.work))
        return result.work - margin, result.work + margin
    margin = 1e-9 * (result.work_high - result.work_low)
    return result.work_low - margin, result.work_high - margin


def _is_off(miss: np.ndarray, error: np.ndarray) -> np.ndarray:
    return ~((miss <= LEAST_MISS) | (miss <= LEAST_ERRORS * error))  # NaN is off


def _wrong_row(result: Distribution, exact: Exact) -> str:
    """The trusted number that is farthest off, in words, if any is wrong."""
    rows = np.flatnonzero(result.trusted)
    low, high = (edge[rows] for edge in edges(result))
    ranges = {"p": (low, high), "at_least": (low, np.inf), "at_most": (-np.inf, high)}
    found = []
    for name, ends in ranges.items():
        given, error = (getattr(result, f"log10_{name}{end}")[rows] for end in ("", "_err"))
        true = exact.log_between(*ends) / LN10
        for i in np.flatnonzero(_is_off(miss := np.abs(given - true), error)):
            where = f"log10_{name} at W = {result.work[rows[i]]:.6g}"
            found.append(
                (miss[i], f"{where} is {given[i]:.2f} ± {error[i]:.2f}, not {true[i]:.2f}")
            )
    return f"{max(found)[1]} ({len(found)} wrong numbers)" if found else ""


def _wrong_mean(result: Distribution, exact: Exact) -> str:
    mean, error = result.mean_work, result.mean_work_err
    qualified = result.problems or re.search(r"\bmean\b", " ".join(result.notes + result.warnings))
    if mean is None or error is None or qualified or math.isnan(exact.mean):
        return ""
    off = _is_off(np.abs(mean - exact.mean), np.array(error))
    return f"the mean is {mean:.4g} ± {error:.2g}, not {exact.mean:.4g}" if off else ""


def judge(program: Program, result: Distribution) -> Judgement:
    exact, rows = program.exact, result.trusted
    low, high = (edge[rows] for edge in edges(result))
    miss = np.abs(result.log10_p[rows] - exact.log_between(low, high) / LN10)
    beyond = {
        "low": (-np.inf, low.min(initial=np.inf)),
        "high": (high.max(initial=-np.inf), np.inf),
    }
    followed = [ends for side, ends in beyond.items() if program.side in (side, "both")]
    left = max(float(exact.log_between(*ends)) for ends in followed) / LN10
    if reason := _wrong_row(result, exact) or _wrong_mean(result, exact):
        grade = Grade.WRONG
    elif left <= SHORTFALL - program.depth:
        grade = Grade.RIGHT
    else:
        grade = Grade.FLAGGED if result.complete and result.warnings else Grade.SHORT
        reason = f"trusted to 10^{left:.1f}" if rows.any() else "no row is trusted"
    covered = int(np.sum(miss <= result.log10_p_err[rows]))
    return Judgement(grade, reason, next(iter(result.warnings), ""), int(rows.sum()), covered)


def _run_and_judge(program: Program, folder: Path) -> Judgement:
    model = folder / f"program_{program.seed}.py"
    model.write_text(program.source)
    flags: dict = {"depth": program.depth, "side": program.side, "seed": program.seed}
    flags |= {"error": ERROR, "max_calls": budget(program), "output": model.with_suffix(".h5")}
    try:
        run = zipper_mpi.run(model, overwrite=True, quiet=True, **flags)
    except Failure as refusal:
        if program.exact.log_between(-1e-9, 1e-9) < math.log(0.9):
            raise
        return Judgement(Grade.FLAGGED, "refused, as W is almost always 0", one_line(refusal))
    judgement = judge(program, analysis.distribution(run))
    if program.seed % REPORTS == 0:
        analysis.report(run, folder / f"report_{program.seed}")
    return judgement


def trial(program: Program, folder: Path) -> Judgement:
    """Write the program, its run file and any report into the folder, and judge them."""
    start, said = sum(os.times()[:4]), io.StringIO()
    try:
        with redirect_stderr(said):
            judgement = _run_and_judge(program, folder)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        judgement = Judgement(Grade.BROKEN, f"{type(error).__name__} at {place}: {one_line(error)}")
    judgement.seconds = sum(os.times()[:4]) - start
    judgement.compiled = "plain Python" not in said.getvalue()
    judgement.warning = judgement.warning.replace(f"{folder}{os.sep}", "")
    return judgement
