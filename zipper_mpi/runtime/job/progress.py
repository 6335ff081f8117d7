"""What rank 0 tells the user during and after a run."""

import math
import os
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from zipper_mpi.engine.outlook import calls_left, reach_text, samples_of
from zipper_mpi.engine.samples import Samples
from zipper_mpi.engine.stopping import onward_reason
from zipper_mpi.engine.summary import health, ladder_text, ladder_warnings
from zipper_mpi.engine.types import Event, Run
from zipper_mpi.errors import one_line
from zipper_mpi.settings.options import Job


def _on_terminal() -> bool:
    """Whether a redrawn bar would be seen. MPICH passes it through a pipe to mpirun's terminal."""
    with suppress(OSError, IndexError):
        proxy = Path(f"/proc/{os.getppid()}/stat").read_text()
        if "(hydra_pmi_proxy)" in proxy:
            return os.readlink(f"/proc/{proxy.split()[3]}/fd/2").startswith(
                ("/dev/pts", "/dev/tty")
            )
    return sys.stderr.isatty() or "ipykernel" in sys.modules  # Jupyter redraws a line too


class Progress:
    """A bar on a terminal. Elsewhere whole lines, ever more rarely, as logs and Open MPI need."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._terminal = quiet, _on_terminal()
        self._bar: tqdm | None = None
        self._origin: tuple[float, int] | None = None
        self._began = self._printed = time.monotonic()

    def _write(self, text: str, stream: TextIO) -> None:
        with suppress(OSError):  # a closed pipe or a full log must not cost the run
            print(text, file=stream, flush=True)

    def say(self, text: str) -> None:
        if not self._quiet:
            self._write(text, sys.stdout)

    def warn(self, text: str) -> None:
        self._write(f"warning: {one_line(text)}", sys.stderr)

    def _due(self) -> bool:
        now = time.monotonic()
        if self._quiet or now - self._printed < max(5, min((now - self._began) / 5, 600)):
            return False
        self._printed = now
        return True

    def _pace(self, run: Run) -> float:
        """Calls a second, since this job's first news."""
        now = time.monotonic()
        self._origin = self._origin or (now, run.calls)
        return (run.calls - self._origin[1]) / max(now - self._origin[0], 1e-3)

    def show(self, run: Run, event: Event) -> None:
        if run.is_searching:
            self._searching(run)
        elif event == Event.JUDGED:
            self._judged(run)
        else:
            if event == Event.LADDER_STANDS:
                self._announce(samples_of(run))
            self._sampling(run)

    def _searching(self, run: Run) -> None:
        pace = self._pace(run)
        if self._due():
            left = calls_left(run) / pace if pace else math.inf
            wait = f", about {tqdm.format_interval(left)} left" if left < math.inf else ""
            self.say(f"Search: {reach_text(run)}; {pace:,.0f} calls a second{wait}")

    def _announce(self, samples: Samples) -> None:
        self.say(f"Ladder: {ladder_text(samples)}")
        for warning in ladder_warnings(samples):
            self.warn(warning)

    def _sampling(self, run: Run) -> None:
        wanted, pace = run.samples_wanted, self._pace(run)
        done = sum(min(len(rung.samples), wanted) for rung in run.ladder) // len(run.ladder)
        if self._quiet:
            return
        speed = f"{pace:,.0f} calls a second"
        if self._bar is None:
            self._first, self._since = done, time.monotonic()
            self._bar = tqdm(
                desc="Sampling", total=wanted, initial=done, ncols=110, disable=not self._terminal
            )
        if self._terminal:
            self._bar.set_postfix_str(speed, refresh=False)
            self._bar.update(done - self._bar.n)
        elif self._due() or done == wanted:
            elapsed = time.monotonic() - self._since
            line = tqdm.format_meter(
                done, wanted, elapsed, 110, "Sampling", True, postfix=speed, initial=self._first
            )
            self._write(line, sys.stderr)

    @contextmanager
    def if_slow(self, text: str) -> Iterator[None]:
        """Say this if the work takes long enough to make a user wonder."""
        timer = threading.Timer(2.0, self.say, [text])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _judged(self, run: Run) -> None:
        self.close()
        onward = "" if run.complete else f"; going on to {run.samples_wanted:,} samples"
        if reason := onward_reason(run):
            onward += f", as {reason}"
        if run.goal.error and math.isfinite(run.goal.reached):
            self.say(f"Largest error of log10 P in the tails: {run.goal.reached:.2g}{onward}")

    def conclude(self, run: Run, job: Job, reason: str) -> None:
        samples = samples_of(run)
        for warning in filter(None, [run.goal.shortfall, run.goal.growth]):
            self.warn(warning)
        if not self._quiet and (samples.rungs or samples.provisional):
            self.say("\n".join([*health(samples), f"Next: {report_command(job.output)}"]))
        if not run.complete:
            saved = f"with {samples.count:,} of {run.samples_wanted:,} samples saved"
            where = f"in the search, where {samples.reach}" if samples.reach else saved
            change = " without --overwrite" * job.overwrite
            change += " with a larger --max-calls" * (run.calls >= job.max_calls)
            self.warn(f"stopped by {reason} {where}; the same command{change} continues the run")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def report_command(output: str) -> str:
    """The command to type next, in the form that works where this one was typed."""
    script = Path(sys.argv[0])
    if script.name == "run_ld.py" and script.resolve().parent == Path.cwd():
        program, words = Path(sys.executable), ["-m", "analysis"]
    else:
        program, words = Path(sys.executable).with_name("zipper-analyze"), []
        if not program.exists():
            program = Path(program.name)
    if shutil.which(program.name) == str(program):
        program = Path(program.name)
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    name = f"./{output}" if output.startswith("-") else output
    return shlex.join([str(program), *words, "report", name, "-o", "report"])
