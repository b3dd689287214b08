"""``confload suggest``: where to count next."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from confload.declaring import Folder, advertise, check_names
from confload.experiment.trained import Trained
from confload.options import SuggestOptions
from confload.workflows.answering import suggest_sites
from confload.workflows.predict import calibrate, check_output, open_checkpoint
from confload.writing.intervals import write_csv


def suggest(ckpt_path: str | PathLike[str], output: Folder = None, **keywords: Any) -> pd.DataFrame:
    """Rank the uncounted roads by how much a count there would tell about the rest.

    Args:
        ckpt_path: The ``best.ckpt`` of an estimate or a fit.
        output: The CSV file to write. Without it nothing is written.
    """
    check_names(SuggestOptions, keywords)
    options = SuggestOptions(**keywords)
    experiment = open_checkpoint(ckpt_path, options.device)
    if output is not None:
        listed = (
            [Path(options.candidates)] if isinstance(options.candidates, str | PathLike) else []
        )
        check_output(Path(output), [*experiment.inputs, *listed])
    calibrate(experiment)
    with experiment.running():
        table = suggest_sites(Trained.of(experiment.model, experiment.calibration), options)
    if output is not None:
        write_csv(table, Path(output))
    return table


advertise(suggest, SuggestOptions, suggest)
