"""Time a command and read its peak memory."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def measure(*args: object) -> Cost:
    """Run Python with ``args``. Memory is that of the largest process, as Linux reports it."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, args)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {args}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)
