import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import RUN_LD, random_states, values_of, wait_for

from zipper_mpi import InputError
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.moves.state import uniforms


@pytest.fixture
def program(tmp_path):
    def write(body):
        (tmp_path / "a b.py").write_text(
            "import os, sys, time\n"
            f"print(os.getpid(), file=open({str(tmp_path / 'pids')!r}, 'a'))\n"
            "for count, line in enumerate(sys.stdin):\n"
            f"    x = sum(map(float, line.split()))\n    {body}"
        )
        return shlex.join([sys.executable, "-IS", str(tmp_path / "a b.py")])

    return write


def alive(folder):
    def runs(pid):
        try:
            return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return False

    return list(filter(runs, Path(folder, "pids").read_text().split()))


def test_long_lines_and_a_chatty_program(load, program, tmp_path):
    body = (
        "print('x' * 10**5, file=sys.stderr); print(f' {x:.16E}\\r'.replace('E', 'D'), flush=True)"
    )
    evaluator = load(command=program(body), n_random=10_000)
    states = random_states(evaluator, 3)
    assert values_of(evaluator, states) == pytest.approx(uniforms(states).sum(axis=1))
    assert len((tmp_path / "pids").read_text().split()) == 1 and evaluator.unit is None


@pytest.mark.parametrize(
    ("answer", "value"), [("  3.17-103", 3.17e-103), ("-0.25+101", -2.5e100), ("1.5d-003", 1.5e-3)]
)
def test_fortran_exponents(load, program, answer, value):
    evaluator = load(command=program(f"print({answer!r}, flush=True)"), n_random=1)
    assert values_of(evaluator, random_states(evaluator, 1)) == [value]


def test_a_program_gets_the_users_variables_and_not_the_launchers(load, program, monkeypatch):
    launchers = "PMI_FD PMI_RANK HYDI_CONTROL_FD MPI_LOCALNRANKS PMIX_NAMESPACE OMPI_MCA_ess "
    launchers += "OMPI_COMM_WORLD_SIZE SLURM_PROCID SLURM_STEP_ID SLURM_STEP_NUM_TASKS"
    users = "OMP_NUM_THREADS OMPI_MCA_btl SLURM_JOB_ID MPI_HOME"
    for name in f"{launchers} {users}".split():
        monkeypatch.setenv(name, "1")
    check = f"assert [n for n in {launchers.split() + users.split()} if n in os.environ]"
    check += f" == {users.split()}"
    evaluator = load(command=program(f"{check}; print(x, flush=True)"), n_random=1)
    assert np.isfinite(values_of(evaluator, random_states(evaluator, 1))).all()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (
            "sys.exit('no licence')",
            "ended with status 1 instead of answering, and said 'no licence'",
        ),
        ("os.kill(os.getpid(), 9)", "killed by signal 9"),
        ("time.sleep(100)", "no answer within 2 s"),
        ("print(x)", "must flush its output"),
        ("print(x, end='', flush=True)", "did not end the line"),
        ("print('W =', x, flush=True)", "printed 'W = .*not one number"),
        ("print(x, x, sep='\\n', flush=True)", "not one number"),
        ("while True: print('y', end='')", "not one number"),
        ("print('-nan(ind)', flush=True)", "returned nan"),
        ("print(x + count, flush=True)", "two results for the same line"),
    ],
)
def test_a_faulty_program_gets_one_line_and_is_ended(load, program, tmp_path, body, cause):
    with pytest.raises(InputError, match=f"^--command: .*{cause}"):
        load(command=program(body), n_random=3, max_call_time=2)
    until_the_job_ends.close()
    assert not alive(tmp_path)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"command": "./nothing; true", "n_random": 1}, "cannot start ./nothing;"),
        ({"command": "'open", "n_random": 1}, "cannot be split"),
        ({"command": " ", "n_random": 1}, "must name a program"),
        ({"command": "cat"}, "needs --n-random"),
        ({"command": "cat", "n_random": 1, "model": max}, "cannot be combined"),
    ],
)
def test_bad_flags(load, given, cause):
    with pytest.raises(InputError, match=cause):
        load(**given)


def test_a_program_that_dies_is_started_again_and_the_cause_is_kept(load, program):
    evaluator = load(command=program("assert count < 50; print(x, flush=True)"), n_random=2)
    values = values_of(evaluator, states := random_states(evaluator, 16))
    assert np.isnan(values).sum() == 1
    with pytest.raises(InputError, match="AssertionError"):
        evaluator.fail(states[np.isnan(values)][0])


def test_no_child_outlives_a_killed_run(program, tmp_path):
    command = shlex.join(["sh", "-c", program("time.sleep(100)") + "; true"])
    job = subprocess.Popen([*RUN_LD, "--command", command, "--n-random=2"], cwd=tmp_path)
    wait_for(lambda: (tmp_path / "pids").exists() and alive(tmp_path))
    os.kill(job.pid, signal.SIGKILL)
    job.wait()
    wait_for(lambda: not alive(tmp_path), timeout=20)
