"""Tables 4.6 to 4.8 of Bjørndal, Jørnsten and Rud, and the rounds of an iteration."""

from functools import partial
from typing import TypeVar

from gateclose.display import Cell, Style, figure, say, table
from schemas.charges import ChargeReport, NodeAccount, Round, Stop

ROWS_SHOWN = 30
_STOPS: dict[Stop, str] = {
    "converged": "every limit holds, and every limit with a price is met",
    "feasible": "every limit holds",
    "settled": "the charges no longer move, and no single price can split the orders at the margin",
    "round_limit": "no more rounds were allowed",
}

_Part = TypeVar("_Part", ChargeReport, NodeAccount, Round)
_table = partial(table, more="see --all")


def over_hours(report: ChargeReport, hours: float) -> ChargeReport:
    """The report holds hourly rates, and the tables show the period's money."""

    def scaled(part: _Part, *fields: str) -> _Part:
        rates = {name: rate for name in fields if (rate := getattr(part, name)) is not None}
        return part.model_copy(update={name: rate * hours for name, rate in rates.items()})

    totals = ("path_surplus", "path_revenue", "loss_cost", "grid_revenue", "welfare")
    of_nodes = ("supply_surplus", "demand_surplus", "grid_revenue")
    parts = {
        "burdens": {name: rate * hours for name, rate in report.burdens.items()},
        "nodes": {name: scaled(node, *of_nodes) for name, node in report.nodes.items()},
        "rounds": report.rounds and tuple(scaled(each, "welfare") for each in report.rounds),
    }
    return scaled(report, *totals, "optimal_welfare").model_copy(update=parts)


def show_report(report: ChargeReport, limit: int | None) -> None:
    if report.rounds:
        _show_rounds(report, report.rounds, limit)
    basis = {
        "unconstrained": "the unconstrained price",
        "reference": f"the price at node {report.reference}",
        "announced": "under the announced charges",
    }[report.basis]
    say(f"Auction {report.auction}: energy price {figure(report.energy_price)}, {basis}", "bold")
    _show_nodes(report, limit)
    priced_first = sorted(report.flows, key=lambda name: name not in report.shadow_prices)
    flows = ((name, report.flows[name], report.shadow_prices.get(name)) for name in priced_first)
    _table("Flows", ("Line", "MW", "Shadow price"), flows, limit=limit)
    largest_first = sorted(report.burdens.items(), key=lambda pair: -abs(pair[1]))
    _table("Perceived burdens", ("Participant", "Burden"), largest_first, limit=limit)
    moved = [pair for pair in (report.counter_purchases or {}).items() if abs(pair[1]) >= 0.005]
    _table("Counter-purchases", ("Order", "MW added"), moved, limit=limit)
    _show_totals(report)


def show_bases(reports: list[ChargeReport], limit: int | None) -> None:
    """The same auction on each energy price. Net prices and surpluses are the same in all."""
    bases = [f"On {each.reference}" if each.reference else each.basis.title() for each in reports]
    rows: list[list[Cell]] = [["Energy price", *(each.energy_price for each in reports)]]
    rows += [[node, *(each.charges[node] for each in reports)] for node in reports[0].charges]
    table("Charges by reference node", ("Node", *bases), rows)
    rows = [[name, *(each.burdens[name] for each in reports)] for name in reports[0].burdens]
    _table("Perceived burdens by reference node", ("Participant", *bases), rows, limit=limit)


def _show_rounds(report: ChargeReport, rounds: tuple[Round, ...], limit: int | None) -> None:
    rows: list[tuple[Cell, ...]] = [
        (at, each.energy_price, each.welfare, 100 * each.overload, len(each.shadow_prices))
        for at, each in enumerate(rounds, 1)
    ]
    if limit and len(rows) > limit:
        rows = rows[: limit // 2] + rows[-limit // 2 :]
    title = f"Rounds of {report.rule}" + (", first and last" if len(rows) < len(rounds) else "")
    table(title, ("Round", "Energy price", "Welfare", "Worst overload, %", "Limits priced"), rows)
    stop = report.stop or "round_limit"
    style: Style = "yellow" if stop == "round_limit" else "green"
    say(f"\nStopped at round {len(rounds)} ({stop}): {_STOPS[stop]}.\n", style)


def _show_nodes(report: ChargeReport, limit: int | None) -> None:
    headers = ("Node", "Charge", "Net\nprice", "Supply", "Demand", "Net\ninjection")
    money = ("Supply\nsurplus", "Demand\nsurplus", "Grid\nrevenue")
    rows = (
        (
            *(name, report.charges[name], node.price),
            *(node.supply, node.demand, node.supply - node.demand),
            *(node.supply_surplus, node.demand_surplus, node.grid_revenue),
        )
        for name, node in report.nodes.items()
    )
    _table("Charges: injection pays, withdrawal earns", headers + money, rows, limit=limit)


def _show_totals(report: ChargeReport) -> None:
    nodes = report.nodes.values()
    totals: dict[str, Cell] = {
        "Supply surplus": sum(node.supply_surplus for node in nodes),
        "Demand surplus": sum(node.demand_surplus for node in nodes),
        "Surplus of schedules and rights": report.path_surplus or None,
        "Grid revenue": report.grid_revenue,
        "  after paying for losses": report.loss_cost or None,
        "Welfare": report.welfare,
        "Welfare under nodal prices": report.optimal_welfare,
    }
    rows = [(name, total) for name, total in totals.items() if total is not None]
    table("Totals", ("", "For the period"), rows)
    if report.counter_purchase_cost is not None:
        say(f"\nCounter-purchases cost {figure(report.counter_purchase_cost)} for the period.")
    if report.counter_purchase_cost:
        say("The operator pays that to the orders that it moved, on top of the surpluses above.")
