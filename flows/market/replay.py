"""Going through the journal again, from its start and with no snapshot."""

from collections.abc import Iterator
from dataclasses import dataclass

from clearing.audit import audit
from clearing.stage import clear_auction
from clearing.wording import listed
from flows.log import Log
from flows.market.cases import ClosedBook, closed_book
from flows.market.comparison import Change, changed_fields, changes
from flows.market.fold import apply
from flows.market.journal import fold, kind_of, naming_damage, read_entry
from flows.market.publication import EDITION, price_events, published_entry, result_digest
from flows.market.state import State
from schemas import Case, GatecloseError, Result
from schemas.events import JOURNAL, PRICES, decode
from schemas.journal import Cleared, Published
from schemas.outputs import Prices

_FITS_ITS_BOOK = {
    *("case", "malformed", "missing", "extra", "bounds", "balance", "kirchhoff", "losses"),
    *("constraint_sum", "limit", "contingency", "headroom", "payment", "zero_sum"),
}
"""Checks that every edition made before it published. One that fails means a changed record."""
_CUT_SHORT = ("time_limit", "gap_not_reached")


@dataclass(frozen=True)
class Comparison:
    """One published result against its recomputation. At most one of the three texts is set."""

    auction: str
    difference: str | None = None
    """The records contradict each other, or the same rules give other prices, awards or money."""
    correction: str | None = None
    """An earlier edition of the rules published it, and today's give other figures."""
    remark: str | None = None
    """The bytes differ, and nothing is wrong."""
    changes: tuple[Change, ...] = ()


def cleared(log: Log, only: str | None = None) -> Iterator[tuple[Case, Result]]:
    """Each published auction as the case that was cleared, with its result."""
    for state, entry, _ in _publications(log, only):
        book = closed_book(state, state.live[entry.auction])
        yield book.as_cleared(entry.result).case, entry.result


def replay(log: Log, periods: frozenset[str] | None = None) -> Iterator[Comparison]:
    """Clear every published auction again, and compare with the journal and with `prices`.

    With `periods`, only the auctions that deliver in one of them are cleared.
    """
    end = log.end_offsets([JOURNAL])[JOURNAL]
    announced: dict[str | None, list[bytes]] = {}
    for record in log.read(PRICES):
        announced.setdefault(record.key, []).append(record.value)
    for state, entry, published in _publications(log, None, end):
        name = entry.auction
        if periods is not None and periods.isdisjoint(state.live[name].periods):
            continue
        try:
            book = closed_book(state, state.live[name]).as_cleared(entry.result)
            difference = _disagreement(book, entry, published, announced.get(name, []))
            found = Comparison(name, difference) if difference else _compared(book.case, entry)
        except GatecloseError as error:
            found = Comparison(name, str(error))
        yield found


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
            results[entry.auction] = entry
        elif isinstance(entry, Published):
            with naming_damage(record):
                stored, _ = results.pop(entry.auction), state.live[entry.auction]
            yield state, stored, entry
            apply(state, entry)


def _disagreement(
    book: ClosedBook, entry: Cleared, published: Published, announced: list[bytes]
) -> str | None:
    """How the records of one result contradict each other. This needs no solver, so it is exact."""
    if result_digest(entry.result) != published.result_sha256:
        return "the stored result is not the one whose digest was published"
    if published_entry(book, entry.result).model_dump() != published.model_dump():
        return "the holdings or debts that it left differ"
    events = [decode(value).data for value in announced]
    periods = set(book.listing.periods)
    own = [each for each in events if isinstance(each, Prices) and periods.issuperset(each.periods)]
    # Which notices are public depends on the release.
    found, due = (
        [event.model_dump(exclude={"notices"}) for event in each]
        for each in (own, price_events(book, entry.result))
    )
    if found != due:
        return (
            f"the prices topic has {len(own)} events for it, and not the {len(due)} of its result"
        )
    return None


def _compared(case: Case, entry: Cleared) -> Comparison:
    name, stored, result = entry.auction, entry.result, clear_auction(case)
    if result.to_json() == stored.to_json():
        return Comparison(name)
    changed = changes(stored, result)
    material = [change for change in changed if not change.is_last_digits]
    figures = listed([str(change) for change in material], "; ")
    fields = ", ".join(changed_fields(stored, result))
    is_earlier = entry.edition < EDITION
    findings = audit(case, stored)
    if misfits := [each for each in findings if each.check in _FITS_ITS_BOOK or not is_earlier]:
        cause = f"the stored result does not fit its book: {misfits[0]}"
        return Comparison(name, difference=f"{cause}. It differs in {figures or fields}")
    if not material:
        return Comparison(name, remark=f"the same prices, awards and money; it differs in {fields}")
    if len(material) < len(changed) and all(change.is_money for change in material):
        return Comparison(name, remark=f"last digits of prices or awards moved money: {figures}")
    if any(notice.code in _CUT_SHORT for each in (stored, result) for notice in each.notices):
        return Comparison(name, remark=f"a search was cut short, at another point: {figures}")
    if is_earlier:
        return Comparison(name, correction=figures, changes=tuple(material))
    return Comparison(name, difference=f"the result differs: {figures}", changes=tuple(material))
