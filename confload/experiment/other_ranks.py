"""Start the further processes of an estimate, and end them together with the first.

Each has a connection of its own to the first. Its standard output is the user's, because NCCL logs
there, and a pipe that nobody drains would block it.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

import torch
from torch.distributed import distributed_c10d

from confload import ranks
from confload.errors import InputError, LostProcessError, require

_WATCH_SECONDS = 0.2  # Between two looks at the other processes.


class OtherRanks:
    """Processes that run ``module``, which takes part through :func:`take_part`."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._processes: list[subprocess.Popen[bytes]] = []
        self._connections: list[Connection] = []

    def start(self, world_size: int) -> None:
        threads = max(1, torch.get_num_threads() // world_size)
        env = {"OMP_NUM_THREADS": str(threads), **os.environ}
        env["PYTHONPATH"] = os.pathsep.join(sys.path)
        for rank in range(1, world_size):
            ours, theirs = Pipe()
            self._connections.append(ours)
            with theirs:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", self._module, str(theirs.fileno())],
                    env=env | {"LOCAL_RANK": str(rank)},
                    stdin=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is for the first rank, which ends the others.
                )
            self._processes.append(process)

    @contextmanager
    def working_on(self, task: Any) -> Iterator[None]:
        """Send ``task`` to each, and watch them while this process does its own part."""
        if not self._connections:
            yield
            return
        try:
            for rank, connection in enumerate(self._connections, 1):
                # Plain pickle: torch would have the connection's own put tensors in shared memory.
                connection.send_bytes(pickle.dumps(task))
                fault = connection.recv_bytes().decode()
                require(not fault, f"on rank {rank}, {fault}")
        except (EOFError, OSError):
            raise LostProcessError from None
        done = threading.Event()
        threading.Thread(target=self._watch, args=(done,), daemon=True).start()
        try:
            yield
        except BaseException:
            self._kill()  # They wait in some exchange, and would never come to the parting.
            raise
        finally:
            done.set()

    def _watch(self, done: threading.Event) -> None:
        """Gloo notices that a rank has died. NCCL waits for it, until it is told not to."""
        with suppress(OSError):  # The connections may have been closed by now.
            while not wait(self._connections, _WATCH_SECONDS):
                if done.is_set():
                    return
        if not done.wait(ranks.PARTING) and torch.distributed.is_initialized():
            distributed_c10d._abort_process_group()

    def dismiss(self) -> None:
        """Have all ranks leave the process group at once, and kill any that lingers."""
        if not self._connections:
            return
        grouped, deadline = torch.distributed.is_initialized(), time.monotonic() + ranks.PARTING
        try:
            for connection in self._connections:
                connection.close()
            ranks.leave_group()
            for process in self._processes if grouped else ():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(deadline - time.monotonic())
        finally:
            self._kill()
            self._processes, self._connections = [], []

    def _kill(self) -> None:
        for process in self._processes:
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # A GPU's driver can hold a killed process.
                process.wait(1)


def take_part(prepare: Callable[[Any], Callable[[], None]]) -> NoReturn:
    """Be one of the other processes. ``prepare`` turns the task into this rank's work.

    The first rank reports all faults, and its end ends this process.
    """
    first = Connection(int(sys.argv[1]))

    def leave() -> None:
        wait([first])  # It is closed on dismissal, and also if the first rank dies.
        ranks.leave_group()
        os._exit(0)

    with suppress(EOFError, ConnectionError, InputError, LostProcessError):
        try:
            work = prepare(pickle.loads(first.recv_bytes()))
        except InputError as error:
            first.send_bytes(str(error).encode())
            raise
        first.send_bytes(b"")
        leaving = threading.Thread(target=leave, daemon=True)
        leaving.start()
        work()
        leaving.join()
    os._exit(1)  # At exit, Lightning would wait for the other ranks.
