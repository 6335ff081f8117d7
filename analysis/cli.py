"""The command line of the analysis: `python -m zipper_mpi.analysis`, or `zipper-analyze`.

Each command imports its code only when it runs, so that `status` and --help start quickly.
"""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from zipper_mpi import __version__
from zipper_mpi.errors import COMPLETE, FAILED, Failure, one_line, require
from zipper_mpi.settings.flags import Parser, add_flags, checked, read

from .flags import ExactFlags, GlueFlags, TailFlags, WorkFlags


def _report(run_files: list[str], output: str, **given: object) -> None:
    from .commands.report import report
    from .reporting.text import print_report

    report(run_files, output, **checked(TailFlags, given))
    print_report(output)


def _glue(manifest: str, output: str, **given: object) -> None:
    from .commands.glue import glue_files
    from .reporting.text import print_report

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


def _work(
    forward: str, reverse: str | None, output: str, run: Sequence[str] = (), **given: object
) -> None:
    from .commands.work import measured_work
    from .reporting.text import print_work

    summary = measured_work(forward, reverse, output, run=run, **checked(WorkFlags, given))
    print_work(summary, output)


def _hairpin(output: str, hairpin: str | None = None, **flags: float | str) -> None:
    require(hairpin is not None, "--hairpin is missing: give the whole strand from 5' to 3'")

    from .commands.hairpin import hairpin_equilibrium
    from .reporting.text import print_hairpin

    print_hairpin(hairpin_equilibrium(hairpin or "", output, **flags), output)


def build_parser() -> Parser:
    # These load numpy, which must wait until `main` has limited the threads.
    from zipper_mpi.models.hairpin.flags import Conditions, Pulling
    from zipper_mpi.models.zipper.model import ZipperModel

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

    report = command("report", _report, "reweight runs, judge them and plot them", "report")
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
    glue = command("glue", _glue, "reweight the text output of other programs", "report")
    glue.add_argument("manifest", metavar="MANIFEST", help="a list of files and their theta")
    add_flags(glue, "the files", GlueFlags)
    add_flags(glue, "tail probabilities", TailFlags)
    work = command("work", _work, "estimate Delta F from measured work values", "report")
    work.add_argument("forward", metavar="FORWARD", help="the work of each forward pull")
    work.add_argument(
        "reverse", metavar="REVERSE", nargs="?", default=None, help="that of each reverse pull"
    )
    work.add_argument(
        "--run", metavar="RUN.h5", nargs="+", action="extend", help="runs to lay the data over"
    )
    add_flags(work, "the files", WorkFlags)
    hairpin = command("hairpin", _hairpin, "a hairpin's F_1/2, landscape and stretching", "hairpin")
    add_flags(hairpin, "the molecule", Conditions)
    add_flags(hairpin, "the pull, for the force-extension curve and Delta F", Pulling)
    return parser


def main(arguments: list[str] | None = None) -> int:
    for library in ("OMP", "OPENBLAS", "MKL"):  # see cores.py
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
