"""Requeue a SLURM job, and recognise the run that the same job left when it starts again."""

import hashlib
import logging
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import SLURMEnvironment

log = logging.getLogger(__name__)

MARK = "slurm_job.txt"


def _job() -> str:
    array, task = (os.environ.get(f"SLURM_ARRAY_{part}_ID") for part in ("JOB", "TASK"))
    return f"{array}_{task}" if array else os.environ.get("SLURM_JOB_ID", "")


def run_mark(args: Sequence[str]) -> str:
    """Return what tells this fit from other jobs' and from its job's other fits; or nothing."""
    return _job() and f"{_job()} {hashlib.sha256(repr(list(args)).encode()).hexdigest()[:16]}\n"


def requeued_checkpoint(root: Path, mark: str) -> Path | None:
    """Return the latest checkpoint of this very fit, if SLURM has restarted its job."""
    if not mark or os.environ.get("SLURM_RESTART_COUNT", "0") == "0":
        return None
    folders = [file.parent for file in root.glob(f"*/{MARK}") if file.read_text("utf-8") == mark]
    saved = [path for folder in folders if (path := folder / "last.ckpt").is_file()]
    return max(saved, key=lambda path: path.stat().st_mtime_ns, default=None)


def requeue_signals(trainer: Trainer) -> list[int]:
    environment = trainer._accelerator_connector.cluster_environment
    if isinstance(environment, SLURMEnvironment) and environment.auto_requeue:
        return [environment.requeue_signal] if environment.requeue_signal else []
    return []


def requeue() -> None:
    try:
        subprocess.run(["scontrol", "requeue", _job()], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        log.warning("The job was not requeued (%s). Resume it with fit --ckpt_path.", error)
