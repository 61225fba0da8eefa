"""Where to put the nodes of a grid that has no coordinates.

Distances on the page follow hops in the network. Each node is compared with its neighbours and with
a few pivots spread over the grid, so the work grows in proportion to the number of nodes.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from clearing.numerics.arrays import Floats, Ints

Edges = tuple[tuple[int, int], ...]

PIVOTS_MAX = 40
# Shortening the long distances bends a chain of zones, which would otherwise be one cramped line.
_BEND = 0.8


def hops_from(count: int, edges: Edges, source: int) -> Floats:
    """Infinite for a node on another island."""
    return _hops(_graph(count, edges), source)


@lru_cache(maxsize=8)
def positions(count: int, edges: Edges) -> Floats:
    """For each node, x and y from 0 to 1. The same grid always gets the same picture."""
    if count < 3:
        return np.array([[0.5, 0.5]] if count == 1 else [[0.15, 0.5], [0.85, 0.5]])
    pivots, distances = _pivots(_graph(count, edges))
    points = _projected(distances) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    ends = np.array(edges, int).reshape(-1, 2)
    own, other = np.concatenate([ends, ends[:, ::-1]]).T
    # In a large grid a pivot stands for the nodes around it.
    weights = np.divide(1, distances**2, where=distances > 0, out=np.zeros_like(distances))
    weights *= np.sqrt(count / len(pivots))
    total = weights.sum(axis=1) + np.bincount(own, minlength=count)
    place = points[:, 0] + 1j * points[:, 1]
    for _ in range(300 if count <= PIVOTS_MAX else 40):
        away, near = place[:, None] - place[pivots], place[own] - place[other]
        wanted = (weights * (place[pivots] + distances * away / (abs(away) + 1e-9))).sum(axis=1)
        np.add.at(wanted, own, place[other] + near / (abs(near) + 1e-9))
        place = 0.3 * place + 0.7 * wanted / total
    return _filling(np.column_stack([place.real, place.imag]))


def _graph(count: int, edges: Edges) -> csr_array:
    ends = np.array(edges, np.int32).reshape(-1, 2)
    return csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))


def _hops(graph: csr_array, source: int) -> Floats:
    hops: Floats = shortest_path(graph, "D", directed=False, unweighted=True, indices=source)
    return hops


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Each is the node farthest from those before it. Also every node's distance to each."""
    count = graph.shape[0]
    pivots, columns, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, PIVOTS_MAX)):
        pivots.append(int(nearest.argmax()))
        columns.append(_hops(graph, pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    hops[np.isinf(hops)] = 1 + hops[np.isfinite(hops)].max() / 2
    return np.array(pivots), hops**_BEND


def _projected(distances: Floats) -> Floats:
    """Classical scaling on the pivots, as a first guess."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    points: Floats = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    return points * (float(distances.max()) / max(float(np.ptp(points[:, 0])), 1e-9))


def _filling(points: Floats) -> Floats:
    """Turned so that the long side lies flat, and stretched to the unit square."""
    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    turned *= np.where(turned[0] > 0, -1, 1)
    low, high = turned.min(axis=0), turned.max(axis=0)
    filled: Floats = 0.5 + (turned - (low + high) / 2) / np.maximum(high - low, 1.0)
    return filled
