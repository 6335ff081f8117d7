"""The only importer of mpi4py. A process that no launcher started never loads it."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from zipper_mpi.errors import InputError, one_line

from .cores import Seating, place_of_this_rank
from .lifelines import Lifelines

# (size, rank) as launchers tell their processes. SLURM_NTASKS is not among them: serial commands
# in a batch script see it too.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]
_OTHER_SIGNS = ("PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")
ORDER, REPLY, _SWAP, _ALARM, _LAST_WORDS = 1, 2, 3, 4, 5  # tags


def launched() -> tuple[int, int]:
    """The number of processes and this one's rank, according to the launcher."""
    for names in _LAUNCHERS:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdigit():
            return int(size), int(rank) if rank.isdigit() else 0
    return 1, 0


def connect() -> "Ranks":
    """Join the other ranks, if there are any. A launcher that MPI cannot use is refused."""
    size = launched()[0]
    signs = any(name in os.environ for name in _OTHER_SIGNS) or "mpi4py.MPI" in sys.modules
    if size == 1 and not signs:
        return Ranks(None)
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if size == 1:
            return Ranks(None)
        raise InputError(
            f"started as {size} ranks, but no MPI library loads ({one_line(error)[:60]}); "
            "load your site's MPI module, or install the mpich extra"
        ) from None
    vendor = MPI.get_vendor()[0]
    mismatch = InputError(
        f"the launcher started {size} copies that cannot reach each other through {vendor}; "
        "use that library's own mpirun, or srun with a matching --mpi (one copy: mpirun -n 1)"
    )
    if not MPI.Is_initialized():
        # A foreign launcher can crash MPI_Init itself, so the plain cases are refused first.
        by_open_mpi, by_hydra = (
            "OMPI_COMM_WORLD_SIZE" in os.environ,
            "MPI_LOCALNRANKS" in os.environ,
        )
        if size > 1 and (by_hydra if vendor == "Open MPI" else by_open_mpi):
            raise mismatch
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if size > 1 and MPI.COMM_WORLD.size == 1:
        raise mismatch
    return Ranks(MPI if MPI.COMM_WORLD.size > 1 else None)


def _wait_until(
    ready: Callable[[], object], nap: float = 0.0, idle: Callable[[], None] = lambda: None
) -> None:
    """Poll, ever less often. MPI's own waits spin, which starves ranks that share a core."""
    began = time.monotonic()
    while not ready():
        waited = time.monotonic() - began
        if nap:
            time.sleep(nap)
        elif waited < 0.0005:
            os.sched_yield()
        else:
            idle()
            time.sleep(min(waited / 16, 0.02))


class Exchange:
    """Trades boxes[side, 0] for the neighbour's boxes[side, 1], while the rank goes on working."""

    def __init__(
        self, mpi: Any, below: list[Any], above: list[Any], idle: Callable[[], None]
    ) -> None:
        self._mpi, self._idle, self._choices = mpi, idle, [[], above, below, below + above]

    def start(self, down: bool, up: bool) -> None:
        self._requests = self._choices[2 * down + up]
        self._mpi.Prequest.Startall(self._requests)

    def finish(self) -> None:
        if not self._mpi.Request.Testall(self._requests):
            _wait_until(lambda: self._mpi.Request.Testall(self._requests), idle=self._idle)


