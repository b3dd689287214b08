"""Released functions of calibrated results, over the code that replaced them."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from confload.callbacks import Calibration
from confload.data import LoadDataModule, Role
from confload.decisions.questions import Questions
from confload.decisions.residuals import HalfWidths
from confload.experiment.default_fit import DefaultFit
from confload.experiment.launcher import Launcher, lightning_model, plan_calibration
from confload.experiment.trained import Trained
from confload.models.task import LoadTask
from confload.network import Network
from confload.options import EstimateOptions, SuggestOptions
from confload.results import Estimates
from confload.results.checks import HeldOut, cross_checked_bounds
from confload.workflows.answering import answer_questions, suggest_sites
from confload.workflows.candidates import candidate_mask
from confload.workflows.result import Result

__all__ = ["plan_calibration"]

Reach, Team = HalfWidths, Launcher


def cross_checked(estimates: Estimates) -> tuple[Tensor, Tensor]:
    calib = estimates.has(Role.CALIB)
    return cross_checked_bounds(estimates.calibrator(pooled=True), calib, estimates.alpha)


def held_out(estimates: Estimates) -> HeldOut:
    return estimates.held_out


def interval_table(estimates: Estimates) -> pd.DataFrame:
    return estimates.table


def candidate_links(datamodule: LoadDataModule, given: Any) -> np.ndarray:
    return candidate_mask(datamodule.preparation, given)


def suggest_counts(
    estimates: Estimates, model: LoadTask, datamodule: LoadDataModule, options: SuggestOptions
) -> pd.DataFrame:
    trained = Trained("", estimates, {}, datamodule.preparation, model.processes_on)
    return suggest_sites(trained, options)


def answer(
    calibration: Calibration, model: LoadTask, datamodule: LoadDataModule, questions: Questions
) -> Result:
    return answer_questions(Trained.of(model, calibration), questions)


def plan_fit(
    links: Any, network: Network, options: EstimateOptions, device: torch.device
) -> tuple[LoadTask, LoadDataModule]:
    plan = DefaultFit.on_device(links, network, None, options, device)
    model = lightning_model(plan.model, plan.preparation.plan.folds, options.alpha)
    return model, LoadDataModule.serving(plan.preparation)
