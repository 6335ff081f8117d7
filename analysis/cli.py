"""The command line of the analysis: `python -m analysis`, or `zipper-analyze`."""

import json
import math
import os
import sys
from pathlib import Path
from typing import Any

from zipper_mpi import __version__
from zipper_mpi.arguments import Parser, add_numbers, add_zipper_flags
from zipper_mpi.errors import COMPLETE, FAILED, Failure, one_line


def _describe(summary: dict[str, Any]) -> None:
    print(summary["verdict"])
    if summary["delta_f"] is not None:
        print(f"Delta F by Jarzynski: {_free_energy(summary)}")
    if summary["mean_work"] is not None:
        print(f"Mean W: {_measured(summary, 'mean_work')}")
    for note in summary["notes"]:
        print(f"note: {note}")


def _measured(summary: dict[str, Any], key: str) -> str:
    """A value and its error, both to the error's second digit."""
    value, error = summary[key], summary[f"{key}_err"]
    if not error:
        return f"{value:.7g}"
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 12:
        return f"{value:.{decimals}f} +- {error:.{decimals}f}"
    return f"{value:.7g} +- {error:.2g}"


def _free_energy(summary: dict[str, Any]) -> str:
    exact = "" if summary["delta_f_exact"] is None else f" (exact: {summary['delta_f_exact']:.7g})"
    return _measured(summary, "delta_f") + exact


def _print_report(output: str) -> None:
    summary = json.loads(Path(output, "summary.json").read_text())
    for name, run in summary.get("runs", {"": summary}).items():
        print(f"{name}: " * bool(name), end="")
        _describe(run)
    for pair in summary.get("crooks", []):
        outcome = "holds" if pair["holds"] else "FAILS"
        print(f"Crooks' relation {outcome} for {pair['forward']} and {pair['reverse']}.")
        print(f"Delta F by Crooks: {_free_energy(pair)}")
        for way in ("forward", "reverse"):
            print(f"Mean dissipated work, {way}: {_measured(pair, f'dissipated_work_{way}')}")
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {one_line(warning)}", file=sys.stderr)
    name = "comparison" if "runs" in summary else "distribution"
    plot = Path(output, "crooks.png" if len(summary.get("crooks", [])) == 1 else f"{name}.png")
    print(f"The plot is {plot}" if plot.exists() else f"The summary is in {output}")


def _report(run_files: list[str], output: str) -> None:
    from .reporting import report

    report(run_files, output)
    _print_report(output)


def _glue(manifest: str, output: str, **flags: Any) -> None:
    from .manifest import glue_files

    glue_files(manifest, output, **flags)
    _print_report(output)


def _exact(output: str, k_max: Any = None, **flags: Any) -> None:
    from zipper_mpi.options import Options, zipper_from, zipper_parameters

    from .exact import write_exact

    last = write_exact(zipper_from(zipper_parameters(Options(**flags))), k_max, Path(output))
    print(f"Wrote k = 0 to {last} to {output}")


def _status(run_file: str) -> None:
    from .status import status_lines

    print("\n".join(status_lines(Path(run_file))))


def _paper(output: str, run_files: list[str]) -> None:
    from .paper import paper_figures

    for remark in paper_figures(output, run_files):
        print(remark)
    print(f"The nine figures are in {output}")


def build_parser() -> Parser:
    parser = Parser(prog="zipper-analyze", description="Analyse runs, and compute exact results.")
    parser.add_argument("--version", action="version", version=f"zipper_mpi {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, meaning: str, output: str = "") -> Parser:
        child = commands.add_parser(name, help=meaning, description=meaning)
        child.set_defaults(action=action)
        if output:
            kind = "FILE.csv" if "." in output else "DIR"
            child.add_argument("-o", "--output", metavar=kind, default=output, help=f"({output})")
        return child

    report = command("report", _report, "glue runs, judge them and plot them", "report")
    report.add_argument("run_files", nargs="+", metavar="RUN.h5")
    status = command("status", _status, "show a run's progress and health")
    status.add_argument("run_file", metavar="RUN.h5")
    exact = command("exact", _exact, "tabulate P(k); --sites inf is the residue sum", "exact.csv")
    add_zipper_flags(exact)
    add_numbers(exact, [("--k-max", "K", "last k (the whole support; to 10^-200 for N = inf)")])
    paper = command("paper", _paper, "draw the paper's nine figures", "figures")
    paper.add_argument("run_files", nargs="*", metavar="RUN.h5", default=[])
    glue = command("glue", _glue, "glue text output of other programs", "report")
    glue.add_argument("manifest", metavar="MANIFEST", help="lines of: file, theta")
    glue.add_argument("--counts", action="store_true", help="files hold values and their counts")
    glue.add_argument("--bias", metavar="{plus,minus}", help="e^(+S/theta) or e^(-S/theta) (plus)")
    add_numbers(
        glue,
        [
            ("--column", "C", "the column of the values, from 1; counts are in the next"),
            ("--bin-width", "B", "for continuous values (automatic)"),
            ("--at-theta", "T", "reweight to this theta (inf, unbiased)"),
        ],
    )
    return parser


def main(arguments: list[str] | None = None) -> int:
    # The matrices are small, and BLAS threads would only fight a run in progress for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        flags = vars(build_parser().parse_args(arguments))
        flags.pop("action")(**flags)
    except (Failure, OSError, MemoryError) as error:
        print(f"error: {one_line(error) or 'out of memory'}", file=sys.stderr)
        return getattr(error, "status", FAILED)
    except KeyboardInterrupt:
        return FAILED
    return COMPLETE
