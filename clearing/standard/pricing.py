"""Rule 4: of all the prices that support a dispatch, the lowest.

In turn: a scarce zone's price as near to its dearest truncated bid as it can rise; the least sum of
max(price, floor); the least depth below the floor; the least congestion rent; the lowest price at
each node, in order of id; and the lowest shadow price on each limit from the last id back, so that
the first of equal limits has the price.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats, Ints, Sparse
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.null_space import null_space
from clearing.standard.dispatch import Dispatch
from clearing.standard.rows import NetworkRows

_NEGLIGIBLE = 1e-10
_FEW_NODES = 100


def lowest_duals(
    rows: NetworkRows, dispatch: Dispatch, floor: float, targets: Floats | None = None
) -> Floats:
    """The duals of the network's rows that give the lowest valid prices.

    `targets` holds each scarce zone's dearest truncated bid, to which its price is raised if that
    is valid. It is minus infinity elsewhere.
    """
    active = np.flatnonzero(rows.is_equality() | (rows.slack_mw(dispatch.point) <= DUST_MW))
    active = np.union1d(active, np.flatnonzero(dispatch.duals > DUST_PRICE))
    marginal = dispatch.high - dispatch.low <= DUST_PRICE
    basis = null_space(rows.matrix[active][:, marginal].T)
    if not basis.shape[1]:
        return dispatch.duals
    directions = np.zeros((len(rows), basis.shape[1]))
    directions[active] = basis
    targets = np.full(rows.node_count, -np.inf) if targets is None else targets
    return dispatch.duals + directions @ _best_change(rows, dispatch, directions, floor, targets)


def _best_change(
    rows: NetworkRows, dispatch: Dispatch, directions: Floats, floor: float, targets: Floats
) -> Floats:
    """How far to go in each of the `directions`, along which the duals stay valid.

    The other columns are how far each price is short of its target, over the floor and under it.
    """
    size, values = directions.shape[1], rows.values(dispatch.duals)
    effect = -rows.matrix.T @ directions
    effect[np.abs(effect) < _NEGLIGIBLE] = 0.0
    variables = np.flatnonzero(effect.any(axis=1))
    nodes = variables[variables < rows.node_count]
    scarce = nodes[np.isfinite(targets[nodes])]
    limits = np.flatnonzero(directions.any(axis=1) & ~rows.is_equality())
    limits = limits[np.argsort(-rows.limits.keys[limits - rows.equalities])]

    unlike, counts = _unlike(nodes, effect, values)
    gap_effect = np.vstack([-effect[scarce], effect[unlike], -effect[unlike]])
    gaps = np.concatenate([(targets - values[: len(targets)])[scarce], values[unlike] - floor])
    gaps = np.append(gaps, floor - values[unlike])
    on_change = np.vstack([gap_effect, effect[variables], directions[limits]])
    row_lower = np.concatenate([(dispatch.low - values)[variables], -dispatch.duals[limits]])
    row_upper = np.concatenate([-gaps, (dispatch.high - values)[variables], [np.inf] * len(limits)])

    def objectives() -> Iterator[Objective]:
        parts = np.split(size + np.arange(len(gaps)), [len(scarce), len(scarce) + len(unlike)])
        yield from map(Objective, parts, (1.0, counts, counts))
        curves = variables[variables < rows.curve_count]
        rent = -dispatch.point[curves] @ effect[curves]
        rent += dispatch.point[rows.loads] @ effect[rows.load_nodes]
        # In a large market, round-off would otherwise pass for a rent that falls without end.
        rent /= max(1.0, np.abs(dispatch.point).max())
        for cost in _independent(np.vstack([rent, effect[nodes], directions[limits]])):
            yield Objective(np.arange(size), cost)

    change = minimise_in_turn(
        objectives(),
        np.append([-np.inf] * size, -np.maximum(gaps, 0)),
        np.full(size + len(gaps), np.inf),
        _with_gaps(on_change, len(gaps)),
        np.append([-np.inf] * len(gaps), np.minimum(row_lower, 0)),
        np.maximum(row_upper, 0),
    )
    return change[:size]


def _unlike(nodes: Ints, effect: Floats, values: Floats) -> tuple[Ints, Floats | float]:
    """One of each set of nodes whose prices stay equal, and the size of the set.

    Each node's gap takes a pivot, and an uncongested grid has thousands of nodes at one price.
    """
    if len(nodes) <= _FEW_NODES:
        return nodes, 1.0
    traits = np.column_stack([effect[nodes], values[nodes]])
    _, first, counts = np.unique(traits, return_index=True, return_counts=True, axis=0)
    return nodes[first], counts.astype(float)


def _with_gaps(on_change: Floats, gap_count: int) -> Sparse:
    """The matrix [on_change | -I], put together by hand: SciPy's `hstack` takes a millisecond."""
    height, size = on_change.shape
    column, row = np.nonzero(on_change.T)
    gap_starts = len(row) + np.arange(gap_count + 1)
    starts = np.append(np.searchsorted(column, np.arange(size)), gap_starts)
    entries = np.append(on_change[row, column], -np.ones(gap_count))
    rows = np.append(row, np.arange(gap_count))
    return sparse.csc_array((entries, rows, starts), shape=(height, size + gap_count))


def _independent(costs: Floats) -> Iterator[Floats]:
    """These costs in order, without any that those before it have already settled."""
    remainder = costs.copy()
    while len(unsettled := _large(remainder)):
        first = unsettled[0]
        yield costs[first] / np.abs(costs[first]).max()
        unit = remainder[first] / np.linalg.norm(remainder[first])
        remainder -= np.outer(remainder @ unit, unit)
        remainder[first] = 0.0


def _large(vectors: Floats) -> Ints:
    return np.flatnonzero(np.abs(vectors).max(axis=1) > DUST_PRICE)
