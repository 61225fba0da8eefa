"""Is this a result of this case at all: every entry there, none extra, each a number?"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from pydantic import BaseModel

from clearing.audit.evidence import Evidence
from clearing.audit.findings import LISTED_MAX, Finding, Findings, figure
from schemas import Case, Result

_FIGURE_MAX = 1e24
_OPTIONAL = {"price_parts", "search", "held_prices", "held_awards"}
_CENT = Decimal("0.01")


def check_numbers(result: Result) -> Findings:
    for place, value in _unsound(result, "result"):
        kind = "whole cents" if isinstance(value, Decimal) else "a finite number of sane size"
        yield Finding("malformed", place, f"{value} is not {kind}")


def _unsound(value: Any, place: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, BaseModel):
        for name, field in value.__dict__.items():
            if name != "stages" and not isinstance(field, str | None):
                yield from _unsound(field, f"{place}.{name}")
    elif isinstance(value, tuple):
        for at, each in enumerate(value):
            yield from _unsound(each, f"{place}[{at}]")
    elif isinstance(value, dict):
        if not _plain(list(value.values())):
            for key, each in value.items():
                yield from _unsound(each, f"{place}[{key!r}]")
    elif isinstance(value, Decimal):
        if not (value.is_finite() and abs(value) < _FIGURE_MAX and value % _CENT == 0):
            yield place, value
    elif isinstance(value, float) and not abs(value) < _FIGURE_MAX:
        yield place, value


def _plain(values: list[Any]) -> bool:
    """A quick pass for the long tables of figures."""
    if values and isinstance(values[0], dict | tuple | BaseModel):
        return False
    if values and isinstance(values[0], Decimal):
        return all(map(_CENT.same_quantum, values)) and max(map(Decimal.adjusted, values)) < 24
    return bool((np.abs(np.fromiter(values, np.float64, len(values))) < _FIGURE_MAX).all())


def check_entries(evidence: Evidence) -> Findings:
    result, grid, columns = evidence.result, evidence.grid, evidence.columns
    named = "auction" not in evidence.omitted
    if (named and result.auction != evidence.terms.id) or result.stages:
        found = "a sequence" if result.stages else f"auction {result.auction!r}"
        message = f"the result is of {found}, and the case of auction {evidence.terms.id!r}"
        yield Finding("malformed", "result.auction", message)
        return
    nodes, orders, elements = set(grid.node_ids), set(columns.ids), set(grid.element_ids)
    lines = set(grid.element_ids[: grid.line_count])
    limited = np.flatnonzero(np.isfinite(grid.limits_mw).any(axis=0)).tolist()
    ac_nodes = nodes if evidence.model == "ac" else set()
    complete = {
        "prices": nodes,
        "awards": orders,
        "order_prices": orders,
        "flows": elements,
        "phase_shifts": {grid.element_ids[at] for at in grid.shifters},
        "reactive_prices": ac_nodes,
        "voltages": ac_nodes,
        "angles": ac_nodes,
    }
    for field, ids in complete.items():
        if ids and field in evidence.omitted:
            message = "the result omits it, and cannot be checked without it"
            yield Finding("missing", f"result.{field}", message)
        else:
            yield from entries(field, getattr(result, field), ids, ids)
    partial = {
        "shadow_prices": elements,
        "losses": set() if evidence.model == "dc" else lines,
        "burnt": set() if evidence.model == "dc" else nodes,
        "rationed": orders,
        "curtailed": orders,
        "make_whole": orders,
    }
    for field, ids in partial.items():
        yield from entries(field, getattr(result, field), ids)
    if result.search:
        yield from entries("search.truncated", result.search.truncated, orders)
    yield from entries("headroom", result.headroom, {grid.element_ids[at] for at in limited})
    yield from entries("scarce_zones", dict.fromkeys(result.scarce_zones), nodes)
    if result.price_parts:
        yield from entries("price_parts.energy", result.price_parts.energy, nodes, nodes)
        yield from entries("price_parts.congestion", result.price_parts.congestion, nodes, nodes)
        yield from entries("price_parts.loss", result.price_parts.loss, nodes)
    yield from _fields(evidence)
    yield from _limits(evidence)


def entries(
    field: str, found: Mapping[str, Any] | None, allowed: set[str], needed: Collection[str] = ()
) -> Findings:
    keys = (found or {}).keys()
    if keys == allowed:
        return
    for name in sorted(keys - allowed)[:LISTED_MAX]:
        yield Finding("extra", f"result.{field}", f"{name!r} does not belong here in this case")
    for name in sorted(needed - keys)[:LISTED_MAX]:
        yield Finding("missing", f"result.{field}", f"there is no entry for {name!r}")


def _fields(evidence: Evidence) -> Findings:
    result, design = evidence.result, evidence.terms.design
    excused = _OPTIONAL & evidence.omitted
    has_reserves = bool(evidence.day and evidence.day.case.reserve_requirements)
    wanted = {
        "price_parts": True,
        "welfare": not evidence.is_linked,
        "periods": False,
        "blocks": False,
        "schedules": False,
        "commitments": False,
        "forgone_profit": False,
        "reserves": False,
        "reserve": has_reserves,
        "reserve_prices": has_reserves,
        "volume": True,
        "congestion_rent": True,
        "cost": evidence.case.fixed_cost is not None,
        "uniform_price": design == "uppo",
        "search": design == "uppo",
        "capacity_charges": design == "charges",
    }
    for field, needed in wanted.items():
        if needed and getattr(result, field) is None and field not in excused:
            yield Finding("missing", f"result.{field}", "this case's result must have it")
        elif not needed and getattr(result, field) is not None:
            yield Finding("extra", f"result.{field}", "this case's result cannot have it")
    if design != "uppo" and (result.rationed or result.scarce_zones):
        yield Finding("extra", "result.rationed", "only `uppo` has scarce zones and rations bids")
    for field in ("held_prices", "held_awards"):
        found, held = len(getattr(result, field)), len(evidence.case.holdings)
        if found != held and field not in excused:
            check = "missing" if found < held else "extra"
            yield Finding(check, f"result.{field}", f"{found} entries for {held} holdings")


def _limits(evidence: Evidence) -> Findings:
    result = evidence.result
    for field, limits in (("binding", result.binding), ("raised_limits", result.raised_limits)):
        names = Counter((each.element, each.direction, each.contingency) for each in limits)
        for name, count in names.items():
            if evidence.outages.find(*name) is None:
                yield Finding("extra", f"result.{field}", f"the network has no limit {name}")
            elif count > 1:
                yield Finding("extra", f"result.{field}", f"{name} is listed {count} times")
    for each in result.binding:
        if each.shadow_price < 0:
            message = f"the shadow price of {each.element!r} is {figure(each.shadow_price)}"
            yield Finding("malformed", "result.binding", message + ", and cannot be negative")


def check_case(case: Case) -> Findings:
    """No result is right for a case whose orders or holdings are not on its network."""
    known = {None, *(node.id for node in case.network.nodes)}
    items = case.orders + case.holdings
    named = {each.node for each in items}
    ends = [end for each in items if each.source for end in (each.source, each.sink)]
    named.update([end for end in ends if not isinstance(end, dict)])
    named.update(*[end for end in ends if isinstance(end, dict)])
    for name in sorted(map(str, named - known))[:LISTED_MAX]:
        yield Finding("case", f"node {name!r}", "is traded or held, but is not in the network")
    periods = {None, *case.terms.periods}
    for name in sorted({str(each.period) for each in case.holdings if each.period not in periods}):
        yield Finding("case", f"period {name!r}", "has a holding, but is not sold")
