import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def town():
    """A grid of 200 m blocks in UTM zone 15: a row per street, and a count near each middle."""
    rng, grid = np.random.default_rng(0), np.arange(25).reshape(5, 5)
    xy = np.column_stack(np.divmod(grid.ravel(), 5)) * 200.0 + (450_000, 4_600_000)
    xy += rng.normal(0, 8, xy.shape).round(2)
    a, b = np.append(grid[:-1], grid[:, :-1]), np.append(grid[1:], grid[:, 1:])
    volume = rng.choice(np.arange(500, 9000), 40, replace=False).astype(float)
    links = pd.DataFrame({"link_id": np.arange(1, 41), "from": a + 100, "to": b + 100})
    nodes = pd.DataFrame({"node_id": grid.ravel() + 100, "x": xy[:, 0], "y": xy[:, 1]})
    points = pd.DataFrame((xy[a] + xy[b]) / 2 + rng.normal(0, 3, (40, 2)), columns=["x", "y"])
    wkt = ["LINESTRING ({} {}, {} {})".format(*ends) for ends in np.hstack([xy[a], xy[b]])]
    return links, nodes, points.assign(volume=volume), wkt
