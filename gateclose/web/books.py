"""Books and results, built from the index when somebody asks. A few are kept."""

import threading
from dataclasses import dataclass, field
from functools import cached_property

from cachetools import LRUCache

from clearing.explain import DayExplainer, Explainer, OrderExplanation, explainers
from clearing.settlement import period_cases
from flows.log import Log
from flows.market.cases import ClosedBook, closed_book
from flows.market.journal import read_event
from flows.market.state import Book
from gateclose.web.index import reading
from gateclose.web.index.entries import Entry, data_of
from gateclose.web.index.store import Store
from schemas import Case, InputError, Result
from schemas.book import AnyOrder
from schemas.events import JOURNAL
from schemas.journal import Cleared, Decided
from schemas.orders import OPERATOR

ITEMS_KEPT = 200_000
"""Orders, nodes and lines in each cache. The latest entry is kept whatever its size."""
_ENTRY_ITEMS = 200
_PAGE = 200


@dataclass(frozen=True)
class Outcome:
    """A published auction: the case that was cleared, and its result."""

    book: ClosedBook
    result: Result

    @cached_property
    def explainer(self) -> Explainer | DayExplainer:
        return next(explainers(self.book.case, self.result))

    @cached_property
    def periods(self) -> dict[str, tuple[Case, Result]]:
        """Of a day, by the market's name for each: the one-period case and its result."""
        case, names = self.book.case, self.book.listing.period_names
        parts = period_cases(case, self.result) if case.is_day else ()
        return {names[name]: (own, cleared) for name, own, cleared in parts}

    @property
    def orders(self) -> tuple[AnyOrder, ...]:
        return (*self.book.case.linked, *self.book.case.orders)

    def orders_of(self, participant: str) -> dict[str, AnyOrder]:
        """By the participant's own id. The order itself bears its id in the case."""
        own = (order for order in self.orders if order.participant == participant)
        return {self.book.own_ids.get(order.id, order.id): order for order in own}

    def explain(self, own_id: str, order: AnyOrder) -> OrderExplanation:
        names = {"order": own_id, "auction": self.book.listing.auction}
        found = self.explainer.order(order.id)
        return found.model_copy(
            update=names | {"reasons": self._with_own_ids(found.reasons, order)}
        )

    def _with_own_ids(self, reasons: tuple[str, ...], order: AnyOrder) -> tuple[str, ...]:
        """A reserve offer and its resource name each other, and a renamed id tells of a rival's."""
        backed = (each.id for each in self.book.case.reserve_offers if each.resource == order.id)
        named = {*backed, getattr(order, "resource", "")} & self.book.own_ids.keys()
        for name in sorted(named, key=len, reverse=True):
            reasons = tuple(each.replace(name, self.book.own_ids[name]) for each in reasons)
        return reasons


@dataclass
class _Folded:
    orders: dict[tuple[str, str], AnyOrder] = field(default_factory=dict)
    offset: int = -1


class Books:
    def __init__(self, log: Log, store: Store) -> None:
        self._log, self._store = log, store
        self._folded = LRUCache[tuple[int, int, str | None], _Folded](ITEMS_KEPT, _folded_size)
        self._outcomes = LRUCache[tuple[int, int], Outcome](ITEMS_KEPT, _outcome_size)
        # Readers of one large auction wait for the first of them, and do not each load it.
        self._folding, self._loading = threading.Lock(), threading.Lock()

    def orders(self, entry: Entry, participant: str | None = None) -> list[AnyOrder]:
        """The book as it stands, or one participant's part of it."""
        with self._folding:
            key = self._store.generation, entry.id, participant
            folded = self._folded.pop(key, None) or _Folded()
            self._folded[key] = self._fold(folded, entry, participant)
            return [folded.orders[each] for each in sorted(folded.orders)]

    def outcome(self, entry: Entry) -> Outcome:
        if entry.state != "published" or entry.result_offset is None:
            raise InputError("no_result", f"auction {entry.name!r} is {entry.state}")
        with self._loading:
            if (key := (self._store.generation, entry.id)) not in self._outcomes:
                self._outcomes[key] = self._load(entry, entry.result_offset)
            return self._outcomes[key]

    def _load(self, entry: Entry, offset: int) -> Outcome:
        state = reading.ending(self._store, entry)
        book = state.books[entry.name] = Book()
        for (participant, name), order in self._fold(_Folded(), entry, None).orders.items():
            book.orders.setdefault(participant, {})[name] = order
        [record] = self._log.read(JOURNAL, offset, offset + 1)
        result = read_event(Cleared, record).result
        return Outcome(closed_book(state, state.live[entry.name]).as_cleared(result), result)

    def _fold(self, folded: _Folded, entry: Entry, participant: str | None) -> _Folded:
        senders = () if participant is None else (participant, OPERATOR)
        rows = self._store.run(
            "SELECT position, rowid FROM decisions WHERE auction = ? AND position > ?"
            f" {'AND sender IN (?, ?)' if senders else ''} ORDER BY position",
            entry.id,
            folded.offset,
            *senders,
        )
        for start in range(0, len(rows), _PAGE):
            page = [rowid for _, rowid in rows[start : start + _PAGE]]
            marks = ", ".join("?" * len(page))
            statement = f"SELECT position, event FROM decisions WHERE rowid IN ({marks}) ORDER BY 1"
            for offset, event in self._store.run(statement, *page):
                _apply(folded, data_of(Decided, event), participant)
                folded.offset = offset
        return folded


def _apply(folded: _Folded, decided: Decided, participant: str | None) -> None:
    for key in decided.cancelled:
        folded.orders.pop(key, None)
    for order in decided.placed:
        if participant in (None, order.participant):
            folded.orders[order.participant, order.id] = order


def _folded_size(folded: _Folded) -> int:
    return min(ITEMS_KEPT, _ENTRY_ITEMS + len(folded.orders))


def _outcome_size(outcome: Outcome) -> int:
    case = outcome.book.case
    items = len(outcome.orders) + len(case.holdings) + len(case.network.nodes + case.network.lines)
    return min(ITEMS_KEPT, _ENTRY_ITEMS + items)
