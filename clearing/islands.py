"""Why orders without a price cannot be taken, where the cause is that their nodes are cut off."""

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW
from clearing.wording import listed, mw_text


def cut_off(grid: Grid, book: Book) -> list[str]:
    """A clause for each part outside the main grid whose own orders cannot balance it."""
    island, causes = grid.island, []
    sizes = np.bincount(island)
    energy = book.is_type("energy") & ~book.held
    for sign, duty, other in ((1, "be served", "offered"), (-1, "run", "bid for")):
        firm_mw, open_mw = (
            np.bincount(island[book.node[chosen]], mw[chosen], len(sizes))
            for chosen, mw in (
                (energy & (book.sign == sign), book.lower_mw),
                (energy & (book.sign != sign), book.quantity_mw),
            )
        )
        for part in np.flatnonzero((firm_mw > open_mw + DUST_MW) & (2 * sizes <= len(island))):
            names = [repr(grid.node_ids[at]) for at in np.flatnonzero(island == part)]
            nodes = f"nodes {listed(names)} are" if names[1:] else f"node {names[0]} is"
            causes.append(
                f"{nodes} cut off from the rest of the grid: {mw_text(firm_mw[part])} MW must "
                f"{duty} there, and {mw_text(open_mw[part])} MW are {other}"
            )
    return causes
