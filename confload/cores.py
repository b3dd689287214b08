"""Use every core, in ways that cannot change a result.

A library that splits one sum over threads rounds it differently for each number of them. So here
the parts are fixed by the problem, and each part is computed on one thread.
"""

import ctypes
import multiprocessing
import os
import platform
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from multiprocessing.connection import Connection
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    """Return how many cores to use. ``OMP_NUM_THREADS`` and torch's own setting limit them."""
    if torch := sys.modules.get("torch"):
        return int(torch.get_num_threads())
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        return max(1, int(limit))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_thread_each() -> Iterator[ThreadPoolExecutor]:
    """Yield a thread per core, and keep the numerical libraries from starting their own."""
    if (pool := _pool.get()) is not None:
        yield pool
        return
    cores = available_cores()
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, cores)
        stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _use_one_thread()
        pool = ThreadPoolExecutor(cores, initializer=_use_one_thread)
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(_pool.reset, _pool.set(pool))
        yield pool


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded BLAS libraries once, since that takes milliseconds."""
    return ThreadpoolController()


def _use_one_thread() -> None:
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def map_on_cores(work: Callable[[T], R], parts: Iterable[T]) -> Iterator[R]:
    """Yield the result for each part, in order. It pays for work that releases the GIL."""
    with one_thread_each() as pool:
        yield from pool.map(work, parts)


def in_background(work: Callable[[], R]) -> Callable[[], R]:
    """Start ``work`` in a forked process, and return a function that waits for its result.

    It is for work that holds the GIL, while this process imports torch. Where forking is unsafe
    (off Linux, or once torch has its threads) or fails, that function does the work itself.
    """
    may_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if not may_fork or "torch" in sys.modules or available_cores() == 1:
        return cache(work)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_result, args=(work, receiver, sender), daemon=True)
    with sender:
        try:
            process.start()
        except OSError:
            return cache(work)

    @cache
    def result() -> R:
        try:
            return receiver.recv()
        except (EOFError, OSError):
            return work()  # If it fails again, it does so where the user can be told.
        finally:
            receiver.close()
            process.kill()
            process.join()

    return result


def _send_result(work: Callable[[], R], receiver: Connection, sender: Connection) -> None:
    receiver.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    with suppress(Exception):
        sender.send(work())


def keep_freed_memory() -> None:
    """Stop glibc from returning each step's tensors to the system, only to fault them in again.

    That is worth about a sixth of a CPU fit. It affects the whole process, so only the command
    line and its workers call it.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, most_arenas = -1, -3, -8  # The codes in malloc.h.
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 2**25)
        libc.mallopt(trim_threshold, 2**29)
        libc.mallopt(most_arenas, 1)  # Or each thread would keep its own.
