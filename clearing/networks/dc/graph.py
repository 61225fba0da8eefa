"""Graph searches: which nodes hang together, and which lines alone hold them together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.numerics.arrays import Flags, Ints


def components(node_count: int, from_node: Ints, to_node: Ints) -> Ints:
    """Each node's connected part. Parts are numbered in the order of their first nodes."""
    if not len(from_node):
        return np.arange(node_count)
    links = sparse.csr_array(
        (np.ones(len(from_node)), (from_node, to_node)), shape=(node_count, node_count)
    )
    labels: Ints = connected_components(links, directed=False)[1].astype(np.intp)
    return labels


def bridges(node_count: int, from_node: Ints, to_node: Ints) -> Flags:
    """The lines that lie on no loop, by Tarjan's depth-first search. Parallel lines are a loop."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(node_count)]
    for line, (start, end) in enumerate(zip(from_node.tolist(), to_node.tolist(), strict=True)):
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))
    is_bridge = np.zeros(len(from_node), bool)
    depth, highest_reach = [-1] * node_count, [0] * node_count
    for root in range(node_count):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            node, way_in, ways_out = path[-1]
            for neighbour, line in ways_out:
                if depth[neighbour] < 0:
                    depth[neighbour] = highest_reach[neighbour] = len(path)
                    path.append((neighbour, line, iter(neighbours[neighbour])))
                    break
                if line != way_in:
                    highest_reach[node] = min(highest_reach[node], depth[neighbour])
            else:
                path.pop()
                if path:
                    parent = path[-1][0]
                    highest_reach[parent] = min(highest_reach[parent], highest_reach[node])
                    is_bridge[way_in] = highest_reach[node] > depth[parent]
    return is_bridge
