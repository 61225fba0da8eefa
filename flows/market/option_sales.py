"""Sales of options, which together may not exceed what their seller holds."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from clearing.settlement import check_option_sales
from clearing.settlement.money import MICRO, micro
from clearing.settlement.products import product_key
from schemas import Auction, Order, Position, Rules


def is_option_sale(order: Order) -> bool:
    return order.type == "option" and order.side == "sell"


class OptionSales:
    """Running totals, so that checking one more sale costs the same however many there are."""

    def __init__(self, terms: Auction, rules: Rules, holdings: Iterable[Position]) -> None:
        self._terms, self._rules = terms, rules
        self._offered: dict[Hashable, int] = defaultdict(int)
        self._held: dict[Hashable, list[Position]] = defaultdict(list)
        for position in holdings:
            if position.type == "option":
                self._held[_holder(position)].append(position)

    def check(self, sale: Order, replaced: Order | None = None) -> None:
        """Raise `option_not_held` unless this sale fits beside those counted."""
        holder = _holder(sale)
        total = self._offered[holder] + micro(sale.quantity)
        if replaced and is_option_sale(replaced) and _holder(replaced) == holder:
            total -= micro(replaced.quantity)
        together = sale.model_copy(update={"quantity": total / MICRO})
        check_option_sales(self._terms, self._rules, [together], self._held[holder])

    def count(self, order: Order | None, sign: int = 1) -> None:
        if order and is_option_sale(order):
            self._offered[_holder(order)] += sign * micro(order.quantity)


def _holder(item: Order | Position) -> Hashable:
    return item.participant, product_key(item)
