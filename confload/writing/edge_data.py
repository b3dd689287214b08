"""Write intervals as SUMO edge data, which sumo-gui colours by and routeSampler reads."""

import math
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pandas as pd

from confload.writing.atomic import atomic_path

# routeSampler takes its counts from `entered`.
_ATTRIBUTES = {"entered": "prediction"} | {
    name: name for name in ("prediction", "lower", "upper", "observed", "extrapolated")
}


def write_edge_data(table: pd.DataFrame, span: Mapping[str, str], path: Path) -> None:
    """Write one interval, from ``begin`` to ``end`` of ``span`` or else a day long."""
    begin, end = quoteattr(span.get("begin") or "0"), quoteattr(span.get("end") or "86400")
    values = table[list(_ATTRIBUTES.values())].to_numpy(float)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<meandata>\n')
        file.write(f'    <interval id="confload" begin={begin} end={end}>\n')
        for link, row in zip(table["link_id"], values, strict=True):
            pairs = zip(_ATTRIBUTES, row, strict=True)
            known = (f'{name}="{value:.10g}"' for name, value in pairs if math.isfinite(value))
            file.write(f"        <edge id={quoteattr(link)} {' '.join(known)}/>\n")
        file.write("    </interval>\n</meandata>\n")
