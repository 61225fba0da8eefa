"""Put the money into a result."""

from clearing.book import Book
from clearing.numerics.arrays import published, published_number
from clearing.outcome import Outcome
from clearing.settlement.day import path_price
from clearing.settlement.ledger import accepted, draw_up
from clearing.settlement.money import as_money, cents
from clearing.settlement.nesting import theorem_1
from clearing.settlement.products import flowgates
from schemas import Case, Position, Result

_ShadowPrices = dict[tuple[str, str, str | None], float]


def with_money(case: Case, book: Book, outcome: Outcome, result: Result) -> Result:
    """Add payments, surplus, shortfall and the check of Theorem 1 to a cleared auction."""
    if case.holdings:
        result = _with_holdings(case, book, result)
    figures = (published(v[: len(book.ids)]) for v in (outcome.accepted_mw, outcome.order_prices))
    ledger = draw_up(case, result, accepted(book, *figures))
    paid = {name: cents(ledger.totals[name]) for name in sorted(ledger.totals)}
    made_whole = [entry for entry in ledger.entries if entry.kind == "make_whole"]
    shortfall = as_money(ledger.shortfall_cents)
    return result.model_copy(
        update={
            "make_whole": dict(sorted((e.order, as_money(cents(e.amount))) for e in made_whole)),
            "payments": {name: as_money(amount) for name, amount in paid.items()},
            "operator_surplus": as_money(-sum(paid.values())),
            "shortfall": shortfall,
            "proration": (
                None if ledger.proration is None else published_number(float(ledger.proration))
            ),
            "notices": result.notices + theorem_1(case, shortfall),
        }
    )


def _with_holdings(case: Case, book: Book, result: Result) -> Result:
    stays = (book.quantity_mw[len(book.ids) :] > 0).tolist()
    held_awards = [
        published_number(position.quantity) if stayed else 0.0
        for position, stayed in zip(case.holdings, stays, strict=True)
    ]
    held_prices = result.held_prices
    if case.terms.stage != "forward":
        shadow_prices: _ShadowPrices = {
            (limit.element, limit.direction, limit.contingency): limit.shadow_price
            for limit in result.binding
        }
        held_prices = tuple(
            published_number(_final_price(position, result, shadow_prices))
            for position in case.holdings
        )
    return result.model_copy(update={"held_awards": tuple(held_awards), "held_prices": held_prices})


def _final_price(position: Position, result: Result, shadow_prices: _ShadowPrices) -> float:
    """What one MWh of a position pays when it settles for good."""
    if position.node is not None:
        reactive = (result.reactive_prices or {}).get(position.node, 0.0)
        if position.type == "reactive":
            return reactive
        return result.prices.get(position.node, 0.0) + (position.mvar_per_mw or 0.0) * reactive
    if position.type == "flowgate":
        return sum(
            part.weight * shadow_prices.get((part.element, part.direction, part.contingency), 0.0)
            for part in flowgates(position)
        )
    spread = path_price(position, result.prices)
    return max(0.0, spread) if position.type == "option" else spread
