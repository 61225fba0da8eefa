"""A result as plain tables, for a spreadsheet or a terminal."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from clearing.sequence import stage_cases, statements
from clearing.settlement.day import unit_costs
from clearing.settlement.ledger import reserve_awards
from clearing.settlement.money import minutes_sold
from clearing.settlement.products import describe
from schemas import Case, Result, Storage, Unit
from schemas.statement import Statement, StatementLine

Value = str | int | float | Decimal | None
Record = dict[str, Value]
Records = Callable[[Case | None, Result], Iterator[Record]]


@dataclass(frozen=True)
class Sheet:
    name: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Value]]


def result_sheets(result: Result, case: Case | None = None) -> list[Sheet]:
    """Every table of a result. Its case adds each order's terms, and the statements."""
    stages: list[tuple[Case | None, Result]] = (
        list(stage_cases(case, result))
        if case
        else [(None, stage) for stage in result.stages or (result,)]
    )
    tables = _TABLES | (_DAY_TABLES if any(stage.periods for _, stage in stages) else {})
    tables |= _UNIT_TABLES if any(stage.commitments for _, stage in stages) else {}
    tables |= _RESERVE_TABLES if any(stage.reserves is not None for _, stage in stages) else {}
    sheets = [
        _sheet(name, ({"auction": r.auction} | row for c, r in stages for row in records(c, r)))
        for name, records in tables.items()
    ]
    if case:
        sheets.append(statement_sheet(statements(case, result).values()))
    return sheets


def statement_sheet(listed: Iterable[Statement]) -> Sheet:
    """One row for each line of each statement."""
    fields = tuple(StatementLine.model_fields)
    rows = [
        (statement.participant, *(getattr(line, field) for field in fields))
        for statement in listed
        for line in statement.lines
    ]
    return Sheet("statements", ("participant", *fields), rows)


def summary(case: Case | None, result: Result) -> Record:
    """With the case, welfare and rent are money over the `hours` sold, as the payments are.

    One period's result holds them as hourly rates, and does not say how long the period is.
    """
    fields = ("uniform_price", "unconstrained_price", "index_price", "volume", "welfare", "cost")
    money = ("congestion_rent", "operator_surplus", "shortfall", "proration", "gap")
    record: Record = {field: getattr(result, field) for field in fields + money}
    if case is None:
        return record
    hours = minutes_sold(case.terms) / 60
    for field in () if result.periods else ("welfare", "congestion_rent"):
        record[field] = _over(hours, getattr(result, field))
    return record | {"hours": hours}


def summary_records(case: Case | None, result: Result) -> Iterator[Record]:
    yield summary(case, result)


def period_records(case: Case | None, result: Result) -> Iterator[Record]:
    """A day's periods. As in `summary`, the rent is an hourly rate unless the case is given."""
    fields = ("uniform_price", "unconstrained_price", "index_price", "volume", "operator_surplus")
    for name, period in (result.periods or {}).items():
        rent = _over(case.terms.minutes / 60 if case else 1, period.congestion_rent)
        yield {"period": name, **{f: getattr(period, f) for f in fields}, "congestion_rent": rent}


def by_period(records: Records) -> Records:
    """The same table, with a day's periods one after another."""

    def of_each_period(case: Case | None, result: Result) -> Iterator[Record]:
        for name, period in result.periods.items() if result.periods else [(None, result)]:
            yield from ({"period": name} | record for record in records(case, period))

    return of_each_period


def price_records(_: Case | None, result: Result) -> Iterator[Record]:
    parts = result.price_parts
    for node, price in result.prices.items():
        yield {
            "node": node,
            "price": price,
            "energy": parts.energy.get(node) if parts else None,
            "congestion": parts.congestion.get(node) if parts else None,
            "loss": parts.loss.get(node) if parts else None,
            "reactive_price": _entry(result.reactive_prices, node),
            "voltage": _entry(result.voltages, node),
            "angle": _entry(result.angles, node),
        }


def award_records(case: Case | None, result: Result) -> Iterator[Record]:
    orders = {order.id: order for order in case.orders} if case else {}
    for name in orders or result.awards:
        order = orders.get(name)
        yield {
            "order": name,
            "period": order.period or " ".join(order.periods or ()) or None if order else None,
            "participant": order.participant if order else None,
            "side": order.side if order else None,
            "product": describe(order) if order else None,
            "quantity": order.quantity if order else None,
            "price": order.price if order else None,
            "price_end": order.price_end if order else None,
            "award": result.awards.get(name, 0.0),
            "order_price": result.order_prices.get(name),
            "rationed": result.rationed.get(name),
            "make_whole": result.make_whole.get(name),
            "curtailed": (result.curtailed or {}).get(name),
        }


