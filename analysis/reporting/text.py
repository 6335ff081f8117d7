"""Results as text: CSV and JSON files, what a command prints, and what Jupyter shows."""

import base64
import io
import json
import math
import sys
from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np

from zipper_mpi.errors import one_line
from zipper_mpi.text.files import write_file

from ..result import Analysis, Summary
from ..reweighting.distribution import Distribution
from ..reweighting.free_energy import Pulls


def with_error(value: float, error: float | None) -> str:
    """A value and its error, both rounded at the error's second digit. Tiny ones get exponents."""
    if not error or not math.isfinite(error):
        return f"{value:.7g}" + ("" if error is None else f" +- {error:g}")
    last = math.floor(math.log10(error)) - 1  # the power of ten of the last digit
    if 1e-5 <= error < 1e6:
        return f"{value:.{max(-last, 0)}f} +- {error:.{max(-last, 0)}f}"
    digits = math.floor(math.log10(abs(value) or error)) - last + 1
    return f"{value:.{min(max(digits, 2), 15)}g} +- {error:.2g}"


def write_csv(path: Path, columns: Mapping[str, np.ndarray | None]) -> None:
    """Numbers in the fewest digits that read back exactly. What does not apply is left empty."""
    rows = max(len(column) for column in columns.values() if column is not None)
    arrays = [c if c is None or c.dtype != bool else c.astype(int) for c in columns.values()]
    cells = [
        [""] * rows if column is None else ["" if x != x else repr(x) for x in column.tolist()]
        for column in arrays
    ]
    lines = [",".join(row) + "\n" for row in [columns, *zip(*cells, strict=True)]]
    write_file(path, "".join(lines).encode("ascii"))


def distribution_columns(result: Distribution) -> dict[str, np.ndarray | None]:
    names = ["k", "work", "log10_p", "log10_p_err", "count", "log10_p_exact", "log10_p_residue"]
    if result.work_low is not None:
        names += ["work_low", "work_high", "log10_density", "log10_density_err"]
    names += ["trusted"] + [f"log10_at_{e}{s}" for e in ("least", "most") for s in ("", "_err")]
    names += ["provisional"]
    return {name.replace("work", "W"): getattr(result, name) for name in names}


def summary_of(analysis: Analysis) -> Summary:
    names = (
        "verdict complete depth agrees_with_exact delta_f delta_f_err delta_f_exact "
        "mean_work mean_work_err warnings problems notes log_z log_z_err reach from_search"
    )
    names += "".join(f" {n}" for n in ("above", "below") if getattr(analysis.distribution, n))
    return {name: getattr(analysis.distribution, name) for name in names.split()} | analysis.details


def write_json(path: Path, content: Summary) -> None:
    write_file(path, json.dumps(_plain(content), indent=1, allow_nan=False).encode() + b"\n")


