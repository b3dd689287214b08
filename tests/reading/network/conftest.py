import geopandas as gpd
import numpy as np
import pytest
import shapely


@pytest.fixture
def streets():
    """Make a layer from ids and WKT, in metres from a corner of a town in UTM zone 32."""

    def make(shapes, **columns):
        wkt = [s if s is None or s[0].isalpha() else f"LINESTRING ({s})" for s in shapes.values()]
        moved = shapely.transform(shapely.from_wkt(wkt), lambda xy: xy + np.array([5e5, 5e6]))
        return gpd.GeoDataFrame({"link_id": list(shapes), **columns}, geometry=moved, crs=32632)

    return make
