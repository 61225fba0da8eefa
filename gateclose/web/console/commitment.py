"""A day's commitment and its reserves, as the template `auction_commitment` shows them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from fastapi import Request

from gateclose.web.console.prices import ZONES, clock_labels
from gateclose.web.console.rendering import paged
from gateclose.web.drawing.chart import Trace, price_steps
from gateclose.web.site import Site
from schemas import Result, Unit
from schemas.book import AnyOrder

UNIT_ROWS = 30


class Committed(NamedTuple):
    unit: Unit
    output_mw: list[float | None]
    """By period. None where it is off."""

    def shade(self, mw: float) -> str:
        """One for its minimum, one for its maximum, and one for what lies between."""
        if mw >= self.unit.maximum_output - 1e-6:
            return "shade-6"
        return "shade-0" if mw <= self.unit.minimum_output + 1e-6 else "shade-4"


class Requirement(NamedTuple):
    """Its figures over the day. The MW are the most of any period."""

    id: str
    prices: list[float]
    required_mw: float
    shortage_mw: float


def units_and_reserves(
    site: Site, request: Request, periods: Sequence[str], result: Result, found: Iterable[AnyOrder]
) -> dict[str, Any]:
    labels, requirements = clock_labels(site, periods), _requirements(result)
    units = [_committed(o, result) for o in found if isinstance(o, Unit) and result.commitments]
    units.sort(key=lambda each: (each.output_mw.count(None), -each.unit.maximum_output))
    page = paged(request, "reserves", requirements, ZONES)
    traces = [Trace(f"zone-{at}", each.id, each.prices) for at, each in enumerate(page.rows)]
    return {
        "labels": labels,
        "units": paged(request, "units", units, UNIT_ROWS),
        "requirements": page,
        "reserve_chart": price_steps(labels, "Period", site.state.market.price_unit, traces),
    }


def _committed(unit: Unit, result: Result) -> Committed:
    on, schedule = set((result.commitments or {})[unit.id]), (result.schedules or {})[unit.id]
    return Committed(unit, [mw if period in on else None for period, mw in schedule.items()])


def _requirements(result: Result) -> list[Requirement]:
    periods = (result.periods or {}).values()
    prices = [each.reserve_prices or {} for each in periods]
    balances = [each.reserve.requirements for each in periods if each.reserve]
    return [
        Requirement(
            name,
            [each[name] for each in prices],
            max(each[name].required for each in balances),
            max(each[name].shortage for each in balances),
        )
        for name in (balances[0] if balances else ())
    ]