def _plain(value: object) -> object:
    """The value in JSON's own types; numbers that are not finite become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _describe(summary: Summary) -> None:
    print(summary["verdict"])
    is_work, remark = summary.get("is_work"), " (provisional)" * summary["from_search"]
    if is_work and summary["delta_f"] is not None:
        print(f"Delta F by Jarzynski: {_free_energy(summary)}{remark}")
    if summary["mean_work"] is not None:
        print(f"Mean W: {_measured(summary, 'mean_work')}{remark}")
    if is_work and (needed := summary.get("log10_pulls_jarzynski")) is not None:
        print(f"Pulls for Delta F to 1 kT by Jarzynski: {pulls_text(needed)}")
    for name, sign in (("above", ">="), ("below", "<=")):
        if tail := summary.get(name):
            value = (
                "is beyond the reach"
                if tail["log10_p"] is None
                else f"= {_measured(tail, 'log10_p')}{remark}"
            )
            print(f"log10 P(W {sign} {tail['work']:g}) {value}")
    if summary.get("calls"):
        print(f"Calls of the model: {summary['calls']:,}")
    _print_notes(summary)


def _print_notes(summary: Summary) -> None:
    for note in summary["notes"]:
        print(f"note: {one_line(note)}")


def _print_warnings(summary: Summary) -> None:
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {one_line(warning)}", file=sys.stderr)


def _measured(summary: Summary, key: str) -> str:
    return with_error(summary[key], summary[f"{key}_err"] or None)


def _free_energy(summary: Summary) -> str:
    exact = "" if summary["delta_f_exact"] is None else f" (exact: {summary['delta_f_exact']:.7g})"
    return _measured(summary, "delta_f") + exact


def print_report(output: str) -> None:
    summary = json.loads(Path(output, "summary.json").read_text())
    for name, run in summary.get("runs", {"": summary}).items():
        print(f"{name}: " * bool(name), end="")
        _describe(run)
    for pair in summary.get("crooks", []):
        outcome = "holds" if pair["holds"] else "FAILS"
        print(f"Crooks' relation {outcome} for {pair['forward']} and {pair['reverse']}.")
        print(f"Delta F by Crooks: {_free_energy(pair)}" + " (provisional)" * pair["from_search"])
        if (needed := pair.get("log10_pulls_bennett")) is not None:
            print(f"Pulls each way for Delta F to 1 kT by Bennett: {pulls_text(needed)}")
        for way in ("forward", "reverse"):
            print(f"Mean dissipated work, {way}: {_measured(pair, f'dissipated_work_{way}')}")
    _print_warnings(summary)
    name = "comparison" if "runs" in summary else "distribution"
    plot = Path(output, "crooks.png" if len(summary.get("crooks", [])) == 1 else f"{name}.png")
    print(f"The plot is {plot}" if plot.exists() else f"The summary is in {output}")


def print_work(summary: Summary, output: str) -> None:
    print(summary["verdict"])
    delta_f = with_error(summary["delta_f"], summary["delta_f_err"])
    print(f"Delta F by {summary['method']}: {delta_f}")
    for direction in ("forward", "reverse"):
        if one := summary[direction]:
            estimate = with_error(one["jarzynski"], one["jarzynski_err"])
            print(
                f"{one['pulls']:,} {direction} pulls alone, by Jarzynski: {estimate}, "
                f"with a bias of about {one['jarzynski_bias']:+.2g}"
            )
    for one in summary["runs"]:
        print(
            f"Dissipated work in kT, {one['direction']}: mean {one['mean']:.3g} and spread "
            f"{one['spread']:.3g} in {one_line(one['files'][0])}; "
            f"{one['measured_mean']:.3g} and {one['measured_spread']:.3g} measured"
        )
    _print_notes(summary)
    _print_warnings(summary)
    print(f"The plot is {Path(output, 'work.png')}")


def print_hairpin(summary: Summary, output: str) -> None:
    start, end = (summary["parameters"][name] for name in ("f_start", "f_end"))
    print(summary["molecule"].replace("°", "").replace("×", "x"))  # a terminal may take only ASCII
    print(summary["parameters"]["hairpin"], summary["structure"], sep="\n")
    print(f"F_1/2: {summary['f_half_pn']:.2f} pN")
    print(f"Delta x at F_1/2: {summary['delta_x_nm']:.2f} nm")
    print(f"Delta G without force: {summary['delta_g_kt']:.2f} kT")
    print(f"Delta F from {start:g} to {end:g} pN: {summary['delta_f_kt']:.3f} kT")
    if rate := summary["attempt_rate"]:
        print(f"Lifetime at F_1/2: {summary['lifetime_s']:.3g} s, at {rate:.3g} attempts a second")
    _print_notes(summary)
    _print_warnings(summary)
    print(f"The plots are in {output}")


def as_html(result: Distribution) -> str:
    """The verdict, a few rows and the plot, for Jupyter."""
    from .distributions import overlay  # only now, as matplotlib is slow to load

    parts = [f"<p><b>{escape(result.verdict)}</b></p>"]
    parts += [f"<p>Warning: {escape(text)}</p>" for text in result.warnings]
    if not len(result.work):
        return "".join(parts)
    usable = result.trusted | result.provisional
    rows = np.flatnonzero(usable if usable.any() else result.count)
    title = "log10 P" + " (provisional)" * result.from_search
    parts.append(f"<table><tr><th>W</th><th>{title}</th><th>error</th><th>samples</th></tr>")
    for row in np.unique(rows[np.linspace(0, len(rows) - 1, 7).astype(int)]):
        cells = (
            f"{result.work[row]:.5g}",
            f"{result.log10_p[row]:.3f}",
            f"{result.log10_p_err[row]:.3f}",
            result.count[row],
        )
        parts.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
    overlay(Analysis(result)).savefig(image := io.BytesIO(), format="png", dpi=110)
    data = base64.b64encode(image.getvalue()).decode()
    return (
        "".join(parts) + f'</table><img alt="the distribution" src="data:image/png;base64,{data}">'
    )


def pulls_text(log10_pulls: float) -> str:
    if log10_pulls >= 4:
        return f"10^{log10_pulls:.1f}"
    return f"{float(f'{10**log10_pulls:.2g}'):,.0f}"


def pulls_columns(pulls: Pulls) -> dict[str, np.ndarray | None]:
    """The columns of pulls.csv. Numbers of pulls can exceed a float, so they are logarithms."""
    columns: dict[str, np.ndarray | None] = {"log10_pulls": pulls.log10_pulls}
    for name, curve in pulls.curves.items():
        for part in ("bias", "error", "rms"):
            columns[f"{name}_{part}_kt"] = getattr(curve, part, None)
    return columns


Distribution._repr_html_ = as_html
