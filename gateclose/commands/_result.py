"""A result as tables for people. A long table shows its most telling rows."""

from collections.abc import Iterable
from decimal import Decimal
from operator import itemgetter
from statistics import median
from typing import Any

from clearing.sequence import stage_cases
from gateclose.display import Cell, figure, say, table
from gateclose.files.sheets import (
    Record,
    award_records,
    binding_records,
    block_records,
    by_period,
    flow_records,
    payment_records,
    price_records,
    reserve_price_records,
    reserve_records,
    summary,
    unit_records,
)
from schemas import Case, Result

ROWS_SHOWN = 30
"""A table of up to this many rows is shown whole."""
_ROWS_OF_A_LONG_TABLE = 12
_COLUMNS_SIDE_BY_SIDE = 12

_HEADLINES = {
    "uniform_price": ("Uniform price", "per MWh, paid by the regular bids in every zone"),
    "unconstrained_price": ("Unconstrained price", "per MWh, if no limit bound"),
    "index_price": ("Index price", "per MWh: zonal prices weighted by purchases"),
    "volume": ("Volume", "MW of energy bought"),
    "cost": ("Generation cost", "per hour, as MATPOWER counts it"),
    "welfare": ("Welfare", "the value of the accepted bids less that of the offers"),
    "congestion_rent": ("Congestion rent", "what buyers pay beyond what sellers get"),
    "operator_surplus": ("Operator surplus", "left after every payment"),
    "shortfall": ("Shortfall", "owed to holders beyond what was collected"),
}
_OF_A_DAY = {"volume": "MWh of energy bought", "cost": "of the units: starts, running and reserve"}
_PRICES = {
    "node": "Node",
    "price": "Price",
    "energy": "Energy part",
    "congestion": "Congestion part",
    "loss": "Loss part",
    "reactive_price": "Reactive price",
    "voltage": "Voltage (pu)",
}
_AWARDS = {
    "order": "Order",
    "period": "Period",
    "participant": "Participant",
    "side": "Side",
    "product": "Product",
    "quantity": "MW asked",
    "price": "Own price",
    "award": "MW accepted",
    "order_price": "Cleared at",
    "rationed": "MW rationed",
    "curtailed": "MW curtailed",
    "make_whole": "Made whole",
}
_FLOWS = {
    "element": "Element",
    "from": "From",
    "to": "To",
    "flow": "Flow (MW)",
    "headroom": "Headroom",
    "shadow_price": "Shadow price",
    "loss": "Loss (MW)",
    "phase_shift": "Shift (degrees)",
}
_BLOCKS = {
    "block": "Block",
    "participant": "Participant",
    "side": "Side",
    "node": "Node",
    "price": "Own price",
    "energy": "MWh",
    "parent": "Parent",
    "group": "Group",
    "status": "Status",
    "ratio": "Ratio",
    "surplus": "Surplus",
    "make_whole": "Made whole",
}
_UNITS = {
    "unit": "Unit",
    "node": "Node",
    "on": "On in",
    "energy": "MWh",
    "cost": "Cost",
    "make_whole": "Made whole",
    "forgone_profit": "Forgone profit",
}
_RESERVE_PRICES = {
    "period": "Period",
    "requirement": "Requirement",
    "price": "Price",
    "outside_price": "Outside its zone",
    "required": "MW required",
    "imported": "MW imported",
    "shortage": "MW short",
}
_RESERVES = {
    "period": "Period",
    "order": "Held by",
    "product": "Product",
    "quantity": "MW",
    "price": "Price",
}
_BINDING = {
    "period": "Period",
    "element": "Element",
    "direction": "Direction",
    "contingency": "Outage",
    "shadow_price": "Shadow price",
}


def show_result(case: Case, result: Result, limit: int | None = ROWS_SHOWN) -> None:
    for stage, cleared in stage_cases(case, result):
        _show_auction(stage, cleared, limit)
        say()
    if case.stages:
        say(f"All {len(case.stages)} stages together", "heading")
        _show_payments(result, limit)
        say(f"Operator surplus {result.operator_surplus:,}, shortfall {result.shortfall:,}")
        say()


