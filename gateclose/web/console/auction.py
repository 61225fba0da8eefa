"""An auction's page, and the way to its Prefect run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import httpx
import structlog
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from clearing.audit import audit
from clearing.settlement.products import RIGHTS
from gateclose.web.console.commitment import units_and_reserves
from gateclose.web.console.prices import mw_chart, price_table
from gateclose.web.console.rendering import natural, paged, render
from gateclose.web.console.signing import Operator
from gateclose.web.console.timetable import state_of
from gateclose.web.drawing.chart import Chart
from gateclose.web.drawing.curves import curves
from gateclose.web.drawing.network import diagram
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.index.entries import Entry
from gateclose.web.site import Here, Site
from schemas import Auction, Block, Network, Order, Result
from schemas.book import AnyOrder, periods_of

ROWS = 12
_PREFECT_WAIT_S = 5

router = APIRouter()
logger = structlog.get_logger()


class Element(NamedTuple):
    """A line or a constraint. `limit` is that in the direction of the flow."""

    id: str
    ends: tuple[str, ...]
    flow: float | None
    limit: float | None
    shadow_price: float | None

    @property
    def loading(self) -> float | None:
        return abs(self.flow) / self.limit if self.flow is not None and self.limit else None


@router.get("/auction")
def auction(
    site: Here,
    request: Request,
    _: Operator,
    name: str,
    find: str = "",
    node: str = "",
    period: str = "",
    recheck: bool = False,
) -> Response:
    listed = site.auction(name)
    entry = listed.entry
    live, network = site.standing(entry)
    outcome = site.books.outcome(entry) if entry.state == "published" else None
    orders: Sequence[AnyOrder] = outcome.orders if outcome else site.books.orders(entry)
    result, terms = outcome.result if outcome else Result(), live.listing.terms
    findings = audit(outcome.book.case, result) if outcome and recheck else None
    names = {market: own for own, market in live.listing.period_names.items()}
    period = period if entry.is_day and period in names else ""
    if period:
        network = network and network.during([names[period]])
        if outcome:
            case, result = outcome.periods[period]
            orders = case.orders
        else:
            orders = [each for each in orders if names[period] in periods_of(each)]
    nodes = {each.id for each in network.nodes} if network else set()
    focus = next((each for each in (node, find) if each in nodes), None)
    found = [each for each in orders if _has(find, each.id, each.participant, each.node)]
    found.sort(
        key=lambda o: (focus is None or o.node != focus, natural(o.participant), natural(o.id))
    )
    if is_whole_day := bool(result.periods or (entry.is_day and not period)):
        detail = _day(site, request, entry, result, found, find if find in nodes else "")
        found = [each for each in found if not isinstance(each, Block)]
    else:
        plain = [each for each in orders if isinstance(each, Order)]
        curves_at = focus if any(each.node == focus for each in plain) else None
        rights = (each for each in found if isinstance(each, Order) and each.type in RIGHTS)
        detail = {
            "curves_at": curves_at,
            "chart": _curves(plain, terms, result, curves_at, site.state.market.price_unit),
            "rights": paged(
                request, "rights", [r for r in rights if result.awards.get(r.id)], ROWS
            ),
            **_grid(request, network, result, find, focus),
        }
    payees = (each for each in result.payments if _has(find, each))
    return render(
        request,
        "auction_day" if is_whole_day else "auction",
        listed=listed,
        state=state_of(site, listed),
        live=live,
        network=network,
        outcome=outcome,
        result=result,
        find=find,
        focus=focus,
        period=period,
        size=len(orders),
        orders=paged(request, "orders", found, ROWS),
        payments=paged(request, "payments", sorted(payees, key=natural), ROWS),
        refusals=reading.refusals(site.store, ROWS, auction=name),
        findings=findings,
        **detail,
    )


def _day(
    site: Site, request: Request, entry: Entry, result: Result, found: list[AnyOrder], zone: str
) -> dict[str, Any]:
    blocks = [each for each in found if isinstance(each, Block)]
    if cleared := result.blocks:
        blocks.sort(key=lambda each: (not cleared[each.id].paradoxical, -cleared[each.id].ratio))
    schedules = result.schedules or {}
    shown = {each.id: [*schedules[each.id].values()] for each in found if each.id in schedules}
    return {
        "blocks": paged(request, "blocks", blocks, ROWS),
        "schedules": mw_chart(site, entry.periods, shown),
        **units_and_reserves(site, request, entry.periods, result, found),
        **price_table(site, request, [entry], entry.periods, zone),
    }


@router.get("/run")
def prefect_run(site: Here, _: Operator, auction: str) -> Response:
    """The journal learns a run's id only as it ends, so until then Prefect is asked."""
    listed = site.auction(auction)
    if not site.prefect_url:
        raise HttpError(404, "no_prefect", "this console does not know where Prefect is")
    run = listed.audited.flow_run if listed.audited else listed.entry.steps[-1].flow_run
    run = run or _latest_run(site.state.market.name, auction, listed.entry.periods[0])
    if run is None:
        raise HttpError(404, "no_run", "it has no Prefect run: one starts shortly before a gate")
    return RedirectResponse(f"{site.prefect_url}/runs/flow-run/{run}", 303)


