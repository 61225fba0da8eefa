"""The grid of the desk: a column for each order, a row for each of its terms and each period.

It holds text, as typed. A column of plain orders stands for one order in each of its periods.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from schemas import Block, ComplexOrder, InputError, Order, Storage
from schemas.book import AnyOrder, periods_of

COLUMNS_MAX = 500
CELLS_MAX = 25_000

Column = dict[str, str]
"""By key: a term's name, or for period 7 `mw7`, `price7` and `end7`. The last is `=` and what the
order's id has after the column's name, if that is not `@7`. `priced` shows the periods' prices."""
Cell = tuple[int, str]
"""A column's place, and a key."""


class Term(NamedTuple):
    """A row of the grid. It is shown where a column has this `kind` of order, or fills it."""

    label: str
    kind: str = "more"


TERMS = {
    "id": Term("Name", "all"),
    "type": Term("Type", "all"),
    "side": Term("Side", "all"),
    "node": Term("Node", "nodal"),
    "source": Term("Source", "path"),
    "sink": Term("Sink", "path"),
    "element": Term("Element", "flowgate"),
    "direction": Term("Direction", "flowgate"),
    "price": Term("Price", "all"),
    "quantity": Term("MW"),
    "periods": Term("Periods"),
    "min_ratio": Term("Least ratio", "block"),
    "parent": Term("Parent", "block"),
    "group": Term("Group", "block"),
    "fixed_cost": Term("Fixed cost", "complex"),
    "ramp_up": Term("Ramp up", "complex"),
    "ramp_down": Term("Ramp down", "complex"),
    "capacity": Term("Capacity, MWh", "storage"),
    "charge_limit": Term("Charge, MW", "storage"),
    "discharge_limit": Term("Discharge, MW", "storage"),
    "efficiency": Term("Efficiency", "storage"),
    "initial": Term("Initial, MWh", "storage"),
    "min_quantity": Term("Least MW"),
    "price_end": Term("Last price"),
    "contingency": Term("Contingency"),
    "portfolio": Term("Portfolio"),
    "virtual": Term("Virtual"),
    "pricing": Term("Pricing"),
    "mvar_per_mw": Term("Mvar per MW"),
    "must_run": Term("Must run"),
    "priority": Term("Priority", "never"),
    "participant": Term("Participant", "never"),
}
LINKED_TYPES = {Block: "block", ComplexOrder: "complex", Storage: "storage"}
_KINDS_OF_TYPE = {
    **dict.fromkeys(("energy", "reactive"), ("nodal",)),
    **dict.fromkeys(("bilateral", "obligation", "option"), ("path",)),
    "flowgate": ("flowgate",),
    **{name: ("nodal", name) for name in LINKED_TYPES.values()},
}
_INHERITED = ("type", "side", "node")
_KEY = re.compile(r"([0-9]{1,4})\.([a-z_]+?)([1-9][0-9]{0,3})?")
_PERIOD_IN_ID = re.compile(r"(.+?)([\s,@#_-]*(?:\d{4}-[-\d]+T[\d:]+Z|\d\d?:\d\d|\d+))")


