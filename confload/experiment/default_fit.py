"""The model and the split that ``estimate`` chooses for a planner."""

import logging
import math
from os import PathLike
from typing import Any

import torch

from confload.callbacks import Calibration
from confload.conformal import counts_needed
from confload.data import LoadDataModule, Role
from confload.data.splits import SplitPlan
from confload.datasets.source import is_demo, title_of
from confload.errors import require
from confload.models import FlowGAE, LoadModel, RoadField
from confload.models.choice import PLENTY, suits_flowgae
from confload.network import Network
from confload.nn.stacked import rows_that_fit
from confload.options import EstimateOptions, ReadOptions
from confload.results.checks import CHECK_PARTS

log = logging.getLogger(__name__)

_MANY = 2000  # From so many counts on, fewer folds lose little.
_WIDE = 300_000  # On so many links, each fold is dear.
_MEMBERS = 15  # The folds are an ensemble already, so about this many members in all are enough.
_PATCH = 12_000
_PASS_LINKS = 4_000_000  # Dropout passes × links.


def plan_fit(
    links: Any, network: Network, options: EstimateOptions, device: torch.device
) -> tuple[LoadModel, LoadDataModule]:
    """Choose the model and its folds, and refuse counts that are too few for them."""

    def split(folds: int) -> LoadDataModule:
        # Twins are grouped even in TNTP files, which a planner may have filled with counts.
        fixed = {"scale": options.scale, "seed": options.seed, "twins": True}
        fixed["patch_links"] = rows_that_fit(device, _PATCH * _MEMBERS) // _MEMBERS or 1
        shares = _shares(options.folds or folds, options.test_share)
        return LoadDataModule.from_network(network, **_origin(links, options), **fixed, **shares)

    zeros_count = options.zeros == "count"
    counted = int((network.counted & ((network.load != 0) | zeros_count)).sum())
    data = split(5 if counted < _MANY else 1)
    counts = data.calibrating_counts
    if options.model == "FlowGAE" or (options.model == "auto" and _suits_flowgae(data, options)):
        ensemble = min(4, math.ceil(_MEMBERS / data.plan.folds))
        model: LoadModel = FlowGAE(alpha=options.alpha, ensemble=ensemble)
    else:
        model, data = RoadField(alpha=options.alpha), split(_field_folds(counts, network))
    needed = _counts_needed(data.plan, options.alpha)
    require(
        counts >= needed,
        f"{title_of(links)} has too few counts: {counts} independent ones can calibrate, and "
        f"--alpha {options.alpha} needs {needed}. Add counts, or raise --alpha.",
    )
    log.info("Model: %s, in %d fold(s)", type(model).__name__, data.plan.folds)
    return model, data


def plan_calibration(calibration: Calibration, model: LoadModel, links: int) -> None:
    """Settle what the planner left open."""
    if isinstance(model, FlowGAE):
        calibration.method = calibration.method or "cqr"  # Steadier than cqr-erc on few counts.
    if calibration.method != "cp-erc":  # Then the passes serve only to compare methods.
        calibration.passes = min(calibration.passes, max(4, _PASS_LINKS // links))


def _field_folds(counts: int, network: Network) -> int:
    if counts >= PLENTY:
        return 1
    if len(network.links) > _WIDE:
        return 3
    return 10 if counts < _MANY else 5


def _shares(folds: int, test_share: float) -> dict[str, Any]:
    # Folds need no validation counts: their training is short and its length is fixed.
    shares = (0.7, 0.05, 0.25) if folds == 1 else (0.8, 0.0, 0.2)
    train, val, calib = (share * (1 - test_share) for share in shares)
    return {"train": train, "val": val, "calib": calib, "folds": folds}


def _suits_flowgae(data: LoadDataModule, options: EstimateOptions) -> bool:
    if data.calibrating_counts < _counts_needed(data.plan, options.alpha):
        return False
    training = data.draw(options.seed) == Role.TRAIN
    return suits_flowgae(data.network, training, data.independent_counts)


def _counts_needed(plan: SplitPlan, alpha: float) -> int:
    # The held-out check calibrates each fold, or each part of one split, on the others.
    share = plan.calib_share * (CHECK_PARTS - 1) / CHECK_PARTS
    if plan.folds > 1:
        share = (plan.train + plan.calib_share) * (plan.folds - 1) / plan.folds
    return max(math.ceil(counts_needed(alpha) / share), math.ceil(max(plan.folds, 3) / plan.train))


def _origin(links: Any, options: ReadOptions) -> dict[str, Any]:
    """Return the options that let a checkpoint find its files again, if the input was files."""
    tables = {"source": links, "nodes": options.nodes, "counts": options.counts}
    given = {name: table for name, table in tables.items() if table is not None}
    if is_demo(links) or not all(isinstance(table, str | PathLike) for table in given.values()):
        return {name: getattr(options, name) for name in ("by", "attributes", "zeros", "chosen")}
    return options.values(ReadOptions) | {name: str(table) for name, table in given.items()}
