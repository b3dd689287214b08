"""Start a fit's further ranks at once, so that they import their libraries beside the first.

Lightning starts them only after the first rank has done its own imports, which take seconds. These
stand by, with theirs done, until they are sent the variables that Lightning would give them.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from confload.cores import permitted_cores

_STANDING_BY = "CONFLOAD_STANDING_BY"
_STARTED_BY_OTHERS = ("LOCAL_RANK", "SLURM_JOB_ID", "SLURM_NTASKS")


class Standby:
    """Copies of this command, as many as ``--trainer.devices`` in ``args`` seems to need.

    That is a guess, made before any config is read. If it proves wrong, they are dismissed.
    """

    def __init__(self, args: Sequence[str] = ()) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        with suppress(OSError):  # Lightning will try again in its turn.
            for rank in range(1, _expected_ranks(args)):
                env = os.environ | {_STANDING_BY: "1", "LOCAL_RANK": str(rank)}
                self.processes.append(subprocess.Popen(_command(), stdin=subprocess.PIPE, env=env))

    def release(self, env: Mapping[str, str]) -> list[subprocess.Popen[bytes]]:
        """Let them go on with these variables. The caller answers for them from here on."""
        released, self.processes = self.processes, []
        for rank, process in enumerate(released, 1):
            assert process.stdin is not None
            with suppress(BrokenPipeError), process.stdin:  # A dead one shows in its exit status.
                process.stdin.write(json.dumps({**env, "LOCAL_RANK": str(rank)}).encode())
        return released

    def dismiss(self) -> None:
        """End those that still stand by."""
        while self.processes:
            with self.processes.pop() as process:
                process.kill()


def wait_for_release() -> None:
    """If this process stands by, wait for its variables. It ends if the first rank does."""
    if os.environ.pop(_STANDING_BY, None):
        if not (sent := sys.stdin.buffer.read()):
            raise SystemExit(0)
        os.environ.clear()
        os.environ.update(json.loads(sent))


def _expected_ranks(args: Sequence[str]) -> int:
    # On Windows several ranks are refused, once the trainer is known.
    if platform.system() == "Windows" or not os.environ.keys().isdisjoint(_STARTED_BY_OTHERS):
        return 1
    early = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    early.add_argument("--trainer.devices", dest="devices", nargs="?")
    devices = early.parse_known_args(args)[0].devices or ""
    # Imports gain nothing on shared cores, and a slip of the finger must not fill the memory.
    return int(devices) if devices.isdecimal() and int(devices) <= permitted_cores() else 1


def _command() -> list[str]:
    """Return this program's command line, as Lightning would repeat it."""
    spec = sys.modules["__main__"].__spec__
    program = ["-m", spec.name] if spec else [str(Path(sys.argv[0]).absolute())]
    return [sys.executable, *program, *sys.argv[1:]]
