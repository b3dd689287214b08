"""Begin the next step while the ranks exchange this one's gradients."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor
from torch.autograd import Variable

from confload.data.splits import Role
from confload.models.base import LoadModel, Step
from confload.nn import Noise

T = TypeVar("T")


class HeadStart(Generic[T]):
    """Does the part of a step that needs no weights, where a CPU rank would wait for the slowest.

    The work gets the patch and the noise that it would get in its turn, so no result changes. If
    another step comes than was expected, it is done again. A GPU's host never waits there.
    """

    def __init__(self) -> None:
        self._ahead: tuple[int, Any, T] | None = None

    def take(self, model: LoadModel, batch: Step) -> T | None:
        """Return the work's result, if it was done for this step and this patch."""
        ahead, self._ahead = self._ahead, None
        if ahead is None:
            return None
        step, inputs, result = ahead
        return result if step == model.global_step and inputs is batch.inputs else None

    def arrange(self, model: LoadModel, loss: Tensor, work: Callable[[Step, Noise], T]) -> None:
        """Have ``work`` done for the next step, at the end of the backward pass of ``loss``."""
        trainer = model._trainer
        if trainer is None or trainer.world_size == 1 or not (loss.is_cpu and loss.requires_grad):
            return
        step = trainer.global_step + 1
        if trainer.is_last_batch or step == trainer.max_steps:  # Validation comes first.
            return

        @torch.enable_grad()  # As in a step.
        def begin() -> None:
            batches = model.datamodule.batches(Role.TRAIN)
            following = batches[(trainer.fit_loop.batch_idx + 1) % len(batches)]
            batch = model.place(following).repeat(model.ensemble)
            self._ahead = step, batch.inputs, work(batch, Noise(model.seeds, step, model.device))

        # Callbacks run in order once the pass is over. DDP's, which waits, is queued after this.
        loss.register_hook(lambda _: Variable._execution_engine.queue_callback(begin))
