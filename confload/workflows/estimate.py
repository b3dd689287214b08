"""From a planner's links and counts to intervals, a map layer and a report."""

import logging
import math
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightning.pytorch import Trainer

from confload.callbacks import Calibration, StepProgress
from confload.callbacks.run_folder import checkpoint_size
from confload.conformal import counts_needed
from confload.data import LoadDataModule
from confload.data.loads import Zeros
from confload.data.scale import ScaleName
from confload.datasets import open_source
from confload.datasets.source import is_demo
from confload.errors import InputError, require
from confload.experiment.training import TRAINER_DEFAULTS, quiet_lightning
from confload.models import FlowGAE
from confload.network import Network
from confload.options import ReadOptions
from confload.report.diagnostics import breakdowns
from confload.report.page import render_page
from confload.report.wording import guarantee, plain_summary
from confload.results import Estimates
from confload.results.estimates import CHECK_PARTS
from confload.shapes import link_shapes, to_lonlat
from confload.writing.atomic import check_writable, staged_files, write_json, write_text
from confload.writing.checkpoint import CheckpointIO
from confload.writing.intervals import write_csv, write_geojson

log = logging.getLogger(__name__)

RESULT_FILES = ("intervals.csv", "intervals.geojson", "metrics.json", "best.ckpt", "report.html")
_PLENTY = 2000  # From so many counts on, a fifth of them calibrates well and folds are not needed.
_DEMO_COUNTED = 0.3


@dataclass(frozen=True, eq=False)
class Result:
    """What :func:`estimate` returns.

    Attributes:
        intervals: A row per link, as in ``intervals.csv``.
        metrics: As in ``metrics.json``.
        summary: What was estimated and how far to trust it, in plain sentences.
    """

    intervals: pd.DataFrame
    metrics: dict[str, Any]
    summary: str


def estimate(
    links: Any,
    out: str | PathLike[str] | None = None,
    *,
    alpha: float = 0.05,
    folds: int | None = None,
    test_share: float = 0.0,
    method: str = "cqr",
    zeros: Zeros = "count",
    scale: ScaleName = "auto",
    hourly: bool = False,
    seed: int = 0,
    steps: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **reading: Any,
) -> Result:
    """Estimate every link's load, with an interval, from the counts on some of them.

    Args:
        links: A path, a name, a DataFrame, a NetworkX or OSMnx graph, or a PyG ``Data``.
        out: The folder for the result files. Without it nothing is written.
        alpha: The share of misses that is allowed.
        folds: Cross-conformal folds; 1 is a single split. By default 5 when counts are scarce.
        test_share: The share of counts to keep apart as an independent test.
        method: The calibration method.
        zeros: Whether a load of 0 is a ``count``, is ``unknown``, or ``drop``s its link.
        scale: ``log``, ``log1p`` or ``none``; ``auto`` chooses by the signs of the counts.
        hourly: The counts are hourly, so GEH is reported.
        seed: Seeds the split and the model.
        steps: The length of training; by default it grows with the number of counts.
        overwrite: Replace an earlier result in ``out``.
        progress: Show a progress bar.
        **reading: ``nodes``, ``counts``, ``load``, ``features``, ``group``, ``by`` and the other
            reading options of :class:`~confload.data.LoadDataModule`. Tables may be DataFrames.

    Raises:
        InputError: Before any training, if the input or the options cannot be used.
    """
    calibration = Calibration(alpha, method)
    require(0 <= test_share < 0.9, f"--test-share must be from 0 to below 0.9, got {test_share}.")
    require(steps is None or steps >= 1, f"--steps must be at least 1, got {steps}.")
    folder = None if out is None else Path(out).expanduser()
    if folder is not None and not overwrite:
        _check_vacant(folder)
    options = _read_options(reading)
    network = open_source(links, options)
    if is_demo(links):
        network = _keep_some_counts(network)

    title = Path(links).name if isinstance(links, str | PathLike) else "your network"
    counts = int((network.counted & ((network.load != 0) | (zeros == "count"))).sum())
    if folds is None:
        folds = 5 if counts < _PLENTY else 1
    # Folds need no validation counts: their training is short and its length is fixed.
    shares = (0.7, 0.05, 0.25) if folds == 1 else (0.8, 0.0, 0.2)
    train, val, calib = (share * (1 - test_share) for share in shares)
    # Twins are grouped even in TNTP files, which a planner may have filled with counts.
    datamodule = LoadDataModule.from_network(
        network,
        **_origin(links, options),
        **{"zeros": zeros, "scale": scale, "seed": seed, "twins": not is_demo(links)},
        **{"train": train, "val": val, "calib": calib, "folds": folds},
    )
    _check_enough(datamodule, alpha, title)
    if folder is not None:
        check_writable(folder, checkpoint_size(datamodule) + 600 * len(network.links))

    with quiet_lightning():
        trainer = Trainer(
            **TRAINER_DEFAULTS,
            max_steps=steps or -1,
            callbacks=[calibration, *([StepProgress()] if progress else [])],
            plugins=[CheckpointIO()],
            enable_checkpointing=False,
            enable_progress_bar=progress,
        )
        # The folds are an ensemble already, so about 15 members in all are enough.
        model = FlowGAE(alpha=alpha, ensemble=min(4, math.ceil(15 / folds)))
        trainer.fit(model, datamodule=datamodule)

    estimates = calibration.estimates[0]
    metrics = calibration.metrics | _planner_metrics(estimates, hourly)
    if folder is not None:
        with quiet_lightning(), staged_files(folder, RESULT_FILES) as stage:
            write_csv(estimates.table, stage / "intervals.csv")
            _write_map_layer(estimates, stage / "intervals.geojson")
            write_json(stage / "metrics.json", metrics)
            title = f"{title} (a synthetic city)" if is_demo(links) else title
            write_text(stage / "report.html", render_page(estimates, metrics, title, hourly))
            trainer.save_checkpoint(stage / "best.ckpt", weights_only=False)
            if not overwrite:
                _check_vacant(folder)  # Another run may have finished meanwhile.
    return Result(estimates.table, metrics, "\n".join(plain_summary(estimates, metrics)))


def _read_options(reading: dict[str, Any]) -> ReadOptions:
    known = asdict(ReadOptions())
    for name in reading:
        require(
            name in known, f"unknown option {name!r}. Those for reading are {', '.join(known)}."
        )
    features = reading.get("features") or []
    features = [features] if isinstance(features, str) else list(features)
    return ReadOptions(**{**reading, "features": features})


def _check_vacant(folder: Path) -> None:
    found = [name for name in RESULT_FILES if (folder / name).exists()]
    require(
        not found,
        f"{folder} already holds a result ({', '.join(found)}). Choose another folder, or replace "
        "it with --overwrite.",
    )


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
        return {"by": options.by, "attributes": options.attributes}
    return asdict(options) | {name: str(table) for name, table in given.items()}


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


def _write_map_layer(estimates: Estimates, path: Path) -> None:
    network = estimates.data.network
    shapes = link_shapes(network)
    if shapes is None:
        log.info("There is no %s, because there are no coordinates.", path.name)
        return
    try:
        lonlat = to_lonlat(shapes[0], network.crs)
    except InputError as error:
        log.warning("There is no %s, because %s", path.name, error)
        return
    write_geojson(estimates.table, lonlat, shapes[1], path)
