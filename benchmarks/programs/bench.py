"""Judge many programs in long-lived processes. `CONTRIBUTING.md` lists the settings."""

import multiprocessing
import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from .generator import Program, generate
from .judge import ERROR, Grade, Judgement, budget, trial

HANG = 180  # CPU seconds: many times a budget, even where the kernels must first be compiled
STALL = 900  # seconds by the clock, for a hang that uses no CPU
LIFETIME = 25  # programs for each process, as compiled code is never freed


def _serve(pipe: Connection, scratch: str) -> None:
    kept = os.environ.get("PROGRAMS_KEEP")
    with suppress(EOFError):
        while True:
            seed = pipe.recv()
            signal.setitimer(signal.ITIMER_PROF, HANG)  # its signal ends even compiled code
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                pipe.send(trial(generate(seed), Path(kept or folder)))


class Worker:
    """A process that judges one seed at a time, and is replaced when it dies or grows old."""

    def __init__(self, scratch: str) -> None:
        self.scratch, self.age = scratch, 0

    def give(self, seed: int) -> None:
        if not self.age:
            self.pipe, theirs = multiprocessing.Pipe()
            context = multiprocessing.get_context("spawn")
            self.process = context.Process(target=_serve, args=(theirs, self.scratch))
            self.process.start()
            theirs.close()
        self.seed, self.deadline, self.age = seed, time.monotonic() + STALL, self.age + 1
        self.pipe.send(seed)

    def take(self) -> Judgement:
        """Call it once the pipe is ready or the deadline has passed."""
        judgement, stalled = None, not self.pipe.poll()
        with suppress(EOFError, ConnectionError):
            judgement = None if stalled else self.pipe.recv()
        if judgement is None or self.age >= LIFETIME:
            self.end()
        if judgement:
            return judgement
        if stalled or self.process.exitcode == -signal.SIGPROF:
            return Judgement(Grade.BROKEN, "it hangs", seconds=0 if stalled else HANG)
        return Judgement(Grade.BROKEN, f"the process died with status {self.process.exitcode}")

    def end(self) -> None:
        if self.age:
            self.pipe.close()
            self.process.join(1)
            self.process.kill()
            self.process.join()
        self.age = 0


def judged(seeds: list[int], processes: int) -> Iterator[tuple[int, Judgement]]:
    """Each seed with its judgement, as they end."""
    with tempfile.TemporaryDirectory() as scratch:
        workers, waiting = [Worker(scratch) for _ in range(processes)], seeds[::-1]
        busy: list[Worker] = []
        try:
            while waiting or busy:
                for worker in workers:
                    if waiting and worker not in busy:
                        worker.give(waiting.pop())
                        busy.append(worker)
                ready = wait([worker.pipe for worker in busy], timeout=10)
                for worker in list(busy):
                    if worker.pipe in ready or time.monotonic() > worker.deadline:
                        busy.remove(worker)
                        yield worker.seed, worker.take()
        finally:
            for worker in workers:
                worker.end()


def _share(covered: int, trusted: int) -> str:
    return f"{covered / trusted:.0%}" if trusted else "-"


def _line(program: Program, one: Judgement) -> str:
    text = (
        f"{program.seed} {one.grade.value:7} {one.seconds:5.1f} s  depth {program.depth:2} "
        f"{program.side:4} {program.draws:4} draws  {one.trusted:3} rows, "
        f"{_share(one.covered, one.trusted):>4} covered  {'plain ' * (not one.compiled)}"
        + " ".join(program.tags)
    )
    return " | ".join(filter(None, [text, one.reason[:300], one.warning[:200]]))


def _summarise(results: dict[int, Judgement]) -> None:
    all_of = list(results.values())
    grades = Counter(one.grade for one in all_of)
    print(f"{len(all_of)} programs:", ", ".join(f"{grades[g]} {g.value}" for g in Grade))
    warned = sum(one.grade is Grade.RIGHT and bool(one.warning) for one in all_of)
    share = _share(sum(one.covered for one in all_of), sum(one.trusted for one in all_of))
    print(f"{warned} of the right ones warn; one error covers {share} of the trusted rows")
    print(f"{sum(one.seconds for one in all_of):.0f} CPU seconds")
    failed = sorted(s for s, one in results.items() if one.grade in (Grade.WRONG, Grade.BROKEN))
    if failed:
        print(f"To repeat the wrong and broken ones: PROGRAMS_SEEDS={','.join(map(str, failed))}")


def main() -> None:
    setting = os.environ.get
    if listed := setting("PROGRAMS_SEEDS"):
        seeds = [int(seed) for seed in listed.split(",")]
    else:
        first = int(setting("PROGRAMS_FIRST") or random.randrange(10**8))
        seeds = list(range(first, first + int(setting("PROGRAMS_COUNT") or 500)))
        print(f"{len(seeds)} programs from PROGRAMS_FIRST={first}", flush=True)
    if kept := setting("PROGRAMS_KEEP"):
        Path(kept).mkdir(parents=True, exist_ok=True)
        for program in map(generate, seeds):
            (model := Path(kept, f"program_{program.seed}.py")).write_text(program.source)
            print(
                f"zipper-ld --model {model} --depth {program.depth} --side {program.side} "
                f"--error {ERROR} --max-calls {budget(program)} --seed {program.seed}"
            )
    results = {}
    if processes := int(setting("PROGRAMS_WORKERS") or len(os.sched_getaffinity(0))):
        for seed, results[seed] in judged(seeds, processes):
            print(_line(generate(seed), results[seed]), flush=True)
        _summarise(results)