@dataclass
class Grid:
    """`was` holds the ids that it was filled with: those that it no longer gives are cancelled."""

    periods: int
    """How many rows of periods it has: none, unless the auction is a day."""
    default_type: str
    columns: list[Column] = field(default_factory=list)
    was: list[str] = field(default_factory=list)
    shows_all: bool = False

    def fill(self, form: Mapping[str, str]) -> None:
        """From the fields `3.side` and `3.mw7`, and the like."""
        for name, text in form.items():
            if found := _KEY.fullmatch(name):
                at, key, number = found.groups()
                is_term = not number and (key in TERMS or key == "priced")
                if is_term or (
                    key in ("mw", "price", "end") and 0 < int(number or 0) <= self.periods
                ):
                    self._reach(int(at), inherit=False)
                    self.put((int(at), key + (number or "")), text)
        self.was = [*filter(None, re.split(r"[\r\n]+", form.get("was", "")))]
        self.was += (text for name, text in form.items() if name.startswith("cancel."))
        self.shows_all = "more" in form

    def put(self, cell: Cell, text: str) -> None:
        at, key = cell
        self._reach(at, inherit=True)
        text = re.sub(r"[\x00-\x1f]+", " ", text).strip()
        if text:
            self.columns[at][key] = text.casefold() if key in ("type", "side") else text
        elif key != "type":
            self.columns[at].pop(key, None)

    def merge(self, columns: list[Column]) -> None:
        """They take the place of the columns that have their names."""
        names = {each["id"] for each in columns}
        kept = [c for c in self.columns if not is_blank(c) and c.get("id") not in names]
        self._check_size(len(kept) + len(columns))
        self.columns = kept + columns

    def tidy(self) -> None:
        """Name the columns that have no name, and leave a blank one at the end."""
        taken = {each.get("id") for each in self.columns}
        for column in self.columns:
            if "id" not in column and not is_blank(column):
                names = (f"{column.get('side', 'order')}-{n}" for n in range(1, len(taken) + 2))
                taken.add(column.setdefault("id", next(n for n in names if n not in taken)))
        has_spare = self.columns and is_blank(self.columns[-1])
        if not has_spare and len(self.columns) < self.columns_max:
            self.columns.append(self._spare())

    def shown_terms(self) -> list[str]:
        kinds = {kind for c in self.columns for kind in _KINDS_OF_TYPE.get(c["type"], ())}
        kinds |= {"all", "more"} if self.shows_all else {"all"}
        return [name for name, term in TERMS.items() if term.kind in kinds or self.needs(name)]

    def needs(self, term: str) -> bool:
        """Whether a term's row is shown whatever the types of the columns."""
        is_its_mw = term == "quantity" and not self.periods
        return is_its_mw or any(term in column for column in self.columns)

    def digest(self) -> str:
        content = [[each for each in self.columns if not is_blank(each)], sorted(set(self.was))]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def _spare(self) -> Column:
        last = self.columns[-1] if self.columns else {"type": self.default_type}
        return {key: last[key] for key in _INHERITED if key in last}

    def _reach(self, at: int, inherit: bool) -> None:
        self._check_size(at + 1)
        while len(self.columns) <= at:
            self.columns.append(self._spare() if inherit else {"type": self.default_type})

    @property
    def columns_max(self) -> int:
        return min(COLUMNS_MAX, CELLS_MAX // max(1, self.periods))

    def _check_size(self, columns: int) -> None:
        if columns > (most := self.columns_max):
            message = f"the grid holds {most} columns: send the orders in parts, or by the API"
            raise InputError("too_many_orders", message)


def is_blank(column: Column) -> bool:
    return column.keys() <= {*_INHERITED, "priced"}


def fits(order: AnyOrder) -> bool:
    """Whether the grid has rows for this kind of order."""
    return isinstance(order, Order) or type(order) in LINKED_TYPES


def name_of(order: AnyOrder) -> str:
    """Its column's name: `sun` for `sun@9` and for `sun, 08:00`."""
    is_of_period = isinstance(order, Order) and order.period
    return found[1] if is_of_period and (found := _PERIOD_IN_ID.fullmatch(order.id)) else order.id


def columns_of(
    orders: Iterable[AnyOrder], rows: Mapping[str, Sequence[int]], implied: Mapping[str, object]
) -> list[Column]:
    """`rows` gives each period's rows. `implied` holds the terms that go without saying."""
    alike: dict[tuple[tuple[str, str], ...], list[Column]] = {}
    for order in orders:
        terms = _terms(order, rows, implied)
        if not (steps := list(_steps(order))):
            alike.setdefault(tuple(terms.items()), []).append(terms)
        for period, cells, own_terms in steps:
            sharing = alike.setdefault(tuple((terms | own_terms).items()), [])
            for number in rows.get(period, ()):
                free = next((each for each in sharing if f"mw{number}" not in each), None)
                if free is None:
                    sharing.append(free := terms | own_terms)
                free |= {f"{key}{number}": text for key, text in cells.items()}
                if free.get(f"end{number}") == f"=@{number}":
                    del free[f"end{number}"]
    return [_with_one_price(column) for sharing in alike.values() for column in sharing]


def _terms(
    order: AnyOrder, rows: Mapping[str, Sequence[int]], implied: Mapping[str, object]
) -> Column:
    given = order.model_dump(mode="json", exclude_defaults=True, include=set(TERMS))
    given = {key: value for key, value in given.items() if implied.get(key) != value}
    given |= {
        "id": name_of(order),
        "type": LINKED_TYPES.get(type(order)) or given.get("type", "energy"),
    }
    if isinstance(order, Order) and order.period:
        given.pop("price", None)
        del given["quantity"]
    elif "periods" in given:
        numbers = sorted(number for period in periods_of(order) for number in rows.get(period, ()))
        is_run = numbers[1:] and numbers[-1] - numbers[0] < len(numbers)
        given["periods"] = (
            f"{numbers[0]}..{numbers[-1]}" if is_run else "; ".join(map(str, numbers))
        )
    return {key: _text(value) for key, value in given.items()}


def _steps(order: AnyOrder) -> Iterator[tuple[str, Column, Column]]:
    """Each period in which it has MW, with its cells there and the terms that hold only there."""
    if isinstance(order, Order) and order.period:
        cells = {"mw": _text(order.quantity), "end": "=" + order.id.removeprefix(name_of(order))}
        yield (
            order.period,
            cells | ({} if order.price is None else {"price": _text(order.price)}),
            {},
        )
    elif isinstance(order, Block):
        yield from ((period, {"mw": _text(mw)}, {}) for period, mw in order.profile.items())
    elif isinstance(order, ComplexOrder):
        minimum = dict(order.minimum)
        for step in (each for each in order.steps if each.quantity):
            least_mw = minimum.pop(step.period, 0)
            cells = {"mw": _text(step.quantity), "price": _text(step.price)}
            yield step.period, cells, {"min_quantity": _text(least_mw)} if least_mw else {}


def _with_one_price(column: Column) -> Column:
    keys = ["price" + key[2:] for key in column if key.startswith("mw")]
    if len({column.get(key) for key in keys}) > 1:
        column["priced"] = "yes"
    else:
        for key in column.keys() & set(keys):
            column["price"] = column.pop(key)
    return column


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With a further zero, nobody can take 1.125 for a thousand and more.
        return re.sub(r"^-?[1-9]\d{0,2}\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
