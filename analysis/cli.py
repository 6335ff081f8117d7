"""The command line of the analysis: `python -m zipper_mpi.analysis`, or `zipper-analyze`."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from pathlib import Path

from zipper_mpi import __version__
from zipper_mpi.errors import COMPLETE, FAILED, Failure, one_line
from zipper_mpi.settings.flags import checked, read
from zipper_mpi.settings.parser import Parser, add_flags

from .commands import hairpin_cli
from .measured import cli as measured_cli
from .pipeline.flags import ExactFlags, GlueFlags, TailFlags


def _report(run_files: list[str], output: str, **given: object) -> None:
    from .commands.report import report
    from .reporting.console import print_report

    report(run_files, output, **checked(TailFlags, given))
    print_report(output)


def _glue(manifest: str, output: str, **given: object) -> None:
    from .commands.glue import glue_files
    from .reporting.console import print_report

    glue_files(manifest, output, **checked(GlueFlags, given), **checked(TailFlags, given))
    print_report(output)


def _exact(output: str, **given: object) -> None:
    from zipper_mpi.models.zipper.model import ZipperModel

    from .commands.exact import write_exact

    zipper, k_max = ZipperModel.from_flags(given).zipper, read(ExactFlags, given).k_max
    print(f"Wrote k = 0 to {write_exact(zipper, k_max, Path(output))} to {output}")


def _status(run_file: str) -> None:
    from .commands.status import status_lines

    print("\n".join(status_lines(Path(run_file))))


def _paper(output: str, run_files: list[str]) -> None:
    from .commands.paper import paper_figures

    for remark in paper_figures(output, run_files):
        print(remark)
    print(f"The nine figures are in {output}")


def build_parser() -> Parser:
    from zipper_mpi.models.zipper.model import ZipperModel  # only now, as it loads numpy

    parser = Parser(prog="zipper-analyze", description="Analyse runs, and compute exact results.")
    parser.add_argument("--version", action="version", version=f"zipper_mpi {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., None], meaning: str, output: str = "") -> Parser:
        child = commands.add_parser(name, help=meaning, description=meaning)
        child.set_defaults(action=action)
        if output:
            kind = "FILE.csv" if "." in output else "DIR"
            child.add_argument(
                "-o", "--output", metavar=kind, default=output, help=f"where to write ({output})"
            )
        return child

    report = command("report", _report, "glue runs, judge them and plot them", "report")
    report.add_argument("run_files", nargs="+", metavar="RUN.h5")
    add_flags(report, "tail probabilities", TailFlags)
    status = command("status", _status, "show a run's progress and health")
    status.add_argument("run_file", metavar="RUN.h5")
    exact = command(
        "exact", _exact, "tabulate k, W and log10_p; --sites inf is the residue sum", "exact.csv"
    )
    add_flags(exact, ZipperModel.TITLE, *ZipperModel.FLAGS, ExactFlags)
    paper = command(
        "paper", _paper, "draw the paper's nine figures, two of them with runs", "figures"
    )
    paper.add_argument("run_files", nargs="*", metavar="RUN.h5", default=[])
    glue = command("glue", _glue, "glue text output of other programs", "report")
    glue.add_argument("manifest", metavar="MANIFEST", help="a list of files and their theta")
    add_flags(glue, "the files", GlueFlags)
    add_flags(glue, "tail probabilities", TailFlags)
    measured_cli.add_command(command)
    hairpin_cli.add_command(command)
    return parser


def main(arguments: list[str] | None = None) -> int:
    for library in ("OMP", "OPENBLAS", "MKL"):  # see threads.py
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # collections slow the imports and the exit, and free little
    atexit.register(gc.freeze)
    try:
        flags = vars(build_parser().parse_args(arguments))
        flags.pop("action")(**flags)
    except (Failure, OSError, MemoryError) as error:
        print(f"error: {one_line(error) or 'out of memory'}", file=sys.stderr)
        return getattr(error, "status", FAILED)
    except KeyboardInterrupt:
        return FAILED
    return COMPLETE
