"""The only importer of mpi4py. A process that no launcher started never loads it."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError, one_line

# (size, rank) as launchers tell their processes. SLURM_NTASKS is not among them: serial commands
# in a batch script see it too.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]
_OTHER_SIGNS = ("PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")
_ORDER, _SWAP = 1, 2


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


def _wait_until(ready: Callable[[], object]) -> None:
    """Poll, ever less often. MPI's own waits spin, which starves ranks that share a core."""
    began = time.monotonic()
    while not ready():
        waited = time.monotonic() - began
        if waited < 0.002:
            os.sched_yield()
        else:
            time.sleep(min(waited / 50, 0.02))


class Ranks:
    """Messages between the ranks: objects to and from rank 0, and buffers between neighbours."""

    def __init__(self, mpi: Any) -> None:
        self._mpi, self.rank, self.size = mpi, 0, 1
        if mpi:
            from mpi4py.util import pkl5  # lifts the 2 GiB limit on a message

            # A communicator of our own keeps these messages apart from a calling script's.
            self._world = pkl5.Intracomm(mpi.COMM_WORLD.Dup())
            self.rank, self.size = self._world.rank, self._world.size

    def send(self, messages: dict[int, object]) -> None:
        """Send each rank its message, and wait until all are on their way."""
        for request in [self._world.isend(what, to, _ORDER) for to, what in messages.items()]:
            _wait_until(lambda request=request: request.test()[0])  # type: ignore[misc]

    def receive(self, source: int) -> Any:
        _wait_until(lambda: self._world.iprobe(source, _ORDER))
        return self._world.recv(source=source, tag=_ORDER)

    @contextmanager
    def exchanger(
        self, below: bool, above: bool, boxes: np.ndarray
    ) -> Iterator[Callable[[bool, bool], None]]:
        """Give a function (down, up) that sends boxes[side, 0] and receives boxes[side, 1]."""
        sides = [
            [
                self._world.Recv_init(inbox, self.rank + offset, _SWAP),
                self._world.Send_init(outbox, self.rank + offset, _SWAP),
            ]
            if exists
            else []
            for exists, offset, (outbox, inbox) in zip((below, above), (-1, 1), boxes, strict=True)
        ]

        def exchange(down: bool, up: bool) -> None:
            requests = sides[0] * down + sides[1] * up
            self._mpi.Prequest.Startall(requests)
            while not self._mpi.Request.Testall(requests):
                os.sched_yield()

        yield exchange
        for request in sides[0] + sides[1]:
            request.Free()

    def close(self) -> None:
        if self._mpi:
            self._world.Free()

    def leave(self, status: int) -> int:
        """End a command line's job, and return this rank's exit status: 0 on all but rank 0.

        `srun -K` kills all other ranks once one exits with a status, and then reports that kill,
        so rank 0 lets them go first. They must exit in the ordinary way: MPICH takes its leave
        of the launcher in an exit handler.
        """
        if self._mpi:
            self._mpi.Finalize()
            if self.rank:
                return 0
            if status and "SLURM_JOB_ID" in os.environ:
                time.sleep(3)
        return status

    def abort(self, status: int) -> None:
        """End every rank at once: they would otherwise wait for this one for ever."""
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher needs a moment to forward the last words
        self._mpi.COMM_WORLD.Abort(status)
