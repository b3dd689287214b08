"""The links on which the user would consider a new count."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from confload.data.preparation import Preparation
from confload.errors import require
from confload.features.hierarchy import countable
from confload.formats.registry import read_source
from confload.formats.table import id_key
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.carried import marked_links
from confload.reading.files import request_for


def candidate_mask(preparation: Preparation, given: Any) -> np.ndarray:
    """Resolve a marking column, a table of link ids, or a list of them.

    By default every link is one, but for zone connectors, which are not roads.
    """
    network = preparation.data.network
    ids = network.links["link_id"]
    if given is None:
        return countable(network) if network.zones.mean() < 0.5 else np.ones(len(ids), bool)
    if isinstance(given, str) and not Path(given).suffix and not Path(given).is_file():
        return marked_links(preparation.with_columns([given]), given, "--candidates")
    if isinstance(given, str | PathLike | pd.DataFrame):
        table = read_source(given, request_for("counts", ReadOptions())).table
        column = table.need(columns.LINK_ID, "Give --candidates a table with a link_id column.")
        listed = table.ids(column)
        table.refuse(~listed.isin(ids), column, "which is no link of this network. Correct it.")
    else:
        listed = id_key(pd.Series(list(given), dtype=object).astype("str"))
        strange = listed[~listed.isin(ids)].tolist()
        require(
            not strange, f"candidates holds {strange[:3]}, which are not link ids. Correct them."
        )
    return ids.isin(listed).to_numpy()
