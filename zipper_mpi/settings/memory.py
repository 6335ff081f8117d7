"""Refuse work that cannot fit in memory, before it starts."""

import os
from pathlib import Path

from ..errors import require
from .cgroups import limits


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
