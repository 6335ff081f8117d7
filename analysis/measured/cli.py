"""The command line of `work`. This module is light, so that --help is quick."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from zipper_mpi.errors import one_line
from zipper_mpi.settings.flags import checked
from zipper_mpi.settings.parser import Parser, add_flags

from ..pipeline.flags import WorkFlags


def add_command(command: Callable[..., Parser]) -> None:
    work = command("work", _work, "estimate Delta F from measured work values", "report")
    work.add_argument("forward", metavar="FORWARD", help="the work of each forward pull")
    work.add_argument(
        "reverse", metavar="REVERSE", nargs="?", default=None, help="that of each reverse pull"
    )
    work.add_argument(
        "--run", metavar="RUN.h5", nargs="+", action="extend", help="runs to lay the data over"
    )
    add_flags(work, "the files", WorkFlags)


def _work(
    forward: str, reverse: str | None, output: str, run: Sequence[str] = (), **given: object
) -> None:
    from ..reporting.tables import with_error
    from .work import measured_work

    summary = measured_work(forward, reverse, output, run=run, **checked(WorkFlags, given))
    print(summary["verdict"])
    print(
        f"Delta F by {summary['method']}: {with_error(summary['delta_f'], summary['delta_f_err'])}"
    )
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
    for note in summary["notes"]:
        print(f"note: {one_line(note)}")
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {one_line(warning)}", file=sys.stderr)
    print(f"The plot is {Path(output, 'work.png')}")
