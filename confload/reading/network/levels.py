"""Keep bridges and tunnels apart from the roads that they pass."""

from itertools import chain

import numpy as np
import pandas as pd

from confload.doubts import state
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns

_LAYER = ("layer", "z_level", "level", "pos_sol", "position_par_rapport_au_sol")
_END_LEVELS = (  # As in HERE's, TomTom's, New York's and the emergency services' centrelines.
    ("f_zlev", "t_zlev"),
    ("ref_zlevel", "nref_zlevel"),
    ("f_elev", "t_elev"),
    ("from_level", "to_level"),
    ("f_level", "t_level"),
    ("frm_lvl_co", "to_lvl_co"),
)
_MOST_LEVELS = 30  # Columns with more values hold heights, and not levels.
_BRIDGE = ("bridge", "is_bridge", "brücke", "bruecke", "brug", "pont", "puente", "ponte")
_TUNNEL = ("tunnel", "is_tunnel", "túnel", "galleria")
_ON_THE_GROUND = (
    "",
    "0",
    "no",
    "n",
    "f",
    "false",
    "none",
    "null",
    "nan",
    "building_passage",
    "nein",
    "nee",
    "non",
    "não",
    "nej",
    "nei",
)
_THROUGH = 0.5  # The arms of a road that runs on nearly cancel: their mean is shorter than this.
_NEARLY_ALL = 0.9  # Layers are single digits, but for a few slips such as "0;1".


def level_columns(table: Table) -> list[str]:
    return table.matching([*_LAYER, *_BRIDGE, *_TUNNEL, *chain(*_END_LEVELS)])


def read_levels(table: Table, options: ReadOptions) -> np.ndarray:
    """Return the level at each row's first and last point, of shape (2, rows)."""
    level = _row_levels(table, options)
    for names in () if options.column_for("links.layer") else _END_LEVELS:
        found = table.matching(names)
        if len(found) == 2 and all(table.text(c).nunique() <= _MOST_LEVELS for c in found):
            state(f"Levels of the lines' ends: {' and '.join(found)}")
            ends = np.stack([pd.to_numeric(table.text(c), "coerce").fillna(0) for c in found])
            return np.where(ends.any(axis=0), ends, level)
    return np.stack([level, level])


def _row_levels(table: Table, options: ReadOptions) -> np.ndarray:
    """Return each row's layer, or else 1 on a bridge and −1 in a tunnel."""
    level = np.zeros(len(table))
    for role, names, height in (("bridge", _BRIDGE, 1), ("tunnel", _TUNNEL, -1)):
        if column := columns.find_column(table, f"links.{role}", names, options):
            words = table.text(column).str.lower().fillna("")
            level[~words.isin(_ON_THE_GROUND)] = height
    layers = [name for name in table.matching(_LAYER) if _holds_layers(table, name)]
    if column := columns.find_column(table, "links.layer", layers, options):
        layer = pd.to_numeric(table.text(column), "coerce").fillna(0).to_numpy()
        level = np.where(layer != 0, layer, level)
    return level


def _holds_layers(table: Table, column: str) -> bool:
    """A column of this name may also rank the roads, or come from a drawing program."""
    cells = table.text(column).fillna("0")
    return bool((cells == "0").any() and cells.str.fullmatch(r"[-+]?\d").mean() > _NEARLY_ALL)


def split_by_level(spot: np.ndarray, level: np.ndarray, heading: np.ndarray) -> np.ndarray:
    """Return a node for each arm that leaves a spot at some level and with some unit heading.

    The arms at a spot meet, but for those of a bridge or tunnel that runs on through it. So a
    bridge that ends on a road joins it, and a street that ends beneath a bridge does not.
    """
    arms = pd.DataFrame({"spot": spot, "level": level, "x": heading[:, 0], "y": heading[:, 1]})
    by_spot = arms.groupby("spot")["level"]
    mixed = arms[by_spot.transform("min") != by_spot.transform("max")]
    by_level = mixed.groupby(["spot", "level"])
    through = np.hypot(by_level["x"].transform("mean"), by_level["y"].transform("mean")) < _THROUGH
    deck = np.zeros(len(arms))
    deck[mixed.index] = mixed["level"].where(through, 0)
    return arms.assign(deck=deck).groupby(["spot", "deck"], sort=False).ngroup().to_numpy()
