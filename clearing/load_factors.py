"""The load factors (PTDFs) of a network, which a bidder needs to turn a path into flowgates."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.networks.dc.outages import BLOCK
from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints, by_id
from schemas import InputError, Network
from schemas.base import Model

FIGURES_MAX = 2_000_000
"""Elements times nodes, in one answer."""


class LoadFactors(Model):
    """A path's factor on an element is that of its source less that of its sink."""

    contingency: str | None = None
    references: dict[str, str] = Field(description="By node: where its MW is taken out")
    factors: dict[str, dict[str, float]] = Field(
        description="By element and node: the forward flow that one MW put in there causes"
    )
    freely_chosen: tuple[str, ...] = Field(
        (), description="Elements with no factors: the auction chooses the route of their flow"
    )


def load_factors(
    network: Network,
    elements: Sequence[str] = (),
    nodes: Sequence[str] = (),
    *,
    reference: str | None = None,
    contingency: str | None = None,
) -> LoadFactors:
    """On the lossless model, with phase shifters and links inside a meshed area held still.

    Without `elements` or `nodes`, it gives them all. `reference` replaces that of its own island.
    """
    grid = Grid(network if contingency is None else _after_outage(network, contingency))
    rows = _places(elements or grid.element_ids, grid.element_index, "element", contingency)
    columns = _places(nodes or grid.node_ids, grid.node_index, "node")
    if len(rows) * len(columns) > FIGURES_MAX:
        size = f"{len(rows):,} elements by {len(columns):,} nodes are over {FIGURES_MAX:,} figures"
        raise InputError("too_many_factors", f"{size}: name the elements or the nodes")
    references = grid.references(grid.island)
    if reference is not None:
        [chosen] = _places([reference], grid.node_index, "node")
        references[grid.island[chosen]] = chosen
    sinks = references[grid.island[columns]]
    names, factors = [grid.node_ids[at] for at in columns], {}
    for first in range(0, len(rows), BLOCK):
        block = rows[first : first + BLOCK]
        on_nodes, is_fixed = _on_nodes(grid, block)
        for at, row in zip(block[is_fixed], on_nodes[is_fixed], strict=True):
            factors[grid.element_ids[at]] = by_id(names, row[columns] - row[sinks])
    return LoadFactors.model_construct(
        contingency=contingency,
        references={name: grid.node_ids[at] for name, at in zip(names, sinks, strict=True)},
        factors=factors,
        freely_chosen=tuple(name for at in rows if (name := grid.element_ids[at]) not in factors),
    )


def _on_nodes(grid: Grid, elements: Ints) -> tuple[Floats, Flags]:
    """Elements by nodes, and whether each element's flow follows from the injections alone.

    Power passes between areas on free lines. It must be the same to an element which it takes.
    """
    forward = np.ones(len(elements), np.intp)
    found = grid.sensitivities(Limits(elements, forward, NO_OUTAGE * forward))
    start, end = (grid.area[ends[grid.control_lines]] for ends in (grid.from_node, grid.to_node))
    ties = start != end
    if not ties.any():
        return found.on_nodes, forward > 0
    areas, on_ties = np.eye(grid.area_count), found.on_controls[:, ties].T
    crossing = areas[start[ties]] - areas[end[ties]]
    on_areas = np.linalg.lstsq(crossing, on_ties)[0]
    is_fixed = np.abs(crossing @ on_areas - on_ties).max(axis=0) <= DUST_MW
    return found.on_nodes + on_areas[grid.area].T, is_fixed


def _after_outage(network: Network, contingency: str) -> Network:
    """Without the lines that are out, and without the constraints, which hold only before."""
    grid = Grid(network)
    if contingency not in grid.outages.ids:
        cause = f"the contingency {contingency!r} is unknown, or splits the grid"
        raise InputError("unknown_contingency", cause)
    first, stop = grid.outages.start[grid.outages.ids.index(contingency) :][:2]
    out = set(grid.outages.lines[first:stop].tolist())
    lines = tuple(line for at, line in enumerate(grid.lines) if at not in out)
    return network.model_copy(update={"lines": lines, "constraints": (), "contingencies": ()})


def _places(
    names: Sequence[str], index: Mapping[str, int], kind: str, contingency: str | None = None
) -> Ints:
    for name in names:
        if name not in index:
            after = "" if contingency is None else f" in force after the outage {contingency!r}"
            raise InputError(f"unknown_{kind}", f"there is no {kind} {name!r}{after}")
    return np.array([index[name] for name in dict.fromkeys(names)], np.intp)
