"""A unit that is held on, where no buyer can take its output, must not fail the auction.

Its least time up, its ramp or its day-ahead commitment may hold it on. Only a solve shows whether
the bids and the network have room for it, so that is asked once a clearing has found no schedule.
"""

from collections.abc import Callable

from clearing import stage
from flows.market.cases import ClosedBook
from schemas import Case, InputError, Result, Unit


def cleared_with_room(
    book: ClosedBook, clear: Callable[[ClosedBook], Result]
) -> tuple[ClosedBook, Result]:
    """Clear the book, if need be without the units that there is no room for."""
    try:
        return book, clear(book)
    except InputError as error:
        held = sorted(book.held_units, key=lambda unit: (unit.minimum_output, unit.id))
        others = book.without_units({unit.id for unit in held}).case
        if error.code != "no_commitment" or not held or not _is_feasible(others, []):
            raise
    fitting = _fitting(others, [], held)
    book = book.without_units({unit.id for unit in held} - {unit.id for unit in fitting})
    return book, clear(book)


def _fitting(others: Case, kept: list[Unit], candidates: list[Unit]) -> list[Unit]:
    """Each candidate that there is room for beside those before it."""
    if _is_feasible(others, kept + candidates):
        return candidates
    if not (half := len(candidates) // 2):
        return []
    first = _fitting(others, kept, candidates[:half])
    return first + _fitting(others, kept + first, candidates[half:])


def _is_feasible(others: Case, units: list[Unit]) -> bool:
    any_schedule = others.terms.model_copy(update={"gap": 1.0})
    case = others.model_copy(update={"auction": any_schedule, "units": (*others.units, *units)})
    try:
        stage.solve(stage.load(case), None)
    except InputError:
        return False
    return True
