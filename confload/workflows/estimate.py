"""From a planner's links and counts to intervals, a map layer and a report."""

import math
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from lightning.pytorch import Trainer

from confload.callbacks import Calibration, StepProgress
from confload.callbacks.run_folder import checkpoint_size
from confload.conformal import counts_needed
from confload.data import LoadDataModule
from confload.datasets import open_source
from confload.datasets.source import is_demo, title_of
from confload.declaring import Folder, command
from confload.errors import require
from confload.experiment.training import TRAINER_DEFAULTS, quiet_lightning
from confload.models import FlowGAE
from confload.network import Network
from confload.options import EstimateOptions, ReadOptions
from confload.report.counts import count_report
from confload.report.diagnostics import breakdowns
from confload.report.page import render_page
from confload.report.wording import guarantee, plain_summary
from confload.results import Estimates
from confload.results.estimates import CHECK_PARTS
from confload.writing import results
from confload.writing.atomic import check_writable
from confload.writing.checkpoint import CheckpointIO
from confload.writing.results import ALL_FILES, CHECKPOINT, ResultFolder, write_results

RESULT_FILES = results.USUAL_FILES
_PLENTY = 2000  # From so many counts on, a fifth of them calibrates well and folds are not needed.
_DEMO_COUNTED = 0.3


@dataclass(frozen=True, eq=False)
class Result:
    """What :func:`estimate` returns.

    Attributes:
        intervals: A row per link, as in ``intervals.csv``.
        metrics: As in ``metrics.json``.
        summary: What was estimated and how far to trust it, in plain sentences.
        count_report: A row per count and link that it covers, as in ``count_report.csv``.
    """

    intervals: pd.DataFrame
    metrics: dict[str, Any]
    summary: str
    count_report: pd.DataFrame = field(default_factory=pd.DataFrame)


@command(EstimateOptions)
def estimate(links: Any, out: Folder, options: EstimateOptions) -> Result:
    """Estimate every link's load, with an interval, from the counts on some of them.

    Args:
        links: A path, a name, a DataFrame, a NetworkX or OSMnx graph, or a PyG ``Data``.
        out: The folder for the result files. Without it nothing is written.

    Raises:
        InputError: Before any training, if the input or the options cannot be used.
    """
    calibration = Calibration(options.alpha, options.method)
    folder = None if out is None else ResultFolder(out, ALL_FILES, options.overwrite)
    network = open_source(links, options)
    if is_demo(links):
        network = _keep_some_counts(network)
    trainer = _train(links, network, calibration, options, folder)

    estimates = calibration.estimates[0]
    metrics = calibration.metrics | _planner_metrics(estimates, options.hourly)
    network, table = estimates.data.network, estimates.table
    report = count_report(network, table["prediction"].to_numpy())
    if folder is not None:
        page = render_page(estimates, metrics, title_of(links), options.hourly)
        with quiet_lightning(), folder.staged() as stage:
            write_results(stage, network, table, report, metrics, page)
            trainer.save_checkpoint(stage / CHECKPOINT, weights_only=False)
    return Result(table, metrics, "\n".join(plain_summary(estimates, metrics)), report)


def _train(
    links: Any,
    network: Network,
    calibration: Calibration,
    options: EstimateOptions,
    folder: ResultFolder | None,
) -> Trainer:
    alpha, folds, zeros, progress = options.alpha, options.folds, options.zeros, options.progress
    counts = int((network.counted & ((network.load != 0) | (zeros == "count"))).sum())
    if folds is None:
        folds = 5 if counts < _PLENTY else 1
    # Folds need no validation counts: their training is short and its length is fixed.
    shares = (0.7, 0.05, 0.25) if folds == 1 else (0.8, 0.0, 0.2)
    train, val, calib = (share * (1 - options.test_share) for share in shares)
    # Twins are grouped even in TNTP files, which a planner may have filled with counts.
    datamodule = LoadDataModule.from_network(
        network,
        **_origin(links, options),
        **{"scale": options.scale, "seed": options.seed, "twins": not is_demo(links)},
        **{"train": train, "val": val, "calib": calib, "folds": folds},
    )
    _check_enough(datamodule, alpha, title_of(links))
    if folder is not None:
        check_writable(folder.path, checkpoint_size(datamodule) + 900 * len(network.links))

    with quiet_lightning():
        trainer = Trainer(
            **TRAINER_DEFAULTS,
            max_steps=options.steps or -1,
            callbacks=[calibration, *([StepProgress()] if progress else [])],
            plugins=[CheckpointIO()],
            enable_checkpointing=False,
            enable_progress_bar=progress,
        )
        # The folds are an ensemble already, so about 15 members in all are enough.
        model = FlowGAE(alpha=alpha, ensemble=min(4, math.ceil(15 / folds)))
        trainer.fit(model, datamodule=datamodule)
    return trainer


def _keep_some_counts(city: Network) -> Network:
    """Make the demo a planner's problem: both directions are counted on a sample of roads."""
    roads = np.random.default_rng(0).random(len(city.links)) < _DEMO_COUNTED
    counted = roads[np.minimum(np.arange(len(roads)), city.twin)]
    counted &= city.attributes["road_class"].to_numpy() != "connector"
    return city.with_load(np.where(counted, city.load, np.nan))


def _origin(links: Any, options: ReadOptions) -> dict[str, Any]:
    """Return the options that let a checkpoint find its files again, if the input was files."""
    tables = {"source": links, "nodes": options.nodes, "counts": options.counts}
    given = {name: table for name, table in tables.items() if table is not None}
    if is_demo(links) or not all(isinstance(table, str | PathLike) for table in given.values()):
        return {"by": options.by, "attributes": options.attributes, "zeros": options.zeros}
    return options.values(ReadOptions) | {name: str(table) for name, table in given.items()}


def _check_enough(datamodule: LoadDataModule, alpha: float, title: str) -> None:
    plan, counts = datamodule.plan, datamodule.independent_counts
    # The held-out check calibrates each fold, or each part of one split, on the others.
    share = plan.calib_share * (CHECK_PARTS - 1) / CHECK_PARTS
    if plan.folds > 1:
        share = (plan.train + plan.calib_share) * (plan.folds - 1) / plan.folds
    needed = math.ceil(counts_needed(alpha) / share)
    require(
        counts >= needed,
        f"{title} has too few counts: {counts} independent ones, and alpha={alpha} needs {needed} "
        "with these folds. Add counts, or raise --alpha or --folds.",
    )


def _planner_metrics(estimates: Estimates, hourly: bool) -> dict[str, Any]:
    tables = breakdowns(estimates, hourly)
    overall = tables.pop("all").iloc[0].drop(["links", "coverage", "width"])
    return {
        **{f"test/{name}": float(value) for name, value in overall.items()},
        "evaluation": "test set" if estimates.has_test_set else "cross-validation",
        "guarantee": guarantee(estimates),
        "alpha": estimates.alpha,
        "method": estimates.method,
        "folds": estimates.folds,
        "scale": estimates.data.scale.name,
        "extrapolated": int(estimates.table["extrapolated"].sum()),
        "small_classes": estimates.small_classes,
        "by": {name: table.to_dict("index") for name, table in tables.items()},
    }
