"""Find the coordinate system in which some counts would lie on the roads."""

from typing import NamedTuple

import numpy as np

from confload.coordinates import PLANAR, parse_crs, to_lonlat, transform
from confload.reading.matching.points import CountPoints
from confload.reading.matching.roads import RoadLinks

_SAMPLE = 500  # Counts and nodes on which a system is tried.
_DATUM_SHIFT = 2000.0  # Units of a system: more than any datum moves a place, even in feet.
_ON_ROAD = 15.0  # Metres within which a count speaks for a system.


class System(NamedTuple):
    code: str
    name: str


def likeliest_system(xy: np.ndarray, roads: RoadLinks) -> System | None:
    """Return the projection, of those for the network's area, that puts most places on a road."""
    if roads.plane.crs == PLANAR or roads.shapes is None:
        return None
    xy = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    xy, points = (each[:: len(each) // _SAMPLE + 1] for each in (xy, roads.shapes[0]))
    fits = {}
    for system in _systems_around(to_lonlat(points, roads.plane.crs), xy):
        flat = roads.plane.project(transform(xy, system.code, roads.plane.crs))
        distance = CountPoints(roads, flat).nearest["distance"].to_numpy()
        fits[system] = np.nansum((_ON_ROAD - distance).clip(0))
    best = max(fits, key=fits.__getitem__, default=None)
    return best if best and fits[best] > 0 else None


def _systems_around(lonlat: np.ndarray, xy: np.ndarray) -> list[System]:
    """Return the projections in which the box around ``lonlat`` holds any of ``xy``."""
    import pyproj  # Slow to import.

    area = pyproj.aoi.AreaOfInterest(*lonlat.min(axis=0), *lonlat.max(axis=0))
    found = []
    for known in pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.PROJECTED_CRS, area):
        system = System(f"EPSG:{known.code}", known.name)
        try:
            # Much quicker than a conversion, as it looks up no change of datum.
            box = np.column_stack(pyproj.Proj(parse_crs(system.code))(*lonlat.T.tolist()))
        except pyproj.exceptions.ProjError:
            continue
        low, high = box.min(axis=0) - _DATUM_SHIFT, box.max(axis=0) + _DATUM_SHIFT
        if ((xy >= low) & (xy <= high)).all(axis=1).any():
            found.append(system)
    return found