def _show_auction(case: Case, result: Result, limit: int | None) -> None:
    terms, network = case.terms, case.network
    say(f"Auction {terms.id}", "heading")
    say(
        f"{terms.design} design, {terms.stage.replace('_', '-')} stage, {terms.model_on(network)} "
        f"model. Nodes: {len(network.nodes):,}. Lines: {len(network.lines):,}. "
        f"Orders: {len(case.orders) + len(case.linked):,}."
    )
    figures = summary(case, result)
    title = (
        "Outcome" if figures["hours"] == 1 else f"Outcome, with money for {figures['hours']:g} h"
    )
    table(title, ("", "", ""), _headlines(figures, is_day=bool(result.periods)))
    if result.periods:
        _show_day(case, result, result.periods, limit)
    else:
        _show_prices(case, result, limit)
        _show_flows(case, result, limit)
    _show_awards(case, result, limit)
    _show_payments(result, limit)
    if result.scarce_zones or result.curtailed or result.notices:
        say()
    if result.scarce_zones:
        say(f"Scarcity: demand was cut in {', '.join(result.scarce_zones)}", "yellow")
    if result.curtailed:
        cut_mw = figure(sum(result.curtailed.values()))
        say(f"Surplus: {cut_mw} MW of offers without a price were cut at the floor", "yellow")
    for notice in result.notices:
        say(f"Notice: {notice.message} [{notice.code}]", "yellow")


def _headlines(figures: Record, is_day: bool) -> Iterable[tuple[str, Any, str]]:
    # A grid file's loads are valued at the cap, which makes its welfare a figure without meaning.
    hidden = {"welfare", "index_price"} if figures["cost"] is not None else set()
    for field, (label, meaning) in _HEADLINES.items():
        value = figures[field]
        if value is not None and field not in hidden and (value or field != "shortfall"):
            yield label, value, _OF_A_DAY.get(field, meaning) if is_day else meaning


def _show_day(case: Case, result: Result, periods: dict[str, Result], limit: int | None) -> None:
    _show_prices_by_period(periods, limit)
    binding = list(by_period(binding_records)(case, result))
    if limit is not None and len(binding) > limit:
        binding.sort(key=lambda each: -_size(each["shadow_price"]))
    _show("Limits that bind", _BINDING, binding, limit)
    title, blocks = "Blocks", list(block_records(case, result))
    if limit is not None and len(blocks) > limit:
        accepted = sum(bool(block["ratio"]) for block in blocks)
        title += f": {accepted:,} accepted; those rejected at a gain first, then the accepted"
        blocks.sort(key=lambda each: (each["status"] != "rejected at a gain", not each["ratio"]))
    _show(title, _BLOCKS, blocks, limit)
    _show_units(case, result, limit)
    _show_schedules(case, result.schedules or {}, limit)
    _show_reserves(case, result, limit)


def _show_units(case: Case, result: Result, limit: int | None) -> None:
    title, units = "Units", list(unit_records(case, result))
    if limit is not None and len(units) > limit:
        committed = sum(map(bool, (result.commitments or {}).values()))
        title += f": {committed:,} run; those made whole first, then the dearest"
        units.sort(key=lambda each: (-_size(each["make_whole"] or 0), -_size(each["cost"])))
    _show(title, _UNITS, units, limit)
    if result.forgone_profit:
        paid = sum(result.make_whole.values(), Decimal("0.00"))
        forgone = sum(result.forgone_profit.values())
        say(f"In all, make-whole payments are {paid:,} and forgone profit is {forgone:,.2f}.")


def _show_reserves(case: Case, result: Result, limit: int | None) -> None:
    for title, labels, own_records, key in (
        ("Reserve prices per MW and hour", _RESERVE_PRICES, reserve_price_records, "price"),
        ("Reserves", _RESERVES, reserve_records, "quantity"),
    ):
        records = list(by_period(own_records)(case, result))
        if limit is not None and len(records) > limit:
            title += ": the largest"
            records = sorted(records, key=itemgetter(key), reverse=True)
        _show(title, labels, records, limit)


