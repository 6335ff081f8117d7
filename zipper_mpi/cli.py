"""The command line of the sampler: `python run_ld.py`, or `zipper-ld`."""

import atexit
import gc
import os
import sys
import time
from contextlib import suppress

from .errors import COMPLETE, RESUMABLE, Failure, one_line
from .runtime.mpi.stopping import StopRequest, signals_held
from .settings.flags import Parser, add_flags
from .version import __version__


def build_parser() -> Parser:
    from .models.catalogue import MODELS  # only now, as it loads numpy
    from .settings.options import Job, MethodFlags

    parser = Parser(
        description="Sample a work distribution far into its tails. Run it under mpirun to use "
        "several cores. The same command, typed again, continues a run.",
        epilog="Exit status: 0 complete, 2 bad input, 75 stopped and resumable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"zipper_mpi {__version__}")
    for model in MODELS:
        add_flags(parser, model.TITLE, *model.FLAGS)
    add_flags(parser, "the method", MethodFlags)
    add_flags(parser, "the job", Job)
    return parser


def _fix_order_of_sets() -> None:
    """Python chooses it as it starts, so a job with a --model starts Python again."""
    if os.environ.get("PYTHONHASHSEED", "").isdigit():
        return
    os.environ["PYTHONHASHSEED"] = "0"  # for a --command too
    has_model = any(word.partition("=")[0] in ("--model", "--mode", "--mod") for word in sys.argv)
    if has_model and not sys.flags.ignore_environment and "mpi4py.MPI" not in sys.modules:
        with suppress(OSError):
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


@signals_held()
def main(arguments: list[str] | None = None) -> int:
    if arguments is None:  # a script that passes its own may have done things that must not recur
        _fix_order_of_sets()
    stop = StopRequest()
    for library in ("OMP", "OPENBLAS", "MKL"):  # the ranks already fill the cores
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # at the default, collections slow the imports and free nothing
    atexit.register(gc.freeze)  # and so does the last one

    from .runtime.mpi.ranks import connect, launched

    size, rank = launched()
    ranks = None
    try:
        if rank and {"-h", "--help", "--version"} & set(arguments or sys.argv[1:]):
            return COMPLETE
        flags = vars(build_parser().parse_args(arguments))

        from .runtime.job.entry import run_job

        ranks = connect()
        rank = ranks.rank
        status = COMPLETE if run_job(flags, ranks, stop).complete else RESUMABLE
    except KeyboardInterrupt:
        status = RESUMABLE
    except Failure as failure:
        status = failure.status
        if rank == 0:
            print(f"error: {one_line(failure)}", file=sys.stderr, flush=True)
            if ranks is None and size > 1:
                # Copies that never joined end one by one; the launcher reports a kill if it can.
                time.sleep(1)
        elif ranks is None:
            return COMPLETE
    return ranks.leave(status) if ranks else status
