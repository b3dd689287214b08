"""Cut sites into tiles, each with the counts nearest to it, so that no solve grows with the map."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from confload.features.places import bisect


class Tile(NamedTuple):
    """The sites that a tile answers for, and the counted sites that inform them."""

    sites: np.ndarray
    context: np.ndarray


def cut_tiles(place: np.ndarray, counted: np.ndarray, most: int) -> list[Tile]:
    """Return tiles that hold each site once, with at most ``most`` counted sites as context.

    A site belongs to the tile of its nearest count. A tile's own counts make up to half of its
    context, and the rest lie around them.

    >>> cut_tiles(np.arange(8.0)[:, None] ** 1.1, np.array([0, 2, 4, 6]), most=3)[0]
    Tile(sites=array([0, 1]), context=array([0, 2, 4]))
    """
    if len(counted) <= most:
        return [Tile(np.arange(len(place)), counted)]
    cores = split_evenly(place, counted, max(1, most // 2))
    own = np.concatenate(cores)
    label = np.repeat(np.arange(len(cores)), [len(core) for core in cores])
    tile = label[KDTree(place[own]).query(place)[1]]
    tile[own] = label  # Two counts may lie in one place.
    sites = np.split(np.argsort(tile, kind="stable"), np.cumsum(np.bincount(tile))[:-1])
    return [
        Tile(
            members,
            np.union1d(core, nearest(place, np.setdiff1d(counted, core), core, most - len(core))),
        )
        for members, core in zip(sites, cores, strict=True)
    ]


def split_evenly(place: np.ndarray, sites: np.ndarray, most: int) -> list[np.ndarray]:
    """Cut ``sites`` into the fewest compact parts of about equal size, none above ``most``."""
    return bisect(sites, place, max(1, -(-len(sites) // most)))


def nearest(place: np.ndarray, sites: np.ndarray, to: np.ndarray, number: int) -> np.ndarray:
    """Return the ``number`` of ``sites`` that lie nearest to any of ``to``, in their own order."""
    distance = KDTree(place[to]).query(place[sites])[0]
    return sites[np.sort(distance.argsort(kind="stable")[:number])]
