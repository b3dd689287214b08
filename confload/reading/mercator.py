"""Read a file that declares the old Web Mercator as being in today's.

Taken at their word, some of its definitions shift a sphere's latitudes to the ellipsoid's, by up to
21 km. The web maps that such files were drawn on never did.
"""

from dataclasses import replace

from confload.coordinates import PLANAR, is_lonlat, parse_crs
from confload.doubts import state
from confload.errors import InputError
from confload.formats.bundle import Part
from confload.formats.table import Table
from confload.options import ReadOptions

_TODAYS = "EPSG:3857"
_OLD_NAMES = ("Popular Visualisation CRS / Mercator", "WGS_1984_Web_Mercator")


def with_todays_mercator(table: Table, role: Part, options: ReadOptions) -> Table:
    """Replace the system that the table declares. One that the user gives is taken as given."""
    if not _is_old(table.crs):
        return table
    flag, given = (
        ("--counts-crs", options.counts_crs) if role == "counts" else ("--crs", options.crs)
    )
    if not given:
        state(
            f"The old Web Mercator of {table.name} is taken as today's, {_TODAYS}. To take its "
            f"definition literally, give that to {flag}."
        )
    return replace(table, crs=str(given) if given and _is_old(str(given)) else _TODAYS)


def _is_old(crs: str | None) -> bool:
    if crs is None or crs == PLANAR or is_lonlat(crs):
        return False
    try:
        return parse_crs(crs).name in _OLD_NAMES
    except InputError:  # It is refused where it is used, unless an option overrules it.
        return False
