"""What OpenStreetMap's tags say about who may use a way, after its wiki."""

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
_MINOR = ("unclassified", "residential", "living_street", "service", "road")
ROADS = frozenset({*_MAIN, *(f"{kind}_link" for kind in _MAIN), *_MINOR})
PATHS = frozenset(
    {"track", "cycleway", "footway", "path", "pedestrian", "bridleway", "steps", "busway"}
)
_UNBUILT = "proposed planned construction abandoned disused razed demolished dismantled no"
_RAILS = "rail railway light_rail subway tram narrow_gauge monorail funicular miniature_railway"
_OTHERS = (
    "corridor elevator platform sidewalk crossing via_ferrata bus_guideway bus_stop raceway escape "
    "emergency_bay rest_area services ferry pier"
)
NOT_ROADS = PATHS | frozenset(f"{_UNBUILT} {_RAILS} {_OTHERS}".split())

USUAL_KEYS = (
    *("highway", "name", "ref", "oneway", "junction", "layer", "bridge", "tunnel"),
    *("maxspeed", "maxspeed:forward", "maxspeed:backward"),
    *("lanes", "lanes:forward", "lanes:backward", "lanes:both_ways"),
)
ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # The first that is set decides.
NO_CARS = frozenset(
    {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus"}
)


def bars_cars(access: str) -> bool:
    """Whether a value of one of the ``ACCESS_KEYS`` keeps ordinary traffic out.

    >>> bars_cars("agricultural;forestry"), bars_cars("destination"), bars_cars("")
    (True, False, False)
    """
    return all(value.strip() in NO_CARS for value in access.split(";"))