def _show_prices_by_period(periods: dict[str, Result], limit: int | None) -> None:
    """A row for every period, and a column for each node or, if they are many, for their range."""
    nodes = list(next(iter(periods.values())).prices)
    each_node = limit is None or len(nodes) <= _COLUMNS_SIDE_BY_SIDE
    rows = []
    for name, period in periods.items():
        prices = [period.prices[node] for node in nodes]
        shown = prices if each_node else [min(prices), median(prices), max(prices)]
        cells: list[Cell] = [name, *shown, period.uniform_price, period.volume]
        rows.append(cells)
    headers = nodes if each_node else ["Lowest", "Median", "Highest"]
    table("Prices per MWh", ("Period", *headers, "Uniform price", "MW bought"), rows)


def _show_schedules(case: Case, schedules: dict[str, dict[str, float]], limit: int | None) -> None:
    running = {name: mw for name, mw in schedules.items() if any(mw.values())}
    title = f"Schedules: {len(running):,} of {len(schedules):,} run"
    if schedules and not running:
        say(f"\n{title}", "bold")
    elif running and (limit is None or len(running) <= _COLUMNS_SIDE_BY_SIDE):
        periods = dict.fromkeys(period for mw in running.values() for period in mw)
        rows: list[list[Cell]] = [
            [p, *(mw.get(p, 0.0) for mw in running.values())] for p in periods
        ]
        table(f"{title} (MW; a store's purchase is negative)", ("Period", *running), rows)
    else:
        hours = case.terms.minutes / 60
        totals = (
            (name, sum(map(bool, mw.values())), hours * sum(max(each, 0) for each in mw.values()))
            for name, mw in running.items()
        )
        more = "--all shows every period"
        table(title, ("Order", "Periods on", "MWh"), totals, limit=limit, more=more)


def _show_prices(case: Case, result: Result, limit: int | None) -> None:
    records = list(price_records(case, result))
    if limit is None or len(records) <= limit:
        _show("Prices per MWh", _PRICES, records, limit)
        return
    records.sort(key=lambda record: result.prices[str(record["node"])])
    middle, end = figure(records[len(records) // 2]["price"]), _ROWS_OF_A_LONG_TABLE // 2
    title = f"Prices per MWh: the lowest and the highest (the median is {middle})"
    _show(title, _PRICES, records[:end] + records[-end:] + records[end:-end], limit)


def _show_flows(case: Case, result: Result, limit: int | None) -> None:
    title = "Flows (a shadow price is the worth of one more MW of the limit)"
    records = list(flow_records(case, result))
    if limit is not None and len(records) > limit:
        title = "Flows: the limits worth most, then the largest flows"
        records.sort(key=lambda each: (_size(each["shadow_price"]), _size(each["flow"])))
        records.reverse()
    _show(title, _FLOWS, records, limit)
    after_outages = [each for each in binding_records(case, result) if each["contingency"]]
    after_outages.sort(key=lambda each: -_size(each["shadow_price"]))
    _show("Limits that bind after an outage", _BINDING, after_outages, limit)


def _show_awards(case: Case, result: Result, limit: int | None) -> None:
    title, records = "Orders (one with no price trades at any)", list(award_records(case, result))
    if all(record["price"] is not None for record in records):
        title = "Orders"
    if limit is not None and len(records) > limit:
        accepted = sum(bool(record["award"]) for record in records)
        title = f"Orders: {accepted:,} accepted; those accepted in part first, then the largest"
        records.sort(key=lambda each: (not _is_partial(each), -_size(each["award"])))
    _show(title, _AWARDS, records, limit)


def _show_payments(result: Result, limit: int | None) -> None:
    title, records = "Payments (positive goes to the participant)", [*payment_records(None, result)]
    if limit is not None and len(records) > limit:
        title += ": the largest"
        records.sort(key=lambda each: -_size(each["payment"]))
    _show(title, {"participant": "Participant", "payment": "Payment"}, records, limit)


def _show(title: str, labels: dict[str, str], records: list[Record], limit: int | None) -> None:
    rows = ([record.get(field) for field in labels] for record in records)
    shown = _ROWS_OF_A_LONG_TABLE if limit is not None and len(records) > limit else None
    table(title, list(labels.values()), rows, limit=shown, more="--all shows every row")


def _is_partial(award: Record) -> bool:
    return 0 < _size(award["award"]) < _size(award["quantity"]) - 1e-6


def _size(value: Any) -> float:
    return abs(float(value))
