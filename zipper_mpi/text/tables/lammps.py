"""The thermodynamic output in a LAMMPS log."""

import re

from zipper_mpi.errors import require
from zipper_mpi.text.decoding import PathLike

_LOG = re.compile(r"^(?:LAMMPS \(|Per MPI rank memory|Loop time of )", re.M)
_BEFORE_HEADER = ("Per MPI rank memory", "Memory usage per processor")
_CHANGE = re.compile(
    r"\s*(?:(?:un)?fix|velocity|minimize|Minimization|reset_timestep|change_box|set|variable"
    r"|\w+_(?:coeff|style))\b"
)


def is_log(text: str) -> bool:
    return bool(_LOG.search(text[:20_000]) or _LOG.search(text[-20_000:]))


def thermo_table(path: PathLike, text: str) -> tuple[str, str]:
    """The text with all but the last table blanked, so that lines keep their numbers; and a note.

    Earlier tables join it only if the log shows no change between: they may be of another theta.
    """
    lines = text.split("\n")
    kept: list[int] = []
    inside, changed, rows = False, False, 0
    for i, line in enumerate(lines):
        if line.split()[:1] == ["Step"] or (i and lines[i - 1].startswith(_BEFORE_HEADER)):
            if changed or not kept or line.split() != lines[kept[0]].split():
                kept = [i]
            inside, changed = True, False
        elif line.startswith(("Loop time of", "ERROR")):
            inside = False
        elif not inside:
            changed = changed or bool(_CHANGE.match(line))
        elif re.match(r"\s*[-\d][^A-DF-Z:]*$", line):  # warnings come between the rows
            kept.append(i)
            rows += 1
    require(
        len(kept) > 1 and "TotEng   =" not in text,
        f"{path} is a LAMMPS log that does not end with a table; cut out the rows that you want",
    )
    note = f"{path} is a LAMMPS log; the table in lines {kept[0] + 1} to {kept[-1] + 1} is read"
    if earlier := rows - len(kept) + 1:
        note += f", and {earlier:,} rows of earlier runs with other settings are left out"
    wanted = set(kept)
    return "\n".join(line if i in wanted else "" for i, line in enumerate(lines)), note
