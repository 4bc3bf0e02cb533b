"""Fill in and write the report's page."""

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.xml_text import legal
from mixsplit.network.results.network import Network
from mixsplit.network.results.result import NetworkResult
from mixsplit.network.results.tables import Columns, node_table, pair_table
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__
from mixsplit_plugin.network_report import histogram, layout

MOST_EDGES = 12_000
MOST_SHIFTS = 25
MOST_MODIFIED = 200


def write_report(path: StrPath, result: NetworkResult) -> None:
    """Write the summary, the histogram of mass differences and the network as one HTML file."""
    network, files = result._network, resources.files(__package__)
    script = files.joinpath("report.js").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    nodes = node_table(network)
    modified = np.flatnonzero(nodes["position"] != "")
    page = environment.from_string(files.joinpath("report.html").read_text(encoding="utf-8")).render(
        version=__version__,
        network=network,
        summary=result.summary().splitlines(),
        frame=histogram,
        width=layout.WIDTH,
        histogram=histogram.draw_histogram(network.shifts) if network.shifts else None,
        shifts=network.shifts[:MOST_SHIFTS],
        modified=_rows(nodes, modified[np.argsort(-nodes["score"][modified], kind="stable")[:MOST_MODIFIED]]),
        modified_count=len(modified),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **_drawing(network, nodes),
    )
    with atomic(path) as temporary:
        temporary.write_text(legal(page), encoding="utf-8", newline="\n")


def _rows(columns: Columns, rows: Array) -> list[dict[str, Any]]:
    cells = zip(*(values[rows].tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def _drawing(network: Network, nodes: Columns) -> dict[str, Any]:
    """Return the nodes and edges that are drawn, with their places."""
    pairs = network.pairs
    stars = int(np.count_nonzero(network.stars.degree))
    if not len(pairs):
        return {"nodes": [], "edges": [], "height": 0, "stars": stars}
    drawing = layout.lay_out(network.components, pairs.light, pairs.heavy)
    places = np.full((len(network.clusters), 2), np.nan)
    places[drawing.clusters] = drawing.places.round(1)
    x, y = places.T
    shown = np.flatnonzero(np.isfinite(x[pairs.light] + x[pairs.heavy]))
    shown = shown[np.argsort(pairs.score[shown], kind="stable")[-MOST_EDGES:]]
    edges = pair_table(network) | {
        "kind": np.array([shift.kind for shift in network.shifts])[network.shift_of_pair],
        "x1": x[pairs.light],
        "y1": y[pairs.light],
        "x2": x[pairs.heavy],
        "y2": y[pairs.heavy],
    }
    radius = np.minimum(4 + np.log2(nodes["spectra"]), 10).round(1)
    return {
        "nodes": _rows(nodes | {"x": x, "y": y, "radius": radius}, drawing.clusters),
        "edges": _rows(edges, shown),
        "height": round(drawing.height),
        "stars": stars,
    }
