"""The command line of `hairpin`. This module is light, so that --help is quick."""

import sys
from collections.abc import Callable

from zipper_mpi.errors import require
from zipper_mpi.settings.parser import Parser, add_flags


def add_command(command: Callable[..., Parser]) -> None:
    from zipper_mpi.models.hairpin.flags import Conditions, Pulling  # only now, as it loads numpy

    parser = command("hairpin", _hairpin, "a hairpin's F_1/2, landscape and stretching", "hairpin")
    add_flags(parser, "the molecule", Conditions)
    add_flags(parser, "the pull, for the force-extension curve and Delta F", Pulling)


def _hairpin(output: str, hairpin: str | None = None, **flags: float | str) -> None:
    require(hairpin is not None, "--hairpin is missing: give the whole strand from 5' to 3'")

    from .hairpin import hairpin_equilibrium

    summary = hairpin_equilibrium(hairpin or "", output, **flags)
    start, end = (summary["parameters"][name] for name in ("f_start", "f_end"))
    print(summary["molecule"].replace("°", "").replace("×", "x"))  # a terminal may take only ASCII
    print(summary["parameters"]["hairpin"], summary["structure"], sep="\n")
    print(f"F_1/2: {summary['f_half_pn']:.2f} pN")
    print(f"Delta x at F_1/2: {summary['delta_x_nm']:.2f} nm")
    print(f"Delta G without force: {summary['delta_g_kt']:.2f} kT")
    print(f"Delta F from {start:g} to {end:g} pN: {summary['delta_f_kt']:.3f} kT")
    if rate := summary["attempt_rate"]:
        print(f"Lifetime at F_1/2: {summary['lifetime_s']:.3g} s, at {rate:.3g} attempts a second")
    for note in summary["notes"]:
        print(f"note: {note}")
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"The plots are in {output}")
