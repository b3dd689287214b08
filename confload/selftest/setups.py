"""The devices to try, and a worker process for each that is given up on if it falls silent."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

REFERENCE, FINDINGS = "cpu", "findings.jsonl"
_WORKER = "confload.selftest.worker"
_LOG = "log.txt"
_LOG_LINES = 15  # Shown of a worker that fails.
_POLL_SECONDS = 0.1
# What would make a worker take itself for a rank of the job that the self-test runs in.
_JOB_VARIABLES = ("SLURM_", "TORCHELASTIC_", "MASTER_", "RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_")


class Setup(NamedTuple):
    """Where trials run. ``gpus`` are numbers among those that this process sees."""

    name: str
    accelerator: str = "cpu"
    ranks: int = 1
    gpus: tuple[int, ...] = ()


class Visit(NamedTuple):
    """What a worker found, by trial; and, if it hung or failed, which, with its last words."""

    findings: dict[str, Any]
    fault: str = ""
    log: str = ""


def other_setups(machine: Mapping[str, Any]) -> Iterator[Setup]:
    """Yield each GPU, and then two ranks: on GPUs if there are two, and otherwise on the CPU."""
    for number in range(len(machine["gpus"])):
        yield Setup(f"cuda:{number}", "cuda", gpus=(number,))
    if machine["mps"]:
        yield Setup("mps", "mps")
    if machine["ranks"]:
        on_gpus = len(machine["gpus"]) > 1
        yield Setup("2 × cuda", "cuda", 2, (0, 1)) if on_gpus else Setup("2 × cpu", ranks=2)


def visit(setup: Setup, names: Sequence[str], folder: Path, patience: float) -> Visit:
    """Run the trials in a new ``folder``. Each, and the worker's end, may take ``patience``."""
    folder.mkdir()
    (folder / FINDINGS).touch()
    command = [sys.executable, "-m", _WORKER, setup.accelerator, str(setup.ranks), *names]
    with (folder / _LOG).open("wb") as log:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        worker = subprocess.Popen(
            command, cwd=folder, env=_variables(setup), start_new_session=True, **streams
        )
    try:
        status = _await(worker, folder / FINDINGS, patience)
    finally:
        _end(worker)
    whole_lines = (folder / FINDINGS).read_text("utf-8").split("\n")[:-1]
    findings = dict(map(json.loads, whole_lines))
    if status == 0:
        return Visit(findings)
    last_words = (folder / _LOG).read_text("utf-8", "replace").splitlines()[-_LOG_LINES:]
    return Visit(findings, "HANG" if status is None else "ERROR", "\n".join(last_words))


def _variables(setup: Setup) -> dict[str, str]:
    env = {name: value for name, value in os.environ.items() if not name.startswith(_JOB_VARIABLES)}
    env["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    if setup.gpus:
        listed = env.get("CUDA_VISIBLE_DEVICES")
        chosen = (listed.split(",")[i] if listed else str(i) for i in setup.gpus)
        env["CUDA_VISIBLE_DEVICES"] = ",".join(chosen)
    return env


def _await(worker: subprocess.Popen[bytes], findings: Path, patience: float) -> int | None:
    """Return the worker's exit status, or None once it has found nothing new for too long."""
    size, deadline = 0, time.monotonic() + patience
    while worker.poll() is None and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        if findings.stat().st_size > size:
            size, deadline = findings.stat().st_size, time.monotonic() + patience
    return worker.returncode


def _end(worker: subprocess.Popen[bytes]) -> None:
    """End the worker, and any rank that it has started."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(worker.pid, signal.SIGKILL)
    worker.kill()
    with suppress(subprocess.TimeoutExpired):  # A GPU's driver can hold a killed process.
        worker.wait(1)
