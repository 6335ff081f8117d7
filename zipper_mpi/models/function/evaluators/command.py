"""The evaluator of a program in any language, which answers a line of numbers with W."""

import os
import re
import select
import subprocess
import time
from contextlib import suppress
from typing import NoReturn

import numpy as np

from zipper_mpi.text.lines import to_number

from ..evaluator import Evaluator
from ..failures import CannotStart, FailedCall, TooSlow, Unusable, as_line, too_slow
from ..lifetime import until_the_job_ends

GRACE = 1.0  # seconds for a program to end by itself, once its input is closed
LONGEST_ANSWER = 10_000  # bytes
# This waits for the end of a pipe that only we hold, which comes even if we are killed. It then
# kills the program's process group, so also what a wrapper script has started.
_KEEPER = 'trap "" HUP INT TERM USR1; read line; kill -s KILL -- "-$0"'
# The variables by which a launcher tells a process that it is a rank, and how to reach the others.
# The user's own settings stay, such as Open MPI's transports and what describes the SLURM job.
_OF_THE_LAUNCHER = re.compile(
    r"PMI_|PMIX_(?!MCA_)"
    r"|HYDI_|MPI_LOCAL|MPIRUN_|MV2_COMM_WORLD_"  # MPICH and its relatives
    r"|OMPI_(?!ALLOW_RUN_AS_ROOT|MCA_(btl|mtl|pml|osc|coll|opal))|ORTE_|PRTE_(?!MCA_)"  # Open MPI
    r"|SLURM_(STEP|PMI|SRUN_|PROCID|LOCALID|GTIDS|TASK_PID)"
    r"|PALS_|ALPS_APP_"  # Cray
)


def environment_without_mpi() -> dict[str, str]:
    """For a child process. If that uses MPI, it would otherwise take itself for this rank."""
    return {name: text for name, text in os.environ.items() if not _OF_THE_LAUNCHER.match(name)}


class Ended(Exception):
    """The program ended instead of answering."""


class Child:
    """A program that answers lines, as a child process that cannot outlive this one."""

    def __init__(self, words: list[str], seconds: float) -> None:
        pipe, self._seconds = subprocess.PIPE, seconds
        try:
            # In a session of its own it misses Ctrl-C, and serves until the checkpoint is written.
            self._process = subprocess.Popen(
                words,
                bufsize=0,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                env=environment_without_mpi(),
                start_new_session=True,
            )
        except OSError as error:
            raise CannotStart(f"--command: cannot start {words[0]}: {error.strerror}") from None
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, str(self._process.pid)],
            stdin=pipe,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self._pipes = self._process.stdin, self._process.stdout, self._process.stderr
        self._input, self._output, self._errors = (pipe.fileno() for pipe in self._pipes)
        os.set_blocking(self._input, False)
        self._poll = select.poll()
        for source in (self._output, self._errors):
            self._poll.register(source, select.POLLIN)
        self._complaint = b""  # the end of its standard error

    def answer(self, line: bytes) -> bytes:
        """After an exception, it is of no more use."""
        answer = self._exchange(line, self._seconds)
        if answer is None:
            self._pipes[0].close()
            with suppress(Ended):
                if self._exchange(b"", GRACE):
                    raise Unusable(
                        "answers only when its input ends; it must flush its output after each "
                        "line, as with fflush(stdout) in C"
                    )
            raise TooSlow(f"{too_slow(self._seconds)}, unless it waits for over --n-random numbers")
        return answer

    def _exchange(self, line: bytes, seconds: float) -> bytes | None:
        """Write, and read up to the end of a line. None if the time runs out."""
        unsent, answer, left = self._send(memoryview(line)), b"", seconds
        while b"\n" not in answer and len(answer) < LONGEST_ANSWER or unsent and not answer:
            if left <= 0:
                if answer:
                    raise Unusable(f"printed {answer[:60]!r} and did not end the line")
                return None
            if unsent:
                self._poll.register(self._input, select.POLLOUT)
            began = time.monotonic()
            ready = dict(self._poll.poll(1000 * min(left, 1)))
            left -= min(time.monotonic() - began, 1)  # the job may have been suspended
            if unsent:
                self._poll.unregister(self._input)
                unsent = self._send(unsent)
            if self._errors in ready:
                self._read_errors()
            if self._output in ready:
                if not (more := os.read(self._output, LONGEST_ANSWER)):
                    raise Ended(self._last_words())
                answer += more
        if unsent:
            raise Unusable(f"printed {answer[:60]!r} before it had read its line; check --n-random")
        return answer

    def _send(self, text: memoryview) -> memoryview:
        """Returns what did not fit into the pipe."""
        try:
            return text[os.write(self._input, text) :] if text else text
        except BlockingIOError:
            return text
        except BrokenPipeError:
            raise Ended(self._last_words()) from None

    def _read_errors(self) -> None:
        if text := os.read(self._errors, 2**16):
            self._complaint = (self._complaint + text)[-1000:]
        else:
            self._poll.unregister(self._errors)

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE)
        if self._errors in dict(self._poll.poll(0)):
            self._read_errors()
        status = self._process.returncode
        how = "closed its input or output" if status is None else f"ended with status {status}"
        how = f"was killed by signal {-status}" if status and status < 0 else how
        said = self._complaint.decode(errors="replace").strip().rpartition("\n")[2][-200:]
        return f"{how} instead of answering" + f", and said {said!r}" * bool(said)

    def close(self, grace: float = GRACE) -> None:
        self._pipes[0].close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        self._keeper.communicate()
        self._process.kill()
        self._process.wait()
        for pipe in self._pipes:
            pipe.close()


class CommandEvaluator(Evaluator):
    NAME = "--command: the program"
    NOT_REPEATABLE = (
        f"{NAME} gave two results for the same line; it must take all its randomness from the "
        "line, read exactly --n-random numbers, and print one line for them"
    )

    def __init__(self, words: list[str], size: int, unit: float | None, seconds: float) -> None:
        self.size, self.unit, self.guesses_unit = size, unit, unit is None
        self._words, self._seconds = words, seconds
        self._child: Child | None = None
        self._causes: dict[bytes, BaseException] = {}  # of the latest failures, by input
        until_the_job_ends.callback(self.close)

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child = None

    def _ask(self, xi: np.ndarray) -> float:
        child = self._child = self._child or Child(self._words, self._seconds)
        try:
            answer = child.answer(as_line(xi)).decode(errors="replace").strip()
            value = to_number(re.sub(r"(?i)(?<=nan)\(\w*\)$", "", answer))  # C may print nan(ind)
            if value is None:
                raise Unusable(f"printed {answer[:60]!r}, which is not one number")
            return value
        except BaseException as error:
            child.close(grace=0)  # the next call starts it again
            self._child = None
            self._causes = dict([*self._causes.items(), (xi.tobytes(), error)][-self.batch :])
            raise

    def call(self, state: np.ndarray) -> float:
        try:
            return self._ask(state[-self.size :])
        except Ended:
            if not self.rejects_failures:
                raise
        return self._ask(state[-self.size :])  # a kill from outside must not pass for a rejection

    def failure(self, state: np.ndarray, cause: BaseException | float) -> FailedCall:
        failure = super().failure(state, Unusable(cause) if isinstance(cause, Ended) else cause)
        failure.of_a_command = True
        return failure

    def fail(self, state: np.ndarray) -> NoReturn:
        """A program that is started again may not fail again, and a hang would take long."""
        if cause := self._causes.get(state[-self.size :].tobytes()):
            raise self.failure(state, cause)
        super().fail(state)
