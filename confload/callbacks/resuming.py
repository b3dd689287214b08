"""Let a resumed fit train from a sound state, with the settings that it was given."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor


class SoundResume(Callback):
    """Raises a ``ValueError`` if a restored optimiser does not fit the weights.

    torch restores its moments unchecked, and a fused step would write past the end of short ones.
    """

    has_trained = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for optimizer in trainer.optimizers:
            fused = any(group.get("fused") for group in optimizer.param_groups)
            for weight, state in optimizer.state.items() if fused else ():
                for name, value in state.items():
                    if isinstance(value, Tensor):
                        state[name] = _laid_out_for(weight, name, value)

    def on_train_batch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        self.has_trained = True


def _laid_out_for(weight: Tensor, name: str, value: Tensor) -> Tensor:
    if value.shape != (() if name == "step" else weight.shape):
        raise ValueError(f"the optimiser's {name} does not fit the weights")
    return value if name == "step" else weight.detach().clone().copy_(value)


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
