"""Going through the journal again, from its start and with no snapshot."""

from collections.abc import Iterator
from dataclasses import dataclass

from clearing.stage import clear_auction
from flows.log import Log
from flows.market.cases import ClosedBook, closed_book
from flows.market.fold import apply
from flows.market.journal import fold, kind_of, read_entry
from flows.market.publication import public_prices, published_entry, result_digest
from flows.market.state import State
from schemas import Case, GatecloseError, Result
from schemas.events import JOURNAL, PRICES, decode
from schemas.journal import Cleared, Published
from schemas.outputs import Prices


@dataclass(frozen=True)
class Comparison:
    """One published result against its recomputation. With no `difference`, they are the same."""

    auction: str
    difference: str | None


def cleared(log: Log, only: str | None = None) -> Iterator[tuple[Case, Result]]:
    """Each published auction as the case that was cleared, with its result."""
    for state, entry, _ in _publications(log, only):
        yield closed_book(state, state.live[entry.auction]).case, entry.result


def replay(log: Log) -> Iterator[Comparison]:
    """Clear every published auction again, and compare with the journal and with `prices`."""
    end = log.end_offsets([JOURNAL])[JOURNAL]
    announced: dict[str | None, list[bytes]] = {}
    for record in log.read(PRICES):
        announced.setdefault(record.key, []).append(record.value)
    for state, entry, published in _publications(log, None, end):
        name = entry.auction
        try:
            book = closed_book(state, state.live[name])
            difference = _difference(book, entry.result, published, announced.get(name, []))
        except GatecloseError as error:
            difference = str(error)
        yield Comparison(name, difference)


def _publications(
    log: Log, only: str | None, end: int | None = None
) -> Iterator[tuple[State, Cleared, Published]]:
    """The state just before each result took effect."""
    state, results = State(), {}
    for record in log.read(JOURNAL, 0, end):
        kind, auction = kind_of(record)
        if kind not in (Cleared, Published) or only not in (None, auction):
            fold(state, record, only)
        elif isinstance(entry := read_entry(record), Cleared):
            results[auction] = entry
        elif isinstance(entry, Published):
            yield state, results.pop(auction), entry
            apply(state, entry)


def _difference(
    book: ClosedBook, stored: Result, published: Published, announced: list[bytes]
) -> str | None:
    result = clear_auction(book.case)
    if result.to_json() != stored.to_json() or result_digest(result) != published.result_sha256:
        fields = [
            name for name in Result.model_fields if getattr(result, name) != getattr(stored, name)
        ]
        return f"the result differs in {', '.join(fields) or 'its digest'}"
    if published_entry(book, result).model_dump() != published.model_dump():
        return "the holdings or debts that it left differ"
    events = [decode(value).data for value in announced]
    own = [
        each for each in events if isinstance(each, Prices) and each.periods == book.listing.periods
    ]
    if own != [public_prices(book, result)]:
        return (
            f"the prices topic has {len(own)} events for it, where one equal to the result is due"
        )
    return None
