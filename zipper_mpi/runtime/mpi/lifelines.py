"""End the job when a node falls silent, for which MPI would wait for ever.

Rank 0 keeps an idle TCP connection to one rank of each other node, and the kernels at both ends
probe it. A kernel answers however long its ranks compute, so a slow model raises no alarm. Where
no connection can be made, the job runs unwatched.
"""

import os
import secrets
import shlex
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from zipper_mpi.errors import RESUMABLE

# The first probe comes after 10 s, and the fourth that goes unanswered ends the job after 30 s.
_PROBES = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}
_SECONDS_TO_CONNECT = 20
_SECONDS_FOR_COMMAND = 60  # a busy SLURM is slow to answer
_GRACE = 15  # seconds in which a launcher ends the job itself, if only a rank has died
_TOKEN_BYTES = 16
_WELCOME, _GOODBYE = b"+", b"-"


class Invitation(NamedTuple):
    node: str  # rank 0's
    port: int
    token: bytes  # by which rank 0 knows the caller


def _in_background(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


class Lifelines:
    """One rank's ends of the connections."""

    def __init__(self) -> None:
        self._lines: list[socket.socket] = []
        self._closed = threading.Event()

    def invite(self, nodes: list[str]) -> dict[int, Invitation]:
        """On rank 0, given each rank's node: an invitation for the first rank of each other one."""
        guests = {secrets.token_bytes(_TOKEN_BYTES): node for node in set(nodes) - {nodes[0]}}
        with suppress(OSError):
            if guests:
                door = socket.create_server(("", 0), backlog=len(guests))
                port = door.getsockname()[1]
                _in_background(self._admit, door, dict(guests))
                return {nodes.index(n): Invitation(nodes[0], port, t) for t, n in guests.items()}
        return {}

    def _admit(self, door: socket.socket, guests: dict[bytes, str]) -> None:
        door.settimeout(_SECONDS_TO_CONNECT)
        with door, suppress(OSError):
            while guests:
                line = door.accept()[0]
                line.settimeout(_SECONDS_TO_CONNECT)
                if node := guests.pop(line.recv(_TOKEN_BYTES), ""):
                    line.sendall(_WELCOME)
                    _in_background(self._watch, line, node)
                else:
                    line.close()

    def accept(self, invitation: Invitation) -> None:
        def call() -> None:
            with suppress(OSError):
                line = socket.create_connection(invitation[:2], _SECONDS_TO_CONNECT)
                line.sendall(invitation.token)
                if line.recv(1) == _WELCOME:
                    self._watch(line, invitation.node)

        _in_background(call)

    def _watch(self, line: socket.socket, node: str) -> None:
        with line:
            self._lines.append(line)
            line.settimeout(None)
            line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _PROBES.items():
                if hasattr(socket, option):
                    line.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
            with suppress(OSError):
                if self._closed.is_set():
                    line.sendall(_GOODBYE)
                if line.recv(1) == _GOODBYE:
                    return
                self._closed.wait(_GRACE)
        if not self._closed.is_set():
            _give_up(node)

    def close(self) -> None:
        self._closed.set()
        for line in self._lines:
            with suppress(OSError):
                line.sendall(_GOODBYE)
                line.shutdown(socket.SHUT_RDWR)


def _give_up(node: str) -> None:
    """A launcher waits for the lost node too, so a batch script names a command that ends it."""
    with suppress(OSError):
        advice = "the last checkpoint stands, and the same command continues the run"
        print(f"error: {node} no longer answers; {advice}", file=sys.stderr, flush=True)
    with suppress(OSError, ValueError, subprocess.TimeoutExpired):
        if command := shlex.split(os.environ.get("ZIPPER_ON_LOST_NODE", "")):
            subprocess.run(command, stdin=subprocess.DEVNULL, timeout=_SECONDS_FOR_COMMAND)
    os._exit(RESUMABLE)
