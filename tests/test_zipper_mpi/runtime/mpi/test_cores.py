"""Which ranks get a core, and the limits of control groups."""

import os

import pytest

from zipper_mpi.runtime.mpi.cores import Place, Seating, choose_workers, quotas_under
from zipper_mpi.settings.memory import available_under

MANY = frozenset(range(64))


@pytest.mark.parametrize(
    ("places", "workers"),
    [
        ([Place("a", frozenset({0, 1}))] * 5, [0, 1]),
        ([Place("a", frozenset({core})) for core in range(90)], list(range(90))),
        ([Place("a", frozenset({core})) for core in (0, 0, 1, 1)], [0, 2]),
        ([Place("a", frozenset({0, 1})), Place("a", frozenset({0}))], [0, 1]),
        ([Place(node, frozenset({0})) for node in "aabb"], [0, 2]),
        ([Place("a", MANY, ((1, 3),))] * 8, [0, 1, 2]),
        ([Place("a", MANY, ((group, 1),)) for group in range(3)], [0, 1, 2]),
        ([Place(node, MANY, ((1, 1),)) for node in "aabb"], [0, 2]),
    ],
)
def test_cores_are_counted_with_pinning_nodes_and_quotas(places, workers):
    assert choose_workers(places) == workers


@pytest.mark.parametrize(
    ("place", "remedy"),
    [
        (Place("b", frozenset({0})), "share 1); start fewer ranks"),
        (Place("b", frozenset({0}), binding="unbind them"), "unbind them, or start fewer"),
        (Place("b", MANY, ((1, 1),), "unbind them"), "raise the CPU limit"),
    ],
)
def test_the_warning_names_the_node_and_the_remedy(place, remedy):
    places = [Place("a", MANY), Place("a", MANY), place, place, place]
    seating = Seating(places, choose_workers(places))
    assert seating.summary() == "3 ranks on 2 nodes"
    assert all(words in seating.warning() for words in ("2 of the 5", "on b, 3 ranks", remedy))
    assert not Seating(places, list(range(5))).warning()


def written(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_quotas_of_both_versions_of_control_groups(tmp_path):
    files = {
        "proc/self/cgroup": "0::/job/task\n3:cpu,cpuacct:/old\n2:memory:/old\n",
        "sys/fs/cgroup/job/task/cpu.max": "max 100000",
        "sys/fs/cgroup/job/cpu.max": "250000 100000",
        "sys/fs/cgroup/cpu,cpuacct/old/cpu.cfs_quota_us": "200000",
        "sys/fs/cgroup/cpu,cpuacct/old/cpu.cfs_period_us": "100000",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
    }
    assert [most for _, most in quotas_under(written(tmp_path, files))] == [3, 2]


def test_containers_share_a_quota_only_if_they_are_one(tmp_path):
    files = {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "100000 100000"}
    one, other = (Place("a", MANY, quotas_under(written(tmp_path / c, files))) for c in "xy")
    assert choose_workers([one, one, other]) == [0, 2]


@pytest.mark.parametrize(
    ("line", "file", "text", "limit"),
    [
        ("0::/job/task", "job/memory.max", "5000\n", 5000),
        ("0::/job", "job/memory.max", "max\n", None),
        ("4:memory:/job/task\n0::/", "memory/job/memory.limit_in_bytes", "6000\n", 6000),
        ("4:memory:/docker/3f", "memory/memory.limit_in_bytes", "7000\n", 7000),
        ("4:memory:/", "memory/memory.limit_in_bytes", "9223372036854771712\n", None),
    ],
)
def test_memory_limits_of_both_versions(tmp_path, line, file, text, limit):
    written(tmp_path, {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": text})
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert available_under(tmp_path) == (limit or machine)
