"""Which ranks work, where there are more of them than cores."""

import math
import os
import socket
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from zipper_mpi.settings.memory import limits


class Place(NamedTuple):
    """Where a rank runs."""

    node: str
    cores: frozenset[int]  # on which it may run
    quotas: tuple[tuple[int, int], ...] = ()  # each control group that limits it, and to how many
    binding: str = ""  # how to lift it, if the launcher has bound the rank to a part of the node


def place_of_this_rank() -> Place:
    every = range(os.cpu_count() or 1)
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else every
    binding = _how_to_unbind() if len(cores) < len(every) else ""
    return Place(socket.gethostname(), frozenset(cores), quotas_under(Path("/")), binding)


def _how_to_unbind() -> str:
    if "MPI_LOCALNRANKS" in os.environ and os.environ.get("SLURM_CPU_BIND_LIST"):
        # MPICH's mpirun starts one task a node through srun, and the ranks inherit its binding.
        return "export HYDRA_LAUNCHER_EXTRA_ARGS=--cpu-bind=none before mpirun"
    return "lift the ranks' binding to cores (mpirun --bind-to none, srun --cpu-bind=none)"


def quotas_under(root: Path) -> tuple[tuple[int, int], ...]:
    """A group is known by its inode, as every container calls its own group "/"."""
    groups = limits("cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",), root)
    return tuple(
        (folder.stat().st_ino, math.ceil(quota / period)) for folder, (quota, period) in groups
    )


def choose_workers(places: list[Place]) -> list[int]:
    """The ranks that get a core of their own. Rank 0 is always one."""
    holders: dict[tuple[str, int], int] = {}
    in_group: Counter[tuple[str, int]] = Counter()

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
    for rank, (node, _, quotas, _) in enumerate(places):
        if all(in_group[node, group] < most for group, most in quotas) and seat(rank, set()):
            workers.append(rank)
            in_group.update((node, group) for group, _ in quotas)
    return workers


class Seating(NamedTuple):
    """The place of every launched rank, and the ranks that work."""

    places: list[Place]
    workers: list[int]

    def summary(self) -> str:
        ranks, nodes = len(self.workers), len({self.places[rank].node for rank in self.workers})
        return f"{ranks} rank{'s' * (ranks > 1)} on {nodes} node{'s' * (nodes > 1)}"

    def warning(self) -> str:
        """Why some ranks sleep and what to do about it, or ""."""
        sleepers = sorted(set(range(len(self.places))) - set(self.workers))
        if not sleepers:
            return ""
        node, cores, quotas, binding = self.places[sleepers[0]]
        here = [rank for rank, place in enumerate(self.places) if place.node == node]
        remedy = binding
        if any(most < len(cores) for _, most in quotas):
            remedy = "raise the CPU limit of their container or control group"
        return (
            f"{len(sleepers)} of the {len(self.places)} ranks sleep, as they have no core of their "
            f"own (on {node}, {len(here)} ranks share {len(set(here) - set(sleepers))}); "
            f"{remedy and f'{remedy}, or '}start fewer ranks; --all-ranks makes them take turns"
        )
