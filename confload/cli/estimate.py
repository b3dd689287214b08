"""Run ``confload estimate``. It is apart from the commands that import Lightning."""

import gc
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from confload.cores import keep_freed_memory
from confload.workflows.estimate import estimate
from confload.writing.results import INTERVALS, PAGE


def run(options: Namespace, rest: list[str]) -> None:
    keep_freed_memory()
    with _ending_on_sigterm():
        result = estimate(
            **{key: value for key, value in vars(options).items() if key != "command"}
        )
    folder, chosen = Path(options.out), vars(options).get("files")
    closing = f"Open {folder / PAGE}; the table is {INTERVALS} beside it."
    print(f"\n{result.summary}\n\n{files_written(folder, chosen) if chosen else closing}")
    gc.freeze()  # Or Python would spend a second on collecting torch's objects as it ends.


def files_written(folder: Path, chosen: Sequence[str]) -> str:
    """Say which of the chosen files there are. A GeoJSON needs a known system, for one."""
    written = [name for name in chosen if (folder.expanduser() / name).exists()]
    return f"Wrote {', '.join(written)} to {folder}."


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    """End by an exception, so that scratch files and other processes go too."""

    def end(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
