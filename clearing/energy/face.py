"""Moves that keep a dispatch optimal: only marginal orders shift, and priced limits stay full."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from clearing.arrays import DUST_PRICE, Flags, Floats, Ints
from clearing.energy.rows import NetworkRows
from clearing.energy.spaces import can_move
from clearing.energy.steps import sum_by
from clearing.lexicographic import Objective, minimise_in_turn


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
    dust = price_dust(duals)
    loose = rows.controls[np.abs(rows.values(duals)[rows.controls]) <= dust]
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
        full = np.append(rows.is_equality(), True)
        full[: len(duals)] |= duals > dust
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
