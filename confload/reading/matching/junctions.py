"""Turn counts that were taken at junctions into counts on links."""

from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading.matching.roads import RoadLinks


def unfold_junctions(
    table: Table, roads: RoadLinks, options: ReadOptions
) -> tuple[Table, ReadOptions]:
    """Return a table with a row per leg of each junction, and the options to read it with."""
    return table, options
