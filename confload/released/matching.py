"""Released names of ``confload.reading`` that ``reading/matching`` has renamed or replaced."""

from confload.reading.matching.position import CountPoints as Survey
from confload.reading.matching.roads import RoadLinks as Roads

__all__ = ["Roads", "Survey"]
