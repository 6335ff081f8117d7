"""Delta F from measured work values, with a verdict."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import read
from zipper_mpi.text.decoding import PathLike

from ..pipeline.flags import WorkFlags
from ..reporting.files import output_folder, remove_outdated
from ..reporting.plots.style import save
from ..reporting.tables import with_error, write_csv, write_json
from ..result import Summary
from . import checks
from .estimators import bennett, jarzynski, log_ratio
from .lists import read_work
from .plot import measured
from .runs import compare_runs

SIGNS = {"forward": 1, "reverse": -1}  # of each direction's own Delta F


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
        save(measured(dissipated, overlays, ratio, fit, title), folder / "work")
    return summary


def estimate(
    work: dict[str, np.ndarray], kt: float
) -> tuple[Summary, checks.CrooksFit | None, list[str]]:
    """From each direction's work in kT: the numbers in the user's unit, the fit and caveats."""
    sides: Summary = dict.fromkeys(SIGNS)
    problems, alone = checks.unit_problems([*work.values()]), {}
    caveats = checks.narrow_caveats([*work.values()])
    for way, values in work.items():
        tau = checks.correlation_time(values)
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
        if len(values) < checks.FEWEST_PULLS * tau:
            problems.append(
                f"too few pulls: {len(values) / tau:.0f} independent {way} ones give no reliable "
                f"error bar; {checks.FEWEST_PULLS} are the least"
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
        fit = checks.fit_crooks(forward, reverse, tau)
        problems += checks.two_way_problems(forward, reverse, fit, kt, tau)
        caveats += [] if problems else checks.sign_caveats(forward, reverse, kt, tau)
        method, delta_f, error = "Bennett", both.delta_f, both.error * math.sqrt(tau)
        if fit is None:  # the formula then fails, and only the second law brackets Delta F
            error = float(max(abs((forward - delta_f).mean()), abs((reverse + delta_f).mean())))
    else:
        one = alone["forward"]
        method, delta_f, error = "Jarzynski", one.delta_f, math.hypot(one.error, one.bias)
        problems += checks.one_way_problems(one)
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