class Ranks:
    """Messages between the ranks: objects as orders and replies, and buffers between neighbours.

    After `employ`, `rank` and `size` count only the ranks that work, and the others have rank -1.
    """

    on_last_words: Callable[[Any], None]  # what rank 0 does with those of another rank

    def __init__(self, mpi: Any) -> None:
        self._mpi, self.rank, self.size = mpi, 0, 1
        if mpi:
            from mpi4py.util import pkl5  # lifts the 2 GiB limit on a message

            # A communicator of our own keeps these messages apart from a calling script's.
            world, request = mpi.COMM_WORLD.Idup()
            _wait_until(request.Test)
            self._world = pkl5.Intracomm(world)
            self.rank, self.size = world.rank, world.size
        self.launched, self._is_first = self.size, self.rank == 0
        self._addresses = list(range(self.size))
        self.seating, self.lifelines = Seating([place_of_this_rank()], [0]), Lifelines()

    def employ(self, seating: Seating) -> None:
        """From now on the workers are numbered first, and the sleepers after them."""
        self.seating, workers = seating, seating.workers
        self.rank, self.size = (
            workers.index(self.rank) if self.rank in workers else -1,
            len(workers),
        )
        self._addresses = workers + sorted(set(self._addresses) - set(workers))

    def send(self, messages: dict[int, object], tag: int = ORDER) -> None:
        """Send each rank its message, and wait until all are on their way."""
        sent = [self._world.isend(what, self._addresses[to], tag) for to, what in messages.items()]
        for request in sent:
            _wait_until(lambda request=request: request.test()[0])  # type: ignore[misc]

    def reply_of(self, rank: int) -> Any:
        _wait_until(lambda: self._world.iprobe(self._addresses[rank], REPLY), idle=self._listen)
        return self._world.recv(source=self._addresses[rank], tag=REPLY)

    def send_last_words(self, words: object) -> None:
        """From a rank that will never answer again. Rank 0 gets them when it next has to wait."""
        self.send({0: words}, _LAST_WORDS)

    def _listen(self) -> None:
        if self._world.iprobe(tag=_LAST_WORDS):
            self.on_last_words(self._world.recv(tag=_LAST_WORDS))

    def next_order(self) -> Any:
        _wait_until(lambda: self._world.iprobe(tag=ORDER))
        return self._world.recv(tag=ORDER)

    def sleep(self, reason: Callable[[], str]) -> None:
        """Until an order comes. A reason to stop, as from a signal to this rank, goes to rank 0."""
        _wait_until(lambda: self._world.iprobe(tag=ORDER) or reason(), nap=0.1)
        if reason():
            self.send({0: reason()}, _ALARM)
        _wait_until(lambda: self._world.iprobe(tag=ORDER), nap=0.1)

    def alarm(self) -> str:
        """On rank 0: a sleeper's reason to stop, or ""."""
        reason = ""
        while self.launched > self.size and self._world.iprobe(tag=_ALARM):
            reason = self._world.recv(tag=_ALARM)
        return reason

    @contextmanager
    def exchanger(self, below: bool, above: bool, boxes: np.ndarray) -> Iterator[Exchange]:
        sides = [
            [
                self._world.Recv_init(inbox, self._addresses[self.rank + offset], _SWAP),
                self._world.Send_init(outbox, self._addresses[self.rank + offset], _SWAP),
            ]
            if exists
            else []
            for exists, offset, (outbox, inbox) in zip((below, above), (-1, 1), boxes, strict=True)
        ]
        yield Exchange(self._mpi, sides[0], sides[1], self._listen)
        for request in sides[0] + sides[1]:
            request.Free()

    def close(self) -> None:
        if self._mpi:
            self.alarm()
            self.lifelines.close()
            self._world.Free()

    def leave(self, status: int) -> int:
        """End a command line's job, and return this rank's exit status: 0 on all but rank 0.

        `srun -K` kills all other ranks once one exits with a status, and then reports that kill,
        so rank 0 lets them go first. They must exit in the ordinary way: MPICH takes its leave
        of the launcher in an exit handler.
        """
        if self._mpi:
            self._mpi.Finalize()
            if not self._is_first:
                return 0
            if status and "SLURM_JOB_ID" in os.environ:
                time.sleep(3)
        return status

    def abort(self, status: int) -> None:
        """End every rank at once: they would otherwise wait for this one for ever."""
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher needs a moment to forward the last words
        self._mpi.COMM_WORLD.Abort(status)
