"""Orders become NumPy here, once: what they say, whatever the auction and the network."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, count
from typing import Any, Self

import numpy as np

from clearing.numerics.arrays import Floats, Ints
from schemas import Case, Order

_FIELDS = tuple(Order.model_fields)
_LABELS = ("participant", "type", "node", "side", "virtual", "pricing", "period", "periods")
_NUMBERS = ("quantity", "price", "price_end", "min_quantity", "priority", "mvar_per_mw")


@dataclass(frozen=True)
class Labels:
    """A field with few values: each order's is `values[code]`."""

    values: list[Any]
    code: Ints

    def among(self, choices: Sequence[Hashable]) -> Ints:
        """Each order's place in `choices`. A value that has none raises KeyError."""
        places = {choice: at for at, choice in enumerate(choices)}
        return np.array([places[value] for value in self.values], np.intp)[self.code]

    def taken(self, rows: Ints) -> "Labels":
        """Of just these orders, with only the values that they have."""
        code = self.code[rows]
        is_used = np.bincount(code, minlength=len(self.values)) > 0
        return Labels([*compress(self.values, is_used.tolist())], np.cumsum(is_used)[code] - 1)

    def __add__(self, other: "Labels") -> "Labels":
        values = list(dict.fromkeys(self.values + other.values))
        return Labels(values, np.concatenate([self.code, other.among(values)]))


@dataclass(frozen=True)
class Table:
    orders: list[Order]
    ids: list[str]
    labels: dict[str, Labels]
    numbers: dict[str, Floats]
    """NaN where absent."""

    def taken(self, rows: Ints) -> "Table":
        return Table(
            orders=list(map(self.orders.__getitem__, rows.tolist())),
            ids=list(map(self.ids.__getitem__, rows.tolist())),
            labels={name: each.taken(rows) for name, each in self.labels.items()},
            numbers={name: each[rows] for name, each in self.numbers.items()},
        )

    def merged(self, other: "Table") -> "Table":
        """The orders of both, by id."""
        both = Table(
            orders=self.orders + other.orders,
            ids=self.ids + other.ids,
            labels={name: each + other.labels[name] for name, each in self.labels.items()},
            numbers={name: np.append(v, other.numbers[name]) for name, v in self.numbers.items()},
        )
        ranked = sorted(range(len(both.ids)), key=both.ids.__getitem__)
        return both.taken(np.array(ranked, np.intp))


class TabulatedOrders(tuple[Order, ...]):
    """A case's orders with their table, for every later step that would read them again."""

    table: Table

    def __new__(cls, orders: Iterable[Order], table: Table | None = None) -> Self:
        self = super().__new__(cls, orders)
        self.table = table or tabulate(self, by_id=True)
        return self

    @classmethod
    def of(cls, table: Table) -> Self:
        """The orders of a table that is by id, with no need to read them again."""
        return cls(table.orders, table)


def tabulated(case: Case) -> Case:
    """The same case, with every book read into its table."""
    if case.stages:
        stages = (s.model_copy(update={"orders": TabulatedOrders(s.orders)}) for s in case.stages)
        return case.model_copy(update={"stages": tuple(stages)})
    return case.model_copy(update={"orders": TabulatedOrders(case.orders)}) if case.orders else case


def table_by_id(orders: Sequence[Order]) -> Table:
    return orders.table if isinstance(orders, TabulatedOrders) else tabulate(orders, by_id=True)


def tabulate(orders: Sequence[Order], by_id: bool) -> Table:
    # One pass, since the orders lie scattered in memory. pydantic keeps fields in their order.
    cells: list[Any] = []
    for order in orders:
        cells += order.__dict__.values()
    if len(cells) != len(orders) * len(_FIELDS):
        raise TypeError("an order has other fields than those of Order")

    def field(name: str) -> list[Any]:
        return cells[_FIELDS.index(name) :: len(_FIELDS)]

    ids, ranks = field("id"), range(len(orders))
    ranked = sorted(ranks, key=ids.__getitem__) if by_id else ranks
    place = np.fromiter(ranked, np.intp, len(orders))
    return Table(
        orders=list(map(orders.__getitem__, ranked)),
        ids=list(map(ids.__getitem__, ranked)),
        labels={name: _labels(field(name), place) for name in _LABELS},
        numbers={name: _numbers(field(name), place) for name in _NUMBERS},
    )


def _labels(cells: list[Any], place: Ints) -> Labels:
    if _are_all_equal(cells):
        return Labels(cells[:1], np.zeros(len(cells), np.intp))
    codes: dict[Hashable, int] = defaultdict(count().__next__)
    code = np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))
    return Labels(list(codes), code[place])


def _numbers(cells: list[Any], place: Ints) -> Floats:
    if _are_all_equal(cells):
        return np.repeat(np.array(cells[:1], np.float64), len(cells))
    return np.array(cells, np.float64)[place]


def _are_all_equal(cells: list[Any]) -> bool:
    return not cells or (cells[0] is cells[-1] and cells.count(cells[0]) == len(cells))
