"""Put work that holds the GIL on another core, in a forked process."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Generic, TypeVar

from confload.cores import available_cores

R = TypeVar("R")

_NICENESS = 5  # The first process has the most to do, so it keeps a whole core.


class Background(Generic[R]):
    """Starts ``work`` at once, and hands over its :attr:`result`.

    Off Linux, on one core, or if the other process fails, the work is done here when its result is
    asked for. So any error is raised where the user can be told.

    Args:
        work: It must not call torch, whose threads and devices do not survive a fork.
        worthwhile: Whether it is long enough to pay for a process.
    """

    def __init__(self, work: Callable[[], R], worthwhile: bool = True) -> None:
        self._work = work
        self._running: tuple[BaseProcess, Connection] | None = None
        may_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
        if worthwhile and may_fork and available_cores() > 1:
            with suppress(OSError):
                self._running = _fork(work)

    @cached_property
    def result(self) -> R:
        try:
            if self._running is not None:
                with suppress(EOFError, OSError):
                    return self._running[1].recv()
        finally:
            self.cancel()
        return self._work()

    def cancel(self) -> None:
        """End the other process, if there still is one."""
        if self._running is not None:
            (process, receiver), self._running = self._running, None
            receiver.close()
            process.kill()
            process.join()


def _fork(work: Callable[[], R]) -> tuple[BaseProcess, Connection]:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_result, args=(work, receiver, sender), daemon=True)
    with sender, warnings.catch_warnings():
        # Python warns of any thread. The work needs none of their locks.
        warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
        process.start()
    return process, receiver


def _send_result(work: Callable[[], R], receiver: Connection, sender: Connection) -> None:
    receiver.close()
    os.nice(_NICENESS)
    for number in signal.valid_signals():  # The first process alone stops a run, or requeues it.
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    with suppress(Exception):
        sender.send(work())
