"""The command line of the sampler: `python run_ld.py`, or `zipper-ld`."""

import gc
import os
import sys
import time

from . import __version__
from .arguments import Parser, add_numbers, add_zipper_flags
from .errors import COMPLETE, RESUMABLE, Failure, one_line
from .stopping import StopRequest, signals_held


def build_parser() -> Parser:
    parser = Parser(
        description="Sample a work distribution far into its tails. Run it under mpirun to use "
        "several cores. The same command, typed again, continues a run.",
        epilog="Exit status: 0 complete, 2 bad input, 75 stopped and resumable, 1 anything else.",
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="the run file (run.h5)")
    parser.add_argument("--model", metavar="FILE.py", help="your own model, in place of the zipper")
    parser.add_argument("--version", action="version", version=f"zipper_mpi {__version__}")
    add_zipper_flags(parser)
    group = parser.add_argument_group("the sampling")
    add_numbers(
        group,
        [
            ("--depth", "D", "reach 10^-D on both sides, or 'full' for the whole support (200)"),
            ("--rungs", "R", "values of theta (90, or the rank count, or what the depth needs)"),
            ("--samples", "S", "samples of each rung, in total (40000)"),
            ("--seed", "SEED", "of all random numbers (fresh, printed and stored)"),
        ],
    )
    group.add_argument("--theta-file", metavar="FILE", help="your own ladder; inf is unbiased")
    group.add_argument("--kernel", metavar="{jump,paper}", help="the Markov chain (jump)")
    group = parser.add_argument_group("the job")
    add_numbers(
        group,
        [
            ("--max-time", "TIME", "stop cleanly after this long: seconds or H:MM:SS"),
            ("--checkpoint-every", "SECONDS", "time between checkpoints (60)"),
        ],
    )
    group.add_argument("--overwrite", action="store_true", help="replace an existing file")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


@signals_held()
def main(arguments: list[str] | None = None) -> int:
    stop = StopRequest()
    for library in ("OMP", "OPENBLAS", "MKL"):  # the ranks already fill the cores
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # at the default, collections slow the imports and free nothing

    from .ranks import connect, launched

    size, rank = launched()
    ranks = None
    try:
        if rank and {"-h", "--help", "--version"} & set(arguments or sys.argv[1:]):
            return COMPLETE
        flags = vars(build_parser().parse_args(arguments))

        from .job import run_job
        from .options import Options

        ranks = connect()
        rank = ranks.rank
        status = COMPLETE if run_job(Options(**flags), ranks, stop).complete else RESUMABLE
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
