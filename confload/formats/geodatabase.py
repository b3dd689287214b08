"""Esri's file geodatabases, through GDAL."""

from pathlib import Path

from confload.coordinates import refuse_paths
from confload.errors import require
from confload.formats.bundle import Bundle, Request
from confload.formats.layers import read_chosen_layer

_CATALOGUE = "a00000001.gdbtable"
# Other files would let another of GDAL's drivers claim the folder.
_OWN_FILES = (
    *("", ".gdbtable", ".gdbtablx", ".gdbindexes", ".atx", ".spx", ".freelist", ".horizon"),
    *(".lock", ".ini", ".db", ".txt"),
)
_SYSTEM_TABLES = ("a00000003", "a00000004")  # They list coordinate systems, and describe layers.


def read(folder: Path, request: Request) -> Bundle:
    require(
        (folder / _CATALOGUE).is_file(),
        f"{folder} is not a whole file geodatabase. Copy the whole folder again.",
    )
    for path in folder.iterdir():
        require(
            path.suffix.lower() in _OWN_FILES,
            f"{path} is no part of a file geodatabase. Move it out of the folder.",
        )
        if path.suffix.lower() == ".gdbtable":
            refuse_paths(_definitions(path), str(folder))
    return Bundle(read_chosen_layer(folder, request))


def in_own_folder(unpacked: Path, archive: Path) -> Path:
    """Move a geodatabase that was packed without its folder into one, by which GDAL knows it."""
    if not (unpacked / _CATALOGUE).is_file():
        return unpacked
    files, folder = list(unpacked.iterdir()), unpacked / Path(archive.stem).with_suffix(".gdb")
    folder.mkdir(exist_ok=True)
    for path in files:
        if path != folder:
            path.rename(folder / path.name)
    return folder


def _definitions(table: Path) -> str:
    """Return the text of the part of a table that can define a coordinate system."""
    with table.open("rb") as file:
        if table.stem not in _SYSTEM_TABLES:
            # The header says where the fields are described, and that section begins with its size.
            file.seek(min(int.from_bytes(file.read(40)[32:], "little"), table.stat().st_size))
            raw = file.read(min(int.from_bytes(file.read(4), "little"), table.stat().st_size))
        else:
            raw = file.read()
    return raw.replace(b"\0", b"").decode("latin-1")  # UTF-16 and UTF-8 alike, as far as ASCII.
