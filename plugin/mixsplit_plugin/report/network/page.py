"""Fill in and write the report's page."""

from typing import Any

import numpy as np

from mixsplit.network.results.network import Network
from mixsplit.network.results.result import NetworkResult
from mixsplit.network.results.tables import Columns, node_table, pair_table
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit_plugin.report.network import histogram, layout
from mixsplit_plugin.report.page import write_page

MOST_EDGES = 12_000
MOST_SHIFTS = 25
MOST_MODIFIED = 200


def write_network_report(path: StrPath, result: NetworkResult) -> None:
    """Write the summary, the histogram of mass differences and the network as one HTML file."""
    network = result._network
    nodes = node_table(network)
    modified = np.flatnonzero(nodes["position"] != "")
    write_page(
        path,
        "network.html",
        ["network.js"],
        network=network,
        summary=result.summary().splitlines(),
        frame=histogram,
        width=layout.WIDTH,
        histogram=histogram.draw_histogram(network.shifts) if network.shifts else None,
        shifts=network.shifts[:MOST_SHIFTS],
        modified=_rows(nodes, modified[np.argsort(-nodes["score"][modified], kind="stable")[:MOST_MODIFIED]]),
        modified_count=len(modified),
        **_drawing(network, nodes),
    )


def _rows(columns: Columns, rows: Array) -> list[dict[str, Any]]:
    cells = zip(*(values[rows].tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def _drawing(network: Network, nodes: Columns) -> dict[str, Any]:
    """Return the nodes and edges that are drawn, with their places."""
    pairs = network.pairs
    stars = int(np.count_nonzero(network.stars.degree))
    if not len(pairs):
        return {"nodes": [], "edges": [], "height": 0, "stars": stars}
    drawing = layout.lay_out(network.subnetworks, pairs.light, pairs.heavy)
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
