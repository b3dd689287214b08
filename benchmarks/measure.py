"""Time a command and read its peak memory."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

_SAMPLE_SECONDS = 1.0  # A sample walks every page, so more of them would slow the command.


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def measure(*args: object, all_processes: bool = False) -> Cost:
    """Run Python with ``args``. Memory is that of the largest process, as Linux reports it.

    With ``all_processes``, it is what the command and its children hold together, if that is more.
    """
    start, ended, samples = time.perf_counter(), threading.Event(), [0]
    process = subprocess.Popen([sys.executable, *map(str, args)], stdout=subprocess.DEVNULL)

    def sample() -> None:
        while not ended.wait(_SAMPLE_SECONDS):
            with suppress(psutil.NoSuchProcess):
                first = psutil.Process(process.pid)
                if children := first.children(recursive=True):
                    # The proportional set size counts a shared page once over all who share it.
                    samples.append(sum(p.memory_full_info().pss for p in (first, *children)))

    if all_processes:
        threading.Thread(target=sample, daemon=True).start()
    _, status, usage = os.wait4(process.pid, 0)
    ended.set()
    if status:
        raise SystemExit(f"failed: {args}")
    return Cost(time.perf_counter() - start, max(usage.ru_maxrss * 1024, *samples) / 1e9)
