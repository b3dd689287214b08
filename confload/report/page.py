"""report.html: one file that needs no network."""

import base64
import io
import json
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from confload.report.diagnostics import breakdowns
from confload.report.figures import counts_against_estimates
from confload.report.wording import plain_summary
from confload.results import Estimates
from confload.shapes import link_shapes

MAX_DRAWN = 150_000
_GRID = 2**20  # Coordinates are sent as whole numbers up to this.


def render_page(estimates: Estimates, metrics: dict[str, float], title: str, hourly: bool) -> str:
    files = resources.files("confload.report")
    template = jinja2.Template(files.joinpath("page.html").read_text("utf-8"), autoescape=True)
    picture = io.BytesIO()
    counts_against_estimates(estimates).savefig(picture, format="png")
    drawn = _map_data(estimates)
    logarithmic = estimates.data.scale.logarithmic
    tables = breakdowns(estimates, hourly)
    for table in tables.values():
        table["width"] = np.exp(table["width"].clip(upper=700)) if logarithmic else table["width"]
    return template.render(
        title=title,
        sentences=plain_summary(estimates, metrics),
        # Inside a script element only "<" can end the data early.
        map_data=drawn and json.dumps(drawn, separators=(",", ":")).replace("<", "\\u003c"),
        thinned=MAX_DRAWN if len(estimates.table) > MAX_DRAWN else None,
        script=files.joinpath("map.js").read_text("utf-8"),
        scatter=base64.b64encode(picture.getvalue()).decode(),
        tables=tables,
        logarithmic=logarithmic,
        hourly=hourly,
    )


def _map_data(estimates: Estimates) -> dict[str, Any] | None:
    network, table = estimates.data.network, estimates.table
    shapes = link_shapes(network)
    if shapes is None:
        return None
    points, starts = shapes
    points = (points - points.min(axis=0)) * network.aspect
    points = np.rint(points * _GRID / (points.max() or 1)).astype(int)
    links = np.sort(np.argsort(-table["prediction"].abs().to_numpy())[:MAX_DRAWN])
    lower, upper = estimates.bounds
    width = (upper - lower).cpu().double().numpy().clip(max=1e30)
    logarithmic = estimates.data.scale.logarithmic
    rows = table.assign(spread=np.exp(width.clip(max=60)) if logarithmic else width).iloc[links]
    # Through pandas, which writes null for NaN and infinity.
    columns = {
        name: json.loads(rows[name].to_json(orient="values", double_precision=6)) for name in rows
    }
    lines = [points[starts[i] : starts[i + 1]].ravel().tolist() for i in links]
    return {**columns, "lines": lines, "logarithmic": logarithmic}
