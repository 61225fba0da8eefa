"""A result as plain tables, for a spreadsheet or a terminal."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from clearing.sequence import stage_cases, statements
from clearing.settlement.products import describe
from schemas import Case, Result
from schemas.statement import Statement, StatementLine

Value = str | int | float | Decimal | None
Record = dict[str, Value]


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
    sheets = [
        _sheet(name, ({"auction": r.auction} | row for c, r in stages for row in records(c, r)))
        for name, records in _TABLES.items()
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


def summary_records(_: Case | None, result: Result) -> Iterator[Record]:
    fields = ("uniform_price", "unconstrained_price", "index_price", "volume", "welfare", "cost")
    money = ("congestion_rent", "operator_surplus", "shortfall", "proration", "gap")
    yield {field: getattr(result, field) for field in fields + money}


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
        }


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


_TABLES: dict[str, Callable[[Case | None, Result], Iterator[Record]]] = {
    "summary": summary_records,
    "prices": price_records,
    "awards": award_records,
    "flows": flow_records,
    "binding": binding_records,
    "payments": payment_records,
    "notices": notice_records,
}


def _sheet(name: str, records: Iterable[Record]) -> Sheet:
    """A column that this result never fills is left out."""
    rows = list(records)
    fields = rows[0] if rows else ()
    headers = [field for field in fields if any(row[field] is not None for row in rows)]
    return Sheet(name, headers or ["auction"], [[row[each] for each in headers] for row in rows])


def _entry(figures: Mapping[str, float] | None, name: str) -> float | None:
    return figures.get(name) if figures else None
