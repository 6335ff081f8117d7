"""Delta F from measured work values, with a verdict."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import read
from zipper_mpi.text.files import PathLike
from zipper_mpi.text.parsing import read_table
from zipper_mpi.text.table import place, series

from ..flags import WorkFlags
from ..pipeline.runs import analyse_runs
from ..reporting.files import output_folder, remove_outdated
from ..reporting.free_energy import Overlay, measured_figure
from ..reporting.style import save
from ..reporting.text import with_error, write_csv, write_json
from ..result import Analysis, Summary
from ..sources.inputs import spike_problem, spikes
from ..sources.runs import load_groups
from ..verdict.measured import (
    FEWEST_PULLS,
    CrooksFit,
    bennett,
    correlation_time,
    fit_crooks,
    jarzynski,
    log_ratio,
    narrow_caveats,
    one_way_problems,
    sign_caveats,
    two_way_problems,
    unit_problems,
)

SIGNS = {"forward": 1, "reverse": -1}  # of each direction's own Delta F

CLEAR_SIGN = 1.0  # kT; the least Delta F whose sign can tell a model's direction


def measured_work(
    forward: PathLike,
    reverse: PathLike | None = None,
    output: PathLike | None = None,
    *,
    kt: float = 1.0,
    column: int | None = None,
    reverse_negated: bool = False,
    run: PathLike | Sequence[PathLike] = (),
) -> Summary:
    """Estimate Delta F from files of measured work, and judge it.

    Args:
        forward: A file with the work done on the system in each forward pull.
        reverse: The same for the reverse pulls, whose work is near -Delta F.
        output: A folder for the report, if one is wanted.
        kt: kT in the unit of the files.
        column: The column of the work, from 1.
        reverse_negated: The reverse file holds minus the work.
        run: Run files over which the data is laid, as W - Delta F in kT.

    Returns:
        The content of summary.json, with `delta_f` and `delta_f_err` in the unit of the files.

    Example:
        >>> generator = np.random.default_rng(1)
        >>> np.savetxt("forward.txt", generator.normal(12, 2, 400))
        >>> np.savetxt("reverse.txt", generator.normal(-8, 2, 400))
        >>> round(analysis.measured_work("forward.txt", "reverse.txt")["delta_f"])
        10
    """
    flags = read(WorkFlags, locals())
    require(reverse is not None or not reverse_negated, "--reverse-negated needs a REVERSE file")
    paths = {"forward": forward} | ({} if reverse is None else {"reverse": reverse})
    lists = {direction: read_work(path, flags.column) for direction, path in paths.items()}
    require(
        all(np.abs(one.values).max() < 1e12 * flags.kt for one in lists.values()),
        "the work exceeds 1e12 kT; give --kt in the unit of the files",
    )
    work = {direction: one.values / flags.kt for direction, one in lists.items()}
    if reverse_negated:
        work["reverse"] *= -1
    folder = None if output is None else output_folder(output)

    summary, fit, caveats = estimate(work, flags.kt)
    problems = [text for one in lists.values() for text in one.problems] + summary["problems"]
    delta_f = summary["delta_f"] / flags.kt
    dissipated = {way: values - SIGNS[way] * delta_f for way, values in work.items()}
    run_files = [run] if isinstance(run, str | os.PathLike) else run
    overlays, runs = (
        compare_runs(run_files, dissipated, delta_f, caveats) if run_files else ([], [])
    )
    passes = "The result passes every check." + " Mind the warnings." * bool(caveats)
    verdict = "Do not trust this result as it stands: see the warnings." if problems else passes
    summary = {"verdict": verdict} | summary
    summary |= {
        "problems": problems,
        "warnings": problems + caveats,
        "notes": [text for one in lists.values() for text in one.notes],
        "files": [os.fspath(path) for path in paths.values()],
        "runs": runs,
    }
    if folder:
        remove_outdated(folder)
        write_json(folder / "summary.json", summary)
        ratio = {}
        if fit:
            names = "W_minus_delta_f_kt", "ln_ratio", "ln_ratio_err"
            ratio = dict(zip(names, log_ratio(*dissipated.values()), strict=True))
            write_csv(folder / "crooks.csv", {"W": flags.kt * (ratio[names[0]] + delta_f)} | ratio)
        value = with_error(summary["delta_f"], summary["delta_f_err"]).replace("+-", "\xb1")
        title = rf"$\Delta F$ = {value} by {summary['method']}, with $kT$ = {flags.kt:g}"
        title += ": not to be trusted" * bool(problems)
        save(measured_figure(dissipated, overlays, ratio, fit, title), folder / "work")
    return summary


def estimate(work: dict[str, np.ndarray], kt: float) -> tuple[Summary, CrooksFit | None, list[str]]:
    """From each direction's work in kT: the numbers in the user's unit, the fit and caveats."""
    sides: Summary = dict.fromkeys(SIGNS)
    problems, alone = unit_problems([*work.values()]), {}
    caveats = narrow_caveats([*work.values()])
    for way, values in work.items():
        tau = correlation_time(values)
        alone[way] = jarzynski(values, tau)
        sides[way] = {
            "pulls": len(values),
            "mean": kt * float(values.mean()),
            "spread": kt * float(values.std(ddof=1)),
            "tau": tau,
            "jarzynski": SIGNS[way] * kt * alone[way].delta_f,
            "jarzynski_err": kt * alone[way].error,
            "jarzynski_bias": SIGNS[way] * kt * alone[way].bias,
        }
        if len(values) < FEWEST_PULLS * tau:
            problems.append(
                f"too few pulls: {len(values) / tau:.0f} independent {way} ones give no reliable "
                f"error bar; {FEWEST_PULLS} are the least"
            )
        if tau > 1:
            caveats.append(
                f"successive {way} pulls are correlated or drift (tau = {tau:.1f}); the error "
                "bars allow for it"
            )
    fit = None
    if "reverse" in work:
        forward, reverse = work.values()
        tau, both = max(side["tau"] for side in sides.values()), bennett(forward, reverse)
        fit = fit_crooks(forward, reverse, tau)
        problems += two_way_problems(forward, reverse, fit, kt, tau)
        caveats += [] if problems else sign_caveats(forward, reverse, kt, tau)
        method, delta_f, error = "Bennett", both.delta_f, both.error * math.sqrt(tau)
        if fit is None:  # the formula then fails, and only the second law brackets Delta F
            error = float(max(abs((forward - delta_f).mean()), abs((reverse + delta_f).mean())))
    else:
        one = alone["forward"]
        method, delta_f, error = "Jarzynski", one.delta_f, math.hypot(one.error, one.bias)
        problems += one_way_problems(one)
        caveats.append(
            "without reverse pulls, neither kT nor the unseen tail of low work can be checked; the "
            "error takes that tail to be normal, and includes the bias"
        )
    kt_fit = kt / fit.slope if fit and fit.slope > 0 else None
    summary = {
        "method": method,
        "delta_f": kt * delta_f,
        "delta_f_err": kt * error,
        "kt": kt,
        **sides,
        "crooks": fit and {"holds": fit.holds, **asdict(fit), "kt_fit": kt_fit},
        "problems": problems,
    }
    return summary, fit, caveats


@dataclass
class WorkList:
    values: np.ndarray
    notes: list[str]
    problems: list[str]


def read_work(path: PathLike, column: int | None) -> WorkList:
    table = read_table(path, column or 1)
    if column is None and len(table.numeric) == 2 and table.clock == table.numeric[0]:
        numbers = table.values[:, table.clock]
        if (np.isnan(numbers) | (numbers == np.rint(numbers))).mean() >= 0.9:
            column = table.numeric[1] + 1
            table.notes.append(
                f"{path}: the work is read from column {column}, after the numbering"
            )
    found = series(table, table.choose(column))
    values, problems = found.values, []
    require(len(values) >= 2, f"{path} holds one work value; give one on each line, 2 at the least")
    steps = np.diff(values)
    require(
        len(values) < 5 or not (steps[0] > 0 and np.allclose(steps, steps[0], atol=0)),
        f"{path}: the values rise in equal steps, like a numbering; choose another --column",
    )
    if len(wild := spikes(values)):
        values = np.delete(values, wild)
        problems.append(spike_problem(place(path, found.lines[wild]), found.values[wild], values))
    return WorkList(values, found.notes, problems)


def compare_runs(
    run_files: Sequence[PathLike],
    dissipated: dict[str, np.ndarray],
    measured_f: float,
    caveats: list[str],
) -> tuple[list[Overlay], list[Summary]]:
    """Each run's curve and entry in the summary. `measured_f` is the pulls' Delta F in kT.

    Runs and pulls are compared in W - Delta F, because a small error in an instrument's calibration
    moves Delta F itself by many kT.
    """
    analyses = [analyse_runs(group) for group in load_groups(run_files)]
    overlays, entries = [], []
    for analysis in analyses:
        assert analysis.model
        result, files = analysis.distribution, analysis.details["files"]
        mirrors = [a for a in analyses if _reverses(analysis, a) or _reverses(a, analysis)]
        known = [(1, _delta_f(analysis)), *((-1, _delta_f(mirror)) for mirror in mirrors)]
        delta_f = next((sign * f for sign, f in known if f is not None), None)
        caveats += [f"{files[0]}: {problem}" for problem in result.problems]
        if delta_f is None or result.mean_work is None:
            caveats.append(f"{files[0]} is left out: it gives no Delta F yet; run longer or deeper")
            continue
        kt, order = analysis.model.temperature, np.argsort(result.work)
        if not (direction := analysis.model.direction):
            opposite = abs(measured_f) > CLEAR_SIGN and abs(delta_f / kt / measured_f + 1) < 0.5
            direction = "reverse" if opposite else "forward"
            if opposite:
                caveats.append(f"{files[0]} is taken as reverse, as its Delta F is the opposite")
        if direction not in dissipated:
            caveats.append(f"{files[0]} is left out: no reverse pulls were given")
            continue
        work, p = (result.work[order] - delta_f) / kt, 10 ** result.log10_p[order]
        p /= p.sum()
        overlays.append(Overlay(files[0], direction, work, p))
        entries.append(
            {
                "files": files,
                "direction": direction,
                "delta_f_kt": delta_f / kt,
                "mean": (result.mean_work - delta_f) / kt,
                "spread": float(np.sqrt(p @ (work - p @ work) ** 2)),
                "measured_mean": float(dissipated[direction].mean()),
                "measured_spread": float(dissipated[direction].std(ddof=1)),
            }
        )
    return overlays, entries


def _reverses(reverse: Analysis, forward: Analysis) -> bool:
    return bool(forward.model and reverse.model and forward.model.is_reversed_by(reverse.model))


def _delta_f(analysis: Analysis) -> float | None:
    result = analysis.distribution
    return result.delta_f if result.delta_f_exact is None else result.delta_f_exact
