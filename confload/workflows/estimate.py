"""``confload estimate``: from a planner's links and counts to intervals, answers and a report."""

from dataclasses import replace
from typing import Any

import numpy as np

from confload.callbacks import Calibration
from confload.callbacks.run_folder import checkpoint_size
from confload.datasets import open_source
from confload.datasets.source import is_demo, title_of
from confload.decisions.questions import Questions
from confload.declaring import Folder, command
from confload.experiment.default_fit import plan_calibration, plan_fit
from confload.experiment.team import Team
from confload.experiment.training import quiet_lightning
from confload.network import Network
from confload.options import EstimateOptions
from confload.workflows.result import Result, answer, write_result
from confload.writing import results
from confload.writing.atomic import check_writable
from confload.writing.results import ALL_FILES, CHECKPOINT, ResultFolder

__all__ = ["RESULT_FILES", "Result", "estimate"]

RESULT_FILES = results.USUAL_FILES
_DEMO_COUNTED = 0.2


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
    with quiet_lightning():
        team = Team(options)
    with team.assembled():
        network = open_source(links, options, extras=options.asked_columns)
        if is_demo(links):
            network = _keep_some_counts(network)
        model, datamodule = plan_fit(links, network, options, team.device)
        plan_calibration(calibration, model, len(network.links))
        questions = Questions.of(datamodule.network, options)
        if folder is not None:
            check_writable(folder.path, checkpoint_size(datamodule) + 900 * len(network.links))
        with quiet_lightning():
            team.fit(model, datamodule, calibration)

    result = answer(calibration, model, datamodule, questions)
    if folder is not None:
        with quiet_lightning(), folder.staged() as stage:
            write_result(result, questions, stage, title_of(links))
            team.trainer.save_checkpoint(stage / CHECKPOINT, weights_only=False)
    return result


def _keep_some_counts(city: Network) -> Network:
    """Make the demo a planner's problem: both directions are counted on a sample of roads.

    A small city keeps a larger share, so that it has counts enough.
    """
    share = np.clip(130 / len(city.links), _DEMO_COUNTED, 0.8)
    roads = np.random.default_rng(0).random(len(city.links)) < share
    counted = roads[city.road] & ~city.connectors
    return replace(city.with_load(np.where(counted, city.load, np.nan)), assigned=False)
