"""The trainer of ``estimate``, and the processes that join it on further devices.

Lightning would start each by running the user's program again, which suits neither a notebook nor
tables in memory. These run this module, and are sent what they need.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from confload.callbacks import Calibration, StepProgress
from confload.callbacks.stopping import Stopping
from confload.data import LoadDataModule
from confload.errors import InputError, LostProcessError
from confload.experiment.trainer import make_trainer
from confload.experiment.training import keep_freed_memory, quiet_lightning
from confload.models import LoadModel
from confload.options import EstimateOptions
from confload.writing.checkpoint import CheckpointIO


class _Member(LightningEnvironment):
    """A place in the team, whatever a scheduler's variables say."""

    def __init__(self, rank: int, port: int) -> None:
        super().__init__()
        self.rank, self.port = rank, port

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return "127.0.0.1"

    @property
    def main_port(self) -> int:
        return self.port

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


class Team:
    """Trains on ``options.devices`` devices. Its ``trainer`` is the first rank's."""

    def __init__(self, options: EstimateOptions) -> None:
        self._port = find_free_network_port() if options.devices > 1 else 0
        self._settings: dict[str, Any] = {
            "accelerator": options.device,
            "devices": options.devices,
            "max_steps": options.steps or -1,
        }
        self.trainer = _trainer(self._settings, 0, self._port, options.progress)
        self._settings["accelerator"] = self.device.type
        self._others: list[subprocess.Popen[bytes]] = []

    @property
    def device(self) -> torch.device:
        return self.trainer.strategy.root_device

    @contextmanager
    def assembled(self) -> Iterator[None]:
        """Start the other processes, which import their libraries while this one reads."""
        command = [sys.executable, "-P", "-m", __name__]
        threads = max(1, torch.get_num_threads() // self.trainer.world_size)
        env = {"OMP_NUM_THREADS": str(threads), **os.environ}
        env["PYTHONPATH"] = os.pathsep.join(sys.path)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with ExitStack() as stack:
            stack.enter_context(_variables_restored("MASTER_ADDR", "MASTER_PORT"))
            for rank in range(1, self.trainer.world_size):
                own = env | {"LOCAL_RANK": str(rank)}
                other = subprocess.Popen(command, env=own, start_new_session=True, **pipes)
                self._others.append(stack.enter_context(other))
                stack.callback(other.kill)
            try:
                yield
            finally:
                if self._others and torch.distributed.is_initialized():
                    torch.distributed.destroy_process_group()

    def fit(self, model: LoadModel, datamodule: LoadDataModule, calibration: Calibration) -> None:
        for rank, other in enumerate(self._others, 1):
            assert other.stdin is not None
            assert other.stdout is not None
            place = (self._settings, rank, self._port)
            with suppress(BrokenPipeError):
                pickle.dump((place, model, dict(datamodule.hparams), calibration), other.stdin)
                other.stdin.flush()
            if not other.stdout.read(1):
                raise LostProcessError
        self.trainer.callbacks.insert(0, calibration)  # type: ignore[attr-defined]
        self.trainer.fit(model, datamodule=datamodule)


@contextmanager
def _variables_restored(*names: str) -> Iterator[None]:
    """Lightning leaves the ranks' address set, and a later fit would take it for its own."""
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(before)


def _trainer(settings: dict[str, Any], rank: int, port: int, progress: bool) -> Trainer:
    callbacks: list[Callback] = [Stopping(), *([StepProgress()] if progress else [])]
    return make_trainer(
        **settings,
        strategy="ddp" if port else "auto",
        callbacks=callbacks,
        plugins=[CheckpointIO(), _Member(rank, port)],
        enable_checkpointing=False,
        enable_progress_bar=progress,
    )


def _join() -> None:
    """Take part in one fit. The first rank reports all faults, and its end ends this process."""
    keep_freed_memory()
    logging.disable(logging.WARNING)
    with suppress(EOFError, InputError, LostProcessError), quiet_lightning():
        place, model, data, calibration = pickle.load(sys.stdin.buffer)
        trainer = _trainer(*place, progress=False)  # type: ignore[misc]
        trainer.callbacks.insert(0, calibration)  # type: ignore[attr-defined]
        print(flush=True)
        trainer.fit(model, datamodule=LoadDataModule(**data))
        threading.Event().wait()


if __name__ == "__main__":
    _join()
