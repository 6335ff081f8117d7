import os
import signal

import pytest

from analysis import cores

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(autouse=True, params=[signal.SIG_DFL, signal.SIG_IGN], ids=["", "SIGCHLD ignored"])
def children(request):
    before = signal.signal(signal.SIGCHLD, request.param)
    yield
    signal.signal(signal.SIGCHLD, before)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_every_task_runs_once(tmp_path, monkeypatch, count):
    def task():
        with open(tmp_path / "log", "a") as file:
            print(os.getpid(), file=file)

    monkeypatch.setattr(cores, "_usable_cores", lambda: count)
    cores.run_side_by_side([task] * 5)
    lines = (tmp_path / "log").read_text().split()
    assert len(lines) == 5 and len(set(lines)) == min(count, 5)


def test_a_childs_error_is_raised_in_the_parent(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_usable_cores", lambda: 2)
    with pytest.raises(FileNotFoundError):
        cores.run_side_by_side([list, (tmp_path / "no/such").touch])


@pytest.mark.parametrize("count", [1, 2])
def test_a_value_comes_back_from_the_child(monkeypatch, count):
    monkeypatch.setattr(cores, "_usable_cores", lambda: count)
    seen = []
    pid = cores.computed_beside(lambda: seen.append(os.getpid()), os.getpid)
    assert seen == [os.getpid()] and (pid != os.getpid()) == (count == 2)
