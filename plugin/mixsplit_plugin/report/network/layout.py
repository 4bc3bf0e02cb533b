"""Where to draw the clusters of a network, in pixels."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from mixsplit.runtime.arrays import Floats, Ints

WIDTH = 1080.0
EDGE_LENGTH = 42.0
MARGIN = 16.0
MOST_NODES = 1500
MOST_IN_SUBNETWORK = 300
_ROUNDS = 80


@dataclass(frozen=True)
class Drawing:
    """The clusters that are drawn, their places, and the height that they take."""

    clusters: Ints
    places: Floats
    height: float


def lay_out(subnetworks: Ints, light: Ints, heavy: Ints) -> Drawing:
    """Draw the largest subnetworks in rows. Of a huge one, draw the part around its best-linked cluster.

    ``subnetworks`` numbers each cluster's from 1, by falling size; ``light`` and ``heavy`` are the pairs.
    """
    ends = (np.r_[light, heavy], np.r_[heavy, light])
    links = coo_array((np.ones(len(ends[0])), ends), shape=(len(subnetworks),) * 2).tocsr()
    degree = np.bincount(ends[0], minlength=len(subnetworks))
    drawn, places = [np.zeros(0, np.int64)], [np.zeros((0, 2))]
    left = top = bottom = 0.0
    for subnetwork in range(1, subnetworks.max(initial=0) + 1):
        members = np.flatnonzero(subnetworks == subnetwork)
        if len(members) > MOST_IN_SUBNETWORK:
            hub = members[degree[members].argmax()]
            members = csgraph.breadth_first_order(links, hub, return_predecessors=False)[:MOST_IN_SUBNETWORK]
        if sum(map(len, drawn)) + len(members) > MOST_NODES:
            break
        shape = _fitted(_least_stress(csgraph.shortest_path(links[members][:, members], unweighted=True)))
        width, height = shape.max(axis=0) + 2 * MARGIN
        if left + width > WIDTH:
            left, top = 0.0, bottom
        drawn.append(members)
        places.append(shape + np.array([left, top]) + MARGIN)
        left, bottom = left + width, max(bottom, top + height)
    return Drawing(np.concatenate(drawn), np.concatenate(places), bottom)


def _least_stress(hops: Floats) -> Floats:
    """Place points so that their distances follow ``hops``: classical scaling, then stress majorization."""
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    flat = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    # A small spiral parts the points that have the same neighbours.
    points = flat[:, 1] + 1j * flat[:, 0] + 0.05 * np.exp(2.4j * np.arange(len(hops)))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_ROUNDS):
        apart = points[:, None] - points
        wanted = points + hops * apart / np.maximum(np.abs(apart), 1e-9)
        points = (points + 4 * (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 5
    return np.column_stack([points.real, points.imag])


def _fitted(points: Floats) -> Floats:
    """Turn a shape so that it lies flat, move it to the origin, and scale it to the page."""
    centred = points - points.mean(axis=0)
    flat = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    flat -= flat.min(axis=0)
    # Many clusters that are all linked need more room than one edge's length.
    length = max(EDGE_LENGTH, 22 * np.sqrt(len(points)) / flat.max())
    return np.asarray(flat * min(length, (WIDTH - 2 * MARGIN) / flat.max()))
