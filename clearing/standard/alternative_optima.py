"""Moves that keep a dispatch optimal: only marginal orders shift, and priced limits stay full."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import DUST_PRICE, Flags, Floats, Ints
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.null_space import can_move, least_move
from clearing.numerics.route import is_plain
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import sum_by

_STILL = 1e-10
_STRAIGHT_COLUMNS_MAX = 200


@dataclass(frozen=True)
class Moves:
    """Columns that each add `gain` times their own change, from `lower` to `upper`, to a place."""

    place: Ints
    gain: Floats
    lower: Floats
    upper: Floats
    pooled: Flags | None = None
    """These columns' changes must add up to zero."""


def price_dust(duals: Floats) -> float:
    """Round-off in a price grows with the duals, and those of UPPO's dummies are millions."""
    return max(DUST_PRICE, 1e-11 * float(np.abs(duals).max()))


def farthest_move(
    rows: NetworkRows, point: Floats, duals: Floats, moves: Moves, direction: int
) -> tuple[Floats, Floats]:
    """The moves that push the last column, which has no bounds, farthest up (+1) or down (-1)."""
    if not is_plain() and (found := _straight_ahead(rows, point, duals, moves, direction)):
        return found
    farthest = Objective(np.array([len(moves.place) - 1]), -direction)
    return best_moves(rows, point, duals, moves, lambda: iter([farthest]))


def _straight_ahead(
    rows: NetworkRows, point: Floats, duals: Floats, moves: Moves, direction: int
) -> tuple[Floats, Floats] | None:
    """A ratio test along one line. None unless every other way would meet the same bound."""
    loose, full = _loose_controls(rows, duals), _full_rows(rows, duals)
    place = np.concatenate([moves.place, loose])
    gain = np.concatenate([moves.gain, np.ones(len(loose))])
    if len(place) > _STRAIGHT_COLUMNS_MAX:
        return None
    matrix, columns = rows.matrix[:, place] * gain, np.eye(len(place))
    pushed = direction * columns[len(moves.place) - 1]
    line, settled = least_move(matrix[full], pushed)
    if line is None:
        return None
    bounded = np.concatenate([columns, -columns, matrix[~full]])
    room = np.concatenate(
        [
            *(moves.upper, (rows.upper - point)[loose]),
            *(-moves.lower, (point - rows.lower)[loose]),
            rows.slack_mw(point)[~full],
        ]
    )
    rate = bounded @ line
    nearing = np.flatnonzero(rate > _STILL)
    reach = np.maximum(room[nearing], 0) / rate[nearing]
    first = bounded[nearing[reach.argmin()]]
    if np.abs(first - first @ settled.T @ settled).max() > _STILL:
        return None
    change = reach.min() * line
    moved = point + sum_by(place, gain * change, len(point))
    return None if rows.add_violated(moved) else (change[: len(moves.place)], moved)


def _loose_controls(rows: NetworkRows, duals: Floats) -> Ints:
    return rows.controls[np.abs(rows.values(duals)[rows.controls]) <= price_dust(duals)]


def _full_rows(rows: NetworkRows, duals: Floats) -> Flags:
    full = rows.is_equality()
    full[: len(duals)] |= duals > price_dust(duals)
    return full


def best_moves(
    rows: NetworkRows,
    point: Floats,
    duals: Floats,
    moves: Moves,
    objectives: Callable[[], Iterator[Objective]],
    settle_controls: bool = False,
) -> tuple[Floats, Floats]:
    """The change in each column, and the new point. The grid's controls follow as needed.

    To settle the controls is to take, last of all, the least sum of their sizes, and then the
    smallest of each from the last id back. No energy then circles a ring of free lines.
    """
    loose = _loose_controls(rows, duals)
    # Each control is a part above zero less a part below, so that its size is linear.
    now = np.maximum(np.append(point[loose], -point[loose]), 0)
    least = np.maximum(np.append(rows.lower[loose], -rows.upper[loose]), 0)
    most = np.maximum(np.append(rows.upper[loose], -rows.lower[loose]), 0)
    place = np.concatenate([moves.place, loose, loose])
    gain = np.append(moves.gain, np.repeat([1.0, -1.0], len(loose)))
    lower = np.minimum(np.append(moves.lower, least - now), 0)
    upper = np.maximum(np.append(moves.upper, most - now), 0)
    parts = len(moves.place) + np.arange(2 * len(loose))
    pool = np.zeros((1, len(place)))
    if moves.pooled is not None:
        pool[0, : len(moves.place)] = moves.pooled

    def all_objectives() -> Iterator[Objective]:
        yield from objectives()
        if settle_controls:
            yield Objective(parts, 1.0)
            yield from (Objective(pair, 1.0) for pair in parts.reshape(2, -1).T[::-1])

    while True:
        full = np.append(_full_rows(rows, duals), True)
        matrix = np.vstack([rows.matrix[:, place] * gain, pool])
        movable = can_move(matrix[full, : len(place) - len(loose)])
        if not movable.any():  # No tie, as in most books.
            return np.zeros(len(moves.place)), point
        movable = np.append(movable, movable[len(moves.place) :])
        change = minimise_in_turn(
            (each for each in all_objectives() if movable[each.columns].any()),
            lower,
            upper,
            matrix,
            np.where(full, 0.0, -np.inf),
            np.where(full, 0.0, np.append(rows.slack_mw(point), 0.0)),
        )
        moved = point + sum_by(place, gain * change, len(point))
        if not rows.add_violated(moved):
            return change[: len(moves.place)], moved
