"""Give freed memory back to the system between the stages of a large run."""

import ctypes
import platform

import pyarrow


def release_freed_memory() -> None:
    """Allocators keep small freed blocks, in which the next stage's large arrays do not fit."""
    pyarrow.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