def _latest_run(market: str, auction: str, period: str) -> str | None:
    from prefect.client.orchestration import get_client  # slow, and reads its settings at once
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterTags

    tagged = FlowRunFilter(tags=FlowRunFilterTags(all_=[market, period]))
    try:
        with get_client({"timeout": _PREFECT_WAIT_S}, sync_client=True) as client:
            runs = client.read_flow_runs(flow_run_filter=tagged)
    except (httpx.HTTPError, RuntimeError, ValueError) as error:
        logger.warning("run not looked up", cause=repr(error))
        raise HttpError(502, "prefect_unavailable", "the Prefect server does not answer") from None
    own = [run for run in runs if run.parameters.get("auction") == auction]
    return str(max(own, key=lambda run: str(run.created)).id) if own else None


def _grid(
    request: Request, network: Network | None, result: Result, find: str, focus: str | None
) -> dict[str, Any]:
    if network is None:
        return {"diagram": None}
    prices = result.prices
    nodes = [each.id for each in network.nodes if _has(find, each.id)]
    elements = [each for each in _elements(network, result) if _has(find, each.id, *each.ends)]
    if len(network.nodes) > ROWS:
        nodes.sort(key=lambda name: (name != focus, -prices.get(name, 0)))
    elements.sort(
        key=lambda e: (focus not in e.ends, -abs(e.shadow_price or 0), -(e.loading or 0)),
    )
    binding = sorted(result.binding, key=lambda each: -each.shadow_price)
    return {
        "diagram": diagram(network, prices, result.flows, {b.element for b in binding}, focus),
        "nodes": paged(request, "nodes", nodes, ROWS),
        "elements": paged(request, "lines", elements, ROWS),
        "binding": paged(request, "limits", [b for b in binding if _has(find, b.element)], ROWS),
    }


def _elements(network: Network, result: Result) -> list[Element]:
    flows, shadow_prices, found = result.flows, result.shadow_prices, []
    for line in network.lines:
        is_reversed = flows.get(line.id, 0) < 0 and line.reverse_limit is not None
        limit, ends = line.reverse_limit if is_reversed else line.limit, (line.from_, line.to)
        found.append(Element(line.id, ends, flows.get(line.id), limit, shadow_prices.get(line.id)))
    return found + [
        Element(each.id, (), flows.get(each.id), each.limit, shadow_prices.get(each.id))
        for each in network.constraints
    ]


def _curves(
    orders: Sequence[Order], terms: Auction, result: Result, node: str | None, unit: str
) -> Chart | None:
    energy = [each for each in orders if each.type == "energy" and node in (None, each.node)]
    traded = {"buy": 0.0, "sell": 0.0}
    for order in energy:
        traded[order.side] += result.awards.get(order.id, 0)
    price = result.index_price if result.uniform_price is None else result.uniform_price
    if price is None and traded["buy"]:
        bids = (each.id for each in energy if each.side == "buy")
        price = sum(result.awards[b] * result.order_prices[b] for b in bids) / traded["buy"]
    cleared = [] if node or price is None else [(traded["buy"], price, "")]
    if node and node in result.prices:
        paid = next((o.id for o in energy if o.side == "buy" and o.pricing != "zonal"), None)
        cleared = [(traded["sell"], result.prices[node], "Sold ")]
        cleared += [(traded["buy"], result.order_prices[paid], "Bought ")] if paid else []
    marks = [(mw, at, f"{what}{mw:,.0f} MW at {at:,.2f}") for mw, at, what in cleared]
    return curves(energy, terms, marks, unit)


def _has(text: str, *names: str | None) -> bool:
    return not text or any(text.casefold() in name.casefold() for name in names if name)
