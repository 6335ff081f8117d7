"""Which ranks work, where there are more of them than cores."""

import math
import os
import socket
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Place(NamedTuple):
    """Where a rank runs."""

    node: str
    cores: frozenset[int]  # on which it may run
    quotas: tuple[tuple[str, int], ...] = ()  # each control group that limits it, and to how many


def place_of_this_rank() -> Place:
    pinned = hasattr(os, "sched_getaffinity")
    cores = os.sched_getaffinity(0) if pinned else range(os.cpu_count() or 1)
    return Place(socket.gethostname(), frozenset(cores), quotas_under(Path("/")))


def quotas_under(root: Path) -> tuple[tuple[str, int], ...]:
    quotas, lines = [], []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # v1, v2
        for group in (Path(path), *Path(path).parents):
            folder = root / f"sys/fs/cgroup/{controllers}{group}"
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas += [(str(group), math.ceil(quota / period))] * (quota > 0)
    return tuple(quotas)


def choose_workers(places: list[Place]) -> list[int]:
    """The ranks that get a core of their own. Rank 0 is always one."""
    holders: dict[tuple[str, int], int] = {}
    in_group: Counter[tuple[str, str]] = Counter()

    def seat(rank: int, tried: set[int]) -> bool:
        """Take a free core, or one whose holder can move to another."""
        node, cores = places[rank].node, sorted(places[rank].cores - tried)
        free = [core for core in cores if (node, core) not in holders]
        tried.update(cores)
        for core in free or cores:
            if free or seat(holders[node, core], tried):
                holders[node, core] = rank
                return True
        return False

    workers = []
    for rank, (node, _, quotas) in enumerate(places):
        if all(in_group[node, group] < most for group, most in quotas) and seat(rank, set()):
            workers.append(rank)
            in_group.update((node, group) for group, _ in quotas)
    return workers
