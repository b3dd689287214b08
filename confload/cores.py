"""Use every core, in ways that cannot change a result.

A library that splits one sum over threads rounds it differently for each number of them. So here
the parts are fixed by the problem, and each part is computed on one thread.
"""

import ctypes
import os
import platform
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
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
    return permitted_cores()


def permitted_cores() -> int:
    """Return how many cores this process may run on. A scheduler may have bound it to a few."""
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
