"""Find the links' lines in a table that does not have them as WKT under a usual name."""

from dataclasses import replace

from confload.doubts import state
from confload.formats.frames import to_wkt
from confload.formats.shape_cells import as_wkt, shape_columns
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns, places


def with_shapes(table: Table, options: ReadOptions) -> Table:
    """Rewrite shapes as WKT, and look for them in a table that has nothing else to join it by."""
    named = options.column_for("links.geometry")
    if column := table.find([named] if named else columns.GEOMETRY):
        coded = table.cells[column].str.startswith(("{", "0")).any()
        return table.with_column(column, as_wkt(table.cells[column])) if coded else table
    if named or columns.has_ends(table, options):
        return table
    found = shape_columns(table)
    if not found:
        return _drawn_straight(table)
    state(f"Shapes of the links: {found[0]}")
    table = table.with_column(found[0], as_wkt(table.cells[found[0]]))
    return replace(table, cells=table.cells.rename(columns={found[0]: columns.GEOMETRY[0]}))


def _drawn_straight(table: Table) -> Table:
    """Draw each row from its start to its end, if it has the coordinates of both."""
    for near in places.coordinate_columns(table):
        if far := places.far_end(table, near[0]):
            state(f"Links run straight from {' and '.join(near)} to {' and '.join(far)}.")
            lines = places.straight_lines(*(places.places_in(table, *p).xy for p in (near, far)))
            return table.with_column(columns.GEOMETRY[0], to_wkt(lines).fillna(""))
    return table
