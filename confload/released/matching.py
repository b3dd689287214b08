"""Released names of ``confload.reading`` that ``reading/matching`` has renamed or replaced."""

from confload.reading.matching.labels import disagreement
from confload.reading.matching.points import CountPoints as Survey
from confload.reading.matching.road_names import parse_names
from confload.reading.matching.roads import RoadLinks as Roads

__all__ = ["Roads", "Survey", "disagreement", "road_keys"]


def road_keys(name: str) -> tuple[str, str]:
    """Return a name's words in one spelling, and those among them that identify the road."""
    if not (names := parse_names(name)):
        return "", ""
    words, types, compass = names[0]
    return " ".join(sorted({*words, *types, *compass})), " ".join(sorted(words))
