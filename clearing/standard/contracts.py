"""Bilateral contracts in the standard auction.

Each distinct path from a source to a sink gets a supply curve, as a node has. What it supplies
enters the network at the sink and leaves at the source, so its price is sink minus source, and a
contract is a bid or an offer on that curve. Rules 1 to 4 then apply to it as to any order.
"""

from dataclasses import replace

import numpy as np

from clearing.book import TYPES, Book, weights
from clearing.numerics.arrays import Sparse


def with_paths_as_nodes(book: Book) -> tuple[Book, Sparse | None]:
    """The book with its contracts as energy orders at extra nodes, and those nodes' paths.

    The paths are nodes by paths, as `NetworkRows` takes them. They are None without contracts.
    """
    contracts = np.flatnonzero(book.is_type("bilateral") & (book.quantity_mw > 0))
    if not len(contracts):
        return book, None
    orders = [book.orders[at] for at in contracts.tolist()]
    terminals = [(weights(order.source), weights(order.sink)) for order in orders]
    example = dict(sorted(zip(terminals, contracts.tolist(), strict=True)))
    number = {path: len(book.node_ids) + at for at, path in enumerate(example)}
    node, kind = book.node.copy(), book.type.copy()
    node[contracts], kind[contracts] = [number[path] for path in terminals], TYPES.index("energy")
    node_ids = [*book.node_ids, *map(str, example)]
    paths = book.paths[:, list(example.values())]
    return replace(book, node=node, type=kind, node_ids=node_ids), paths