def block_records(case: Case | None, result: Result) -> Iterator[Record]:
    blocks = {block.id: block for block in case.blocks} if case else {}
    hours = case.terms.minutes / 60 if case else 1
    for name, cleared in (result.blocks or {}).items():
        block = blocks.get(name)
        terms = ("participant", "side", "node", "price", "min_ratio", "parent", "group")
        rejected = "rejected at a gain" if cleared.paradoxical else "rejected"
        yield {
            "block": name,
            **{field: getattr(block, field, None) for field in terms},
            "energy": _over(hours, sum(block.profile.values())) if block else None,
            "status": "accepted" if cleared.ratio else rejected,
            "ratio": cleared.ratio,
            "surplus": cleared.surplus,
            "make_whole": result.make_whole.get(name),
        }


def schedule_records(case: Case | None, result: Result) -> Iterator[Record]:
    orders = {order.id: order for order in case.linked} if case else {}
    for name, schedule in (result.schedules or {}).items():
        order = orders.get(name)
        side = "sell" if isinstance(order, Unit) else getattr(order, "side", None)
        side = "store" if isinstance(order, Storage) else side
        committed = (result.commitments or {}).get(name)
        terms: Record = {field: getattr(order, field, None) for field in ("participant", "node")}
        for period, mw in schedule.items():
            on = None if committed is None else int(period in committed)
            yield {"order": name, **terms, "side": side, "period": period, "award": mw, "on": on}


def unit_records(case: Case | None, result: Result) -> Iterator[Record]:
    units = {unit.id: unit for unit in case.units} if case else {}
    costs = unit_costs(case.terms, case.units, result) if case else {}
    for name, committed in (result.commitments or {}).items():
        unit, total_mw = units.get(name), sum((result.schedules or {})[name].values())
        yield {
            "unit": name,
            **{field: getattr(unit, field, None) for field in ("participant", "node")},
            "on": _spells(result.periods or {}, set(committed)),
            "energy": _over(case.terms.minutes / 60, total_mw) if case else None,
            "cost": round(costs[name], 2) if unit else None,
            "make_whole": result.make_whole.get(name),
            "forgone_profit": _entry(result.forgone_profit, name),
        }


def _spells(periods: Iterable[str], committed: set[str]) -> str:
    """As in `1 to 4, 9`."""
    spells = ([*run] for on, run in groupby(periods, committed.__contains__) if on)
    return ", ".join(" to ".join(dict.fromkeys((run[0], run[-1]))) for run in spells) or "never"


def reserve_records(_: Case | None, result: Result) -> Iterator[Record]:
    return (award.model_dump() for award in reserve_awards(result))


def reserve_price_records(_: Case | None, result: Result) -> Iterator[Record]:
    for name, met in result.reserve.requirements.items() if result.reserve else ():
        figures = met.model_dump(exclude={"nodes"})
        figures["outside_price"] = met.outside_price if met.nodes else None
        yield {"requirement": name, "price": _entry(result.reserve_prices, name), **figures}


def flow_records(case: Case | None, result: Result) -> Iterator[Record]:
    lines = {line.id: line for line in case.network.lines} if case else {}
    for name, flow in result.flows.items():
        line = lines.get(name)
        yield {
            "element": name,
            "from": line.from_ if line else None,
            "to": line.to if line else None,
            "flow": flow,
            "headroom": result.headroom.get(name),
            "shadow_price": result.shadow_prices.get(name, 0.0),
            "loss": _entry(result.losses, name),
            "phase_shift": _entry(result.phase_shifts, name),
        }


def binding_records(_: Case | None, result: Result) -> Iterator[Record]:
    return (limit.model_dump() for limit in result.binding)


def payment_records(_: Case | None, result: Result) -> Iterator[Record]:
    return ({"participant": name, "payment": paid} for name, paid in result.payments.items())


def notice_records(_: Case | None, result: Result) -> Iterator[Record]:
    return (notice.model_dump() for notice in result.notices)


_TABLES: dict[str, Records] = {
    "summary": summary_records,
    "prices": by_period(price_records),
    "awards": award_records,
    "flows": by_period(flow_records),
    "binding": by_period(binding_records),
    "payments": payment_records,
    "notices": notice_records,
}
_DAY_TABLES: dict[str, Records] = {
    "periods": period_records,
    "blocks": block_records,
    "schedules": schedule_records,
}
_UNIT_TABLES: dict[str, Records] = {"units": unit_records}
_RESERVE_TABLES: dict[str, Records] = {
    "reserves": by_period(reserve_records),
    "reserve_prices": by_period(reserve_price_records),
}


def _sheet(name: str, records: Iterable[Record]) -> Sheet:
    """A column that this result never fills is left out."""
    rows = list(records)
    fields = rows[0] if rows else ()
    headers = [field for field in fields if any(row[field] is not None for row in rows)]
    return Sheet(name, headers or ["auction"], [[row[each] for each in headers] for row in rows])


def _entry(figures: Mapping[str, float] | None, name: str) -> float | None:
    return figures.get(name) if figures else None


def _over(hours: float, rate: float | None) -> float | None:
    return None if rate is None else round(rate * hours, 6)
