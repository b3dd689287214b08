"""Calibrate the kept weights after a fit, and again from a checkpoint."""

import logging
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from confload.callbacks.spread import choose_epsilon
from confload.conformal import METHODS, Predictions, conformal_quantile, get_method
from confload.conformal.quantile import exact_alpha
from confload.data import LoadDataModule, Role
from confload.data.batch import Batch
from confload.errors import DivergedError, require
from confload.models import LoadModel
from confload.progress import in_stage, stage
from confload.ranks import once
from confload.report.wording import small_classes_notice
from confload.results import Estimates, evaluate
from confload.results.estimates import GroupScore

log = logging.getLogger(__name__)

UNCALIBRATED = (
    "this checkpoint is not calibrated, because its fit had not finished. Use best.ckpt, or finish "
    "the fit with: confload fit --ckpt_path last.ckpt"
)


class Calibration(Callback):
    """Turns a model's outputs into conformal intervals, on the training device.

    After ``fit``, ``test`` or ``predict``, :attr:`estimates` holds an :class:`Estimates` per run.

    Args:
        alpha: The share of misses that is allowed. By default the one the model was trained for.
        method: cp, cp-erc, cqr, cqr-erc, qr, or a Method's class path. By default the model's.
        passes: Dropout passes for the σ of cp-erc.
    """

    def __init__(
        self, alpha: float | None = None, method: str | None = None, passes: int = 20
    ) -> None:
        if alpha is not None:
            exact_alpha(alpha)
        if method is not None:
            get_method(method)
        require(passes >= 2, f"passes must be at least 2, got {passes}.")
        self.alpha, self.method, self.passes = alpha, method, passes
        self._estimate: Callable[[], list[Estimates]] = list
        self._state: dict[str, Any] = {}
        self._outputs: list[Tensor] = []

    @cached_property
    def estimates(self) -> list[Estimates]:
        """Made on first use, since a rank other than the first must read the network for them."""
        return self._estimate()

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The held-out metrics of the first run."""
        return evaluate(self.estimates[0])

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        assert isinstance(pl_module, LoadModel)
        if (alpha := self.alpha or self._state.get("alpha", pl_module.alpha)) > 0.5:
            log.warning(
                "alpha is the share of misses, so %g asks for %g%% intervals. For %g%% intervals, "
                "use --alpha %g.",
                *(alpha, 100 * (1 - alpha), 100 * alpha, 1 - alpha),
            )

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._state = {}  # Further training makes a restored calibration wrong.

    @torch.no_grad()
    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, LoadModel)
        # Lightning has moved the model back to the CPU by now.
        model = pl_module.to(trainer.strategy.root_device)
        model.finish()
        batches = model.datamodule.batches(None)
        parts = [model.predict_step(batch, 0) for batch in in_stage("Predicting", batches)]
        outputs = _gather(model, batches, parts)
        _check_sane(model, outputs)
        parts = [model.spread(b, self.passes) for b in in_stage("Measuring the spread", batches)]
        sigma = _gather(model, batches, parts)
        with stage("Calibrating"):
            self._state = once(trainer, partial(self._fitted_state, model, outputs, sigma))
            if not trainer.is_global_zero:
                self._calibrate(model, outputs, self._state["spread"].to(outputs.device))
            self._share_metrics(trainer)
        self._log(trainer)

    def _fitted_state(self, model: LoadModel, outputs: Tensor, sigma: Tensor) -> dict[str, Any]:
        alpha = self.alpha or model.alpha
        spread = sigma + choose_epsilon(model.datamodule.data, outputs[..., 0], sigma, alpha)
        self._calibrate(model, outputs, spread)
        first = self.estimates[0]
        state: dict[str, Any] = {
            "alpha": first.alpha,
            "method": first.method,
            "passes": self.passes,
            "spread": spread.cpu(),
            "scores": {name: _scores(first.using(name)).cpu() for name in METHODS},
        }
        state["quantiles"] = {
            name: float(conformal_quantile(scores, first.alpha))
            for name, scores in state["scores"].items()
            if METHODS[name].calibrated
        }
        return state

    def _share_metrics(self, trainer: Trainer) -> None:
        if trainer.world_size > 1:
            self.metrics = once(trainer, lambda: self.metrics)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        require(self._state, UNCALIBRATED)

    def on_test_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *args: Any, **kwargs: Any
    ) -> None:
        self._outputs.append(outputs)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_predict_epoch_end(trainer, pl_module)
        self._share_metrics(trainer)
        pl_module.log_dict(self.metrics, sync_dist=True)

    on_predict_start = on_test_start
    on_predict_batch_end = on_test_batch_end

    def on_predict_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, LoadModel)
        outputs = _gather(pl_module, pl_module.datamodule.batches(None), self._outputs)
        self._outputs = []
        self._calibrate(pl_module, outputs, self._state["spread"].to(outputs.device))
        if not trainer.is_global_zero:
            return
        drift = _scores(self.estimates[0].using("cp")).cpu() - self._state["scores"]["cp"]
        if drift.abs().median() > 0.01 * self._state["scores"]["cp"].median():
            log.warning(
                "The model's outputs differ from those at the end of the fit, as they may with "
                "other patches or devices. The intervals are calibrated on the new ones."
            )

    def _calibrate(self, model: LoadModel, outputs: Tensor, spread: Tensor) -> None:
        alpha = self.alpha or self._state.get("alpha", model.alpha)
        method = self.method or self._state.get("method", model.default_method)
        given = (model.datamodule, outputs, spread, alpha, method, model.group_score)
        self._estimate = partial(_estimates, *given)
        for name in ("estimates", "metrics"):
            self.__dict__.pop(name, None)
        if model.trainer.is_global_zero and self.estimates[0].small_classes:
            log.warning("%s", small_classes_notice(self.estimates[0]))

    def _log(self, trainer: Trainer) -> None:
        # `self.log` is no longer allowed at this point.
        for logger in trainer.loggers:
            finite = {key: value for key, value in self.metrics.items() if math.isfinite(value)}
            logger.log_metrics(finite, trainer.global_step)
            logger.save()


def _estimates(
    datamodule: LoadDataModule,
    outputs: Tensor,
    spread: Tensor,
    alpha: float,
    method: str,
    group_score: GroupScore,
) -> list[Estimates]:
    data, by = datamodule.data, datamodule.options.by
    everything = Predictions(*(t.view(data.roles.shape) for t in (*outputs.unbind(-1), spread)))
    return [
        Estimates(data, run, everything.at(run), alpha, method, by, group_score)
        for run in range(len(data.roles))
    ]


def _gather(model: LoadModel, batches: list[Batch], parts: list[Tensor]) -> Tensor:
    """Join the patches of all ranks. Each link is owned once, so adding places each once."""
    first = parts[0]
    whole = first.new_zeros(len(first), model.datamodule.outline.links, *first.shape[2:])
    for batch, part in zip(batches, parts, strict=True):
        whole[:, batch.links[batch.owned]] = part[:, batch.owned]
    return model.sum_over_ranks(whole)


def _scores(estimates: Estimates) -> Tensor:
    calib = estimates.has(Role.CALIB).any(0, keepdim=True)
    scores, present = estimates.calibrator(pooled=True).by_group(calib)
    return scores[present]


def _check_sane(model: LoadModel, outputs: Tensor) -> None:
    mean, sd = torch.tensor(model.datamodule.outline.moments, device=outputs.device)[..., None]
    distance = ((outputs - mean) / sd).abs()
    if not (distance.isfinite().all() and distance.median() < 1000):
        raise DivergedError("the outputs are nowhere near the loads")
