"""What a command prints."""

import json
import sys
from pathlib import Path

from zipper_mpi.errors import one_line

from ..result import Summary
from .pulls import pulls_text
from .tables import with_error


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
    for note in summary["notes"]:
        print(f"note: {note}")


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
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {one_line(warning)}", file=sys.stderr)
    name = "comparison" if "runs" in summary else "distribution"
    plot = Path(output, "crooks.png" if len(summary.get("crooks", [])) == 1 else f"{name}.png")
    print(f"The plot is {plot}" if plot.exists() else f"The summary is in {output}")
