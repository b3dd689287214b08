"""The precisions that models train in, and a way to step out of the mixed ones."""

from contextlib import AbstractContextManager, nullcontext

import torch

from confload.errors import require

_PRECISIONS = ("32-true", "bf16-mixed", "16-mixed")


def check_precision(precision: object) -> None:
    """Conservation and factorisations need single-precision weights, and no more than that."""
    require(
        precision is None or str(precision) in (*_PRECISIONS, "32", "bf16", "16"),
        f"--trainer.precision {precision} is not supported. Choose {', '.join(_PRECISIONS)}.",
    )


def full_precision(device: torch.device) -> AbstractContextManager[object]:
    """Switch autocast off, on devices that have it."""
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)
