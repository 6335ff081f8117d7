"""The limits that the machine sets, so that work too large for its memory is refused at once.

SLURM and containers limit a process's memory and cores through Linux's control groups.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import require


def available_under(root: Path) -> int:
    """The machine's memory, or the smallest limit of this process's control groups."""
    groups = limits("memory", ("memory.limit_in_bytes",), ("memory.max",), root)
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([machine, *(numbers[0] for _, numbers in groups)])


def require_memory(needed: float, cause: str) -> None:
    available = available_under(Path("/"))
    require(
        needed <= available,
        f"{cause} would need about {needed / 1e9:,.1f} GB of memory, and "
        f"{available / 1e9:,.1f} GB is available",
    )


def limits(
    controller: str, v1: tuple[str, ...], v2: tuple[str, ...], root: Path
) -> Iterator[tuple[Path, list[int]]]:
    """Each group above this process that sets a limit: its folder, and the numbers in its files.

    `v1` and `v2` name those files in the two versions of control groups.
    """
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        for group in (Path(path), *Path(path).parents):
            folder = root / f"sys/fs/cgroup/{controllers}{group}"
            try:
                text = " ".join((folder / name).read_text() for name in (v1 if controllers else v2))
                numbers = list(map(int, text.split()))
            except (OSError, ValueError):  # no such group in a container's view, or "max"
                continue
            if numbers and min(numbers) > 0:
                yield folder, numbers
