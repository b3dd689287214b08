"""The line that each link draws on a map."""

import re

import numpy as np

from confload.errors import InputError
from confload.network import Network, could_be_degrees


def link_shapes(network: Network) -> tuple[np.ndarray, np.ndarray] | None:
    """Return all points, of shape (points, 2), and where each link's begin; None without any.

    A link follows its WKT line if it has one, and runs straight between its nodes otherwise.
    """
    xy = network.coordinates
    lines = [_parse(wkt) for wkt in network.links.get("geometry", ())]
    if xy is None and (not lines or any(line is None for line in lines)):
        return None
    if xy is not None:
        straight = np.stack([xy[network.source], xy[network.target]], axis=1)
        if not lines:
            return straight.reshape(-1, 2), np.arange(len(straight) + 1) * 2
        lines = [_fit(line, ends) for line, ends in zip(lines, straight, strict=True)]
    drawn = [line for line in lines if line is not None]
    return np.concatenate(drawn), np.cumsum([0, *map(len, drawn)])


def _parse(wkt: object) -> np.ndarray | None:
    found = re.fullmatch(r"LINESTRING\s*Z?\s*\((.*,.*)\)", str(wkt), re.IGNORECASE)
    try:
        line = np.array([p.split()[:2] for p in found[1].split(",")], float) if found else None
    except ValueError:
        return None
    return line if line is not None and line.shape[1] == 2 and np.isfinite(line).all() else None


def _fit(line: np.ndarray | None, ends: np.ndarray) -> np.ndarray:
    """Turn a line to run the way that its link does."""
    if line is None:
        return ends
    backwards = np.abs(line[[-1, 0]] - ends).sum() < np.abs(line[[0, -1]] - ends).sum()
    return line[::-1] if backwards else line


def to_lonlat(points: np.ndarray, crs: str | None) -> np.ndarray:
    """Return longitude and latitude, or raise an error that says why they are not to be had."""
    if crs is None or crs.upper() in ("EPSG:4326", "OGC:CRS84", "4326"):
        if could_be_degrees(points):
            return points
        raise InputError("the coordinates are not degrees. Name their system with --crs.")
    try:
        import pyproj
    except ImportError:
        raise InputError(f"converting from {crs} needs confload's geo extra.") from None
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        return np.column_stack(transformer.transform(points[:, 0], points[:, 1], errcheck=True))
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"the coordinates cannot be converted from {crs!r}. Give --crs a code like EPSG:32619."
        ) from None
