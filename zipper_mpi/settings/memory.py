"""Refuse work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import require


def _available() -> int:
    """The machine's memory, or the smallest limit of this process's control groups."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::")[1].split()[0])
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup{folder}/memory.max").read_text()))
    return min(limits)


def require_memory(needed: float, cause: str) -> None:
    available = _available()
    require(
        needed <= available,
        f"{cause} would need about {needed / 1e9:,.1f} GB of memory, and "
        f"{available / 1e9:,.1f} GB is available",
    )
