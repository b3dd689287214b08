"""The column names that are recognised without being told, most telling first."""

import re

_ENDS = (
    ("from_node_id", "to_node_id"),
    ("from", "to"),
    ("source", "target"),
    ("from_node", "to_node"),
    ("from_id", "to_id"),
    ("init_node", "term_node"),
    ("start_node", "end_node"),
    ("a_node", "b_node"),
    ("fnode", "tnode"),
    ("tail", "head"),
    ("origin", "destination"),
    ("src", "dst"),
    ("u", "v"),
    ("a", "b"),
)
FROM, TO = zip(*_ENDS, strict=True)
LINK_ID = ("link_id", "edge_id", "link", "id")
LOAD = ("volume", "obs_volume", "count", "counts", "aadt", "aawdt", "adt", "load", "flow", "weight")
STATION = ("station_id", "station", "count_id", "site_id")
NAME = ("name", "street", "street_name", "road_name")
GEOMETRY = ("geometry", "wkt")

NODE_ID = ("node_id", "node", "id", "osmid", "n", "name")
X = ("x_coord", "x", "lon", "lng", "long", "longitude", "easting")
Y = ("y_coord", "y", "lat", "latitude", "northing")
ZONE = ("is_centroid", "centroid", "is_zone")

# Usual road attributes, which are features by default, under the names that Network gives them.
ATTRIBUTES = {
    "length": ("length", "length_m", "length_km", "distance"),
    "speed": ("free_speed", "speed", "speed_limit", "speed_kph", "maxspeed"),
    "time": ("free_flow_time", "fftt"),
    "capacity": ("capacity",),
    "lanes": ("lanes", "num_lanes"),
    "toll": ("toll",),
    "road_class": (
        "facility_type",
        "road_class",
        "functional_class",
        "highway",
        "link_type",
        "road_type",
    ),
}


def plain(name: str) -> str:
    """Reduce a column name to what matters when comparing it.

    >>> plain(" From Node-ID ")
    'fromnodeid'
    """
    return re.sub(r"[\W_]+", "", name.casefold())


KNOWN = frozenset(
    plain(name)
    for names in (FROM, TO, LINK_ID, LOAD, NODE_ID, X, Y, *ATTRIBUTES.values())
    for name in names
)
