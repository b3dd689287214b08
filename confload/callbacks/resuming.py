"""Let a resumed fit train with the settings that it was given."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer


class NewSettings(Callback):
    """Puts the model's optimiser settings back after Lightning has restored the checkpoint's.

    The moments and the place in the schedule stay as they were restored.
    """

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._wanted = [dict(group) for group in _groups(trainer)]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for group, wanted in zip(_groups(trainer), self._wanted, strict=True):
            rate = wanted["lr"]
            if group.get("initial_lr"):
                rate = group["lr"] * wanted["initial_lr"] / group["initial_lr"]
            group.update(wanted, lr=rate)
        for config in trainer.lr_scheduler_configs:
            schedule: Any = config.scheduler
            if hasattr(schedule, "base_lrs"):
                schedule.base_lrs = [g["initial_lr"] for g in schedule.optimizer.param_groups]


def _groups(trainer: Trainer) -> list[dict[str, Any]]:
    return [group for optimizer in trainer.optimizers for group in optimizer.param_groups]
