"""Redispatch that loses no welfare: only marginal orders change, and priced limits stay full."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import DUST_PRICE, Flags, Floats, Ints
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.null_space import can_change, least_change
from clearing.numerics.route import is_plain
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import sum_by

_NEGLIGIBLE = 1e-10
_RATIO_TEST_COLUMNS_MAX = 200


@dataclass(frozen=True)
class Redispatch:
    """The changes that are allowed, one to a column.

    A column changes by `lower` to `upper` MW, which adds `gain` times as much to its `variable` of
    the network's rows.
    """

    variable: Ints
    gain: Floats
    lower: Floats
    upper: Floats
    pooled: Flags | None = None
    """These columns' changes must add up to zero."""


def price_dust(duals: Floats) -> float:
    """Round-off in a price grows with the duals, and those of UPPO's dummies are millions."""
    return max(DUST_PRICE, 1e-11 * float(np.abs(duals).max()))


def farthest_redispatch(
    rows: NetworkRows, point: Floats, duals: Floats, redispatch: Redispatch, direction: int
) -> tuple[Floats, Floats]:
    """The changes that push the last column, which is unbounded, farthest up (+1) or down (-1)."""
    if not is_plain() and (found := _ratio_test(rows, point, duals, redispatch, direction)):
        return found
    farthest = Objective(np.array([len(redispatch.variable) - 1]), -direction)
    return best_redispatch(rows, point, duals, redispatch, lambda: iter([farthest]))


def _ratio_test(
    rows: NetworkRows, point: Floats, duals: Floats, redispatch: Redispatch, direction: int
) -> tuple[Floats, Floats] | None:
    """Go in one direction to the first bound. None if another direction could get farther."""
    unpriced, full = _unpriced_controls(rows, duals), _full_rows(rows, duals)
    variable = np.concatenate([redispatch.variable, unpriced])
    gain = np.concatenate([redispatch.gain, np.ones(len(unpriced))])
    if len(variable) > _RATIO_TEST_COLUMNS_MAX:
        return None
    matrix, columns = rows.matrix[:, variable] * gain, np.eye(len(variable))
    pushed = direction * columns[len(redispatch.variable) - 1]
    line, settled = least_change(matrix[full], pushed)
    if line is None:
        return None
    bounded = np.concatenate([columns, -columns, matrix[~full]])
    room = np.concatenate(
        [
            *(redispatch.upper, (rows.upper - point)[unpriced]),
            *(-redispatch.lower, (point - rows.lower)[unpriced]),
            rows.slack_mw(point)[~full],
        ]
    )
    rate = bounded @ line
    nearing = np.flatnonzero(rate > _NEGLIGIBLE)
    reach = np.maximum(room[nearing], 0) / rate[nearing]
    first = bounded[nearing[reach.argmin()]]
    if np.abs(first - first @ settled.T @ settled).max() > _NEGLIGIBLE:
        return None
    change = reach.min() * line
    moved = point + sum_by(variable, gain * change, len(point))
    return None if rows.add_violated(moved) else (change[: len(redispatch.variable)], moved)


def _unpriced_controls(rows: NetworkRows, duals: Floats) -> Ints:
    return rows.controls[np.abs(rows.values(duals)[rows.controls]) <= price_dust(duals)]


def _full_rows(rows: NetworkRows, duals: Floats) -> Flags:
    full = rows.is_equality()
    full[: len(duals)] |= duals > price_dust(duals)
    return full


def best_redispatch(
    rows: NetworkRows,
    point: Floats,
    duals: Floats,
    redispatch: Redispatch,
    objectives: Callable[[], Iterator[Objective]],
    settle_controls: bool = False,
) -> tuple[Floats, Floats]:
    """The change in each column, and the new point. The grid's controls follow as needed.

    To settle the controls is to take, last of all, the least sum of their sizes, and then the
    smallest of each from the last id back. No energy then circles a ring of free lines.
    """
    unpriced = _unpriced_controls(rows, duals)
    # Each control is a part above zero less a part below, so that its size is linear.
    now = np.maximum(np.append(point[unpriced], -point[unpriced]), 0)
    least = np.maximum(np.append(rows.lower[unpriced], -rows.upper[unpriced]), 0)
    most = np.maximum(np.append(rows.upper[unpriced], -rows.lower[unpriced]), 0)
    variable = np.concatenate([redispatch.variable, unpriced, unpriced])
    gain = np.append(redispatch.gain, np.repeat([1.0, -1.0], len(unpriced)))
    lower = np.minimum(np.append(redispatch.lower, least - now), 0)
    upper = np.maximum(np.append(redispatch.upper, most - now), 0)
    parts = len(redispatch.variable) + np.arange(2 * len(unpriced))
    pool = np.zeros((1, len(variable)))
    if redispatch.pooled is not None:
        pool[0, : len(redispatch.variable)] = redispatch.pooled

    def all_objectives() -> Iterator[Objective]:
        yield from objectives()
        if settle_controls:
            yield Objective(parts, 1.0)
            yield from (Objective(pair, 1.0) for pair in parts.reshape(2, -1).T[::-1])

    def missed(change: Floats) -> tuple[Floats, Floats]:
        known = len(rows)
        rows.add_violated(point + sum_by(variable, gain * change, len(point)))
        return rows.matrix[known:, variable] * gain, rows.slack_mw(point)[known:]

    # The usual route adds limits as it goes. The plain one starts again when it has missed any.
    while True:
        full = np.append(_full_rows(rows, duals), True)
        matrix = np.vstack([rows.matrix[:, variable] * gain, pool])
        movable = can_change(matrix[full, : len(variable) - len(unpriced)])
        if not movable.any():  # No tie, as in most books.
            return np.zeros(len(redispatch.variable)), point
        movable = np.append(movable, movable[len(redispatch.variable) :])
        change = minimise_in_turn(
            (each for each in all_objectives() if movable[each.columns].any()),
            lower,
            upper,
            matrix,
            np.where(full, 0.0, -np.inf),
            np.where(full, 0.0, np.append(rows.slack_mw(point), 0.0)),
            None if is_plain() else missed,
        )
        moved = point + sum_by(variable, gain * change, len(point))
        if not (is_plain() and rows.add_violated(moved)):
            return change[: len(redispatch.variable)], moved
