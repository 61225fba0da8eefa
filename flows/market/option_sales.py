"""Sales of options, which together may not exceed what their seller holds."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeGuard

from clearing.settlement import check_option_sales, in_period
from clearing.settlement.money import MICRO, micro
from clearing.settlement.products import product_key
from schemas import Auction, Order, Position, Rules
from schemas.book import AnyOrder


def is_option_sale(order: AnyOrder | None) -> TypeGuard[Order]:
    return isinstance(order, Order) and order.type == "option" and order.side == "sell"


class OptionSales:
    """Running totals, so that checking one more sale costs the same however many there are."""

    def __init__(self, terms: Auction, rules: Rules, holdings: Iterable[Position]) -> None:
        self._terms, self._rules = terms, rules
        self._offered: dict[Hashable, int] = defaultdict(int)
        self._held: dict[Hashable, list[Position]] = defaultdict(list)
        for position in holdings:
            if position.type == "option":
                self._held[_holder(position)].append(position)

    def check(self, sale: Order, replaced: AnyOrder | None = None) -> None:
        """Raise `option_not_held` unless this sale fits beside those counted."""
        total = self._offered[self._key(sale)] + micro(sale.quantity)
        if is_option_sale(replaced) and self._key(replaced) == self._key(sale):
            total -= micro(replaced.quantity)
        together = sale.model_copy(update={"quantity": total / MICRO})
        held = self._held[_holder(sale)]
        own = in_period(held, self._period(sale)) if self._terms.is_day else held
        check_option_sales(self._terms, self._rules, [together], own)

    def count(self, order: AnyOrder | None, sign: int = 1) -> None:
        if is_option_sale(order):
            self._offered[self._key(order)] += sign * micro(order.quantity)

    def _key(self, sale: Order) -> Hashable:
        return _holder(sale), self._period(sale)

    def _period(self, sale: Order) -> str | None:
        """Each period of a day sells its own options."""
        return (sale.periods or (sale.period,))[0] if self._terms.is_day else None


def _holder(item: Order | Position) -> Hashable:
    return item.participant, product_key(item)
