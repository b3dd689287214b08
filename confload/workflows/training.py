"""The Trainer settings that every workflow shares."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TRAINER_DEFAULTS: dict[str, Any] = {
    "default_root_dir": "runs",
    "devices": 1,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
    "logger": False,
    "max_epochs": -1,
    "num_sanity_val_steps": 0,
}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's banners and tips, and the libraries' notes to one another."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
