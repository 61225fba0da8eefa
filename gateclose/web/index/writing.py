"""What each record of the log adds to the index.

This runs in the sequencer's process, so orders and results are stored unread, to be parsed only
if somebody looks at them.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from pydantic import BaseModel
from pydantic_core import to_json

from clearing.settlement.money import total_money
from flows.log import RESULTS, Record
from flows.market.acts import acknowledged_in, act_in
from flows.market.fold import apply
from flows.market.journal import kind_of, naming_damage, read_entry
from flows.market.state import Legacy, Live, State
from gateclose.web.index.entries import Brief, Entry, Step, data_of, right_of, states
from gateclose.web.index.store import Store
from schemas.billing import Billed, Invoice
from schemas.envelope import Data, Event, from_ms
from schemas.events import JOURNAL, is_event
from schemas.inputs import CancelAuction, OpenAuction, PostponeGate, RerunAuction
from schemas.journal import Cleared, Closed, Decided, Delayed, Failed, Progress, Published
from schemas.outputs import Alert, Audited, Awards, NetworkChanged, Prices, Refusal

REFUSALS_KEPT = 200
"""Kinds of refusal for each sender: one for each auction and code."""
ZONES_MAX = 32
"""A network of more nodes has no history for each."""
_HEAD_BYTES = 512


class _Answer(BaseModel):
    auction: str | None = None
    status: str
    resent: bool = False
    refusals: list[Refusal] = []


class _Decision(BaseModel):
    sender: str
    receipt: _Answer


class _DecidedEvent(BaseModel):
    data: _Decision


class Writer:
    """Its `state` is the market's, but with every book left empty."""

    def __init__(self, store: Store, state: State) -> None:
        self._store, self.state = store, state
        self.version = 0
        """Rises whenever `state` changes."""
        self._auction_ids: dict[tuple[str, str], int] = {}

    def write(self, records: Iterable[Record]) -> None:
        for record in records:
            with naming_damage(record):
                (self._journal if record.topic == JOURNAL else self._output)(record)

    def _journal(self, record: Record) -> None:
        kind, name = kind_of(record)
        self._signed(record)
        if kind is Decided:
            self._decided(record)
        elif kind is Cleared:
            self._save(self._entry(name).model_copy(update={"result_offset": record.offset}))
        elif kind is not Progress:
            entry = read_entry(record)
            if isinstance(entry, OpenAuction):
                self._save(_opened(entry, record))
            elif isinstance(entry, Billed):
                row = str(entry.first_day), record.value
                self._store.run("INSERT INTO billed VALUES (?, ?)", *row)
            elif name in self.state.live and (change := _change(entry, record)):
                self._advance(self.state.live[name], *change)
            apply(self.state, entry)
            self.version += 1
            self._auction_ids.clear()

    def _signed(self, record: Record) -> None:
        if done := act_in(record):
            self._store.run("INSERT INTO acts VALUES (?, ?, ?, ?, ?)", record.time_ms, *done[1:])
        for row in acknowledged_in(record).items():
            self._store.run("INSERT OR IGNORE INTO acknowledgements VALUES (?, ?)", *row)

    def _advance(self, auction: Live, step: Step, fields: dict[str, object]) -> None:
        entry = self._entry(auction.listing.auction)
        entry = entry.model_copy(update={**fields, "steps": (*entry.steps, step)})
        self._save(entry)
        if entry.state in ("published", "cancelled"):
            ending = states().dump_json(_part_for(self.state, auction), by_alias=True)
            self._store.run("INSERT INTO endings VALUES (?, ?)", entry.id, _packed(ending))

    def _decided(self, record: Record) -> None:
        decision = _DecidedEvent.model_validate_json(record.value).data
        sender, receipt, run = decision.sender, decision.receipt, self._store.run
        if receipt.resent:
            return
        if receipt.refusals:
            self._refused(sender, receipt, record.time_ms)
        changes_book = b'"cancelled":[],"placed":[]' not in record.value[-_HEAD_BYTES:]
        if changes_book and receipt.auction and receipt.auction in self.state.live:
            if (key := (receipt.auction, sender)) not in self._auction_ids:
                self._auction_ids[key] = self._entry(receipt.auction).id
                run("INSERT OR IGNORE INTO senders VALUES (?, ?)", self._auction_ids[key], sender)
            values = self._auction_ids[key], sender, record.offset, record.value
            run("INSERT INTO decisions VALUES (?, ?, ?, ?)", *values)

    def _refused(self, sender: str, receipt: _Answer, time_ms: int) -> None:
        by_code: dict[str, list[Refusal]] = {}
        for refusal in receipt.refusals:
            by_code.setdefault(refusal.code, []).append(refusal)
        for code, alike in by_code.items():
            self._store.run(
                "INSERT INTO refusals VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
                " message = excluded.message, order_id = excluded.order_id,"
                " time_ms = excluded.time_ms, count = count + excluded.count",
                *(sender, receipt.auction or "", code),
                *(alike[-1].message, alike[-1].order, time_ms, len(alike)),
            )
        self._store.run(
            "DELETE FROM refusals WHERE rowid IN (SELECT rowid FROM refusals WHERE sender = ?"
            " ORDER BY time_ms DESC LIMIT -1 OFFSET ?)",
            sender,
            REFUSALS_KEPT,
        )

    def _output(self, record: Record) -> None:
        run, value, name = self._store.run, record.value, record.key
        if is_event(Prices, value):
            self._prices(record, data_of(Prices, value))
        elif is_event(Audited, value):
            first = data_of(Audited, value).periods[0]
            run("REPLACE INTO audits VALUES (?, ?, ?)", name, first, value)
        elif is_event(Awards, value):
            self._awards(record, data_of(Awards, value))
        elif is_event(Alert, value):
            event = Event[Alert].model_validate_json(value)
            facts = event.data.code, event.data.message, event.data.auction
            place = record.offset, record.time_ms
            run("INSERT INTO alerts VALUES (?, ?, ?, ?, ?, ?)", *place, *facts, event.id)
        elif is_event(Invoice, value):
            invoice = data_of(Invoice, value)
            row = invoice.number, invoice.participant, str(invoice.first_day), str(invoice.total)
            run("INSERT INTO invoices VALUES (?, ?, ?, ?, ?)", *row, value)
        elif is_event(NetworkChanged, value):
            changed = data_of(NetworkChanged, value)
            self._note(record, "network_changed", _update_in_words(changed), None)

    def _prices(self, record: Record, prices: Prices) -> None:
        self._store.run(
            "INSERT INTO prices VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            *(record.offset, record.key, prices.periods[0], max(prices.periods), prices.stage),
            Brief.of(prices).model_dump_json(),
            to_json(prices.prices if len(prices.prices) <= ZONES_MAX else {}),
            _packed(record.value),
        )

    def _awards(self, record: Record, awards: Awards) -> None:
        for_rights = [line for line in awards.lines if right_of(line)]
        rights = total_money(line.amount for line in for_rights)
        energy = total_money(
            line.amount for line in awards.lines if line.product and not right_of(line)
        )
        for line in for_rights:
            self._store.run(
                "INSERT INTO rights VALUES (?, ?, ?, ?, ?, ?)",
                *(awards.participant, right_of(line), awards.periods[0], max(awards.periods)),
                *(awards.stage == "forward", int(100 * line.amount)),
            )
        self._store.run(
            "INSERT INTO awards VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(record.topic.removeprefix(RESULTS), record.offset),
            *(awards.auction, awards.periods[0], awards.stage),
            *(str(awards.payment), str(energy), str(rights), _packed(record.value)),
        )

    def _note(self, record: Record, code: str, message: str, auction: str | None) -> None:
        row = record.time_ms, code, message, auction
        self._store.run("INSERT INTO notes VALUES (?, ?, ?, ?)", *row)

    def _entry(self, name: str) -> Entry:
        statement = "SELECT entry FROM auctions WHERE name = ? ORDER BY id DESC LIMIT 1"
        return Entry.model_validate_json(self._store.run(statement, name)[0][0])

    def _save(self, entry: Entry) -> None:
        row = entry.id, entry.name, entry.periods[0], max(entry.periods), entry.model_dump_json()
        self._store.run("REPLACE INTO auctions VALUES (?, ?, ?, ?, ?)", *row)


def _opened(listing: OpenAuction, record: Record) -> Entry:
    return Entry(
        id=record.offset,
        name=listing.auction,
        series=listing.series,
        stage=listing.terms.stage,
        design=listing.terms.design,
        periods=listing.periods,
        gate=listing.gate,
        manual=listing.manual,
        steps=(Step(time=from_ms(record.time_ms), what="Opened"),),
    )


def _change(entry: Data, record: Record) -> tuple[Step, dict[str, object]] | None:
    """The step that a journal entry adds to its auction, and the fields that it changes."""

    def step(what: str, detail: str = "", flow_run: str | None = None) -> Step:
        return Step(time=from_ms(record.time_ms), what=what, detail=detail, flow_run=flow_run)

    match entry:
        case PostponeGate():
            return step("Postponed", entry.reason), {"gate": entry.gate}
        case Closed():
            what = "Gate closed" if entry.attempt == 1 else f"Attempt {entry.attempt} began"
            return step(what), {"state": "closed", "orders": entry.orders}
        case Delayed():
            return step("Result delayed"), {}
        case Failed():
            cause = f"{entry.message} [{entry.code}]"
            return step("Failed", cause, entry.flow_run), {"state": "failed"}
        case RerunAuction():
            return step("Rerun ordered", entry.reason), {}
        case CancelAuction():
            return step("Cancelled", entry.reason), {"state": "cancelled"}
        case Published():
            return step("Published"), {"state": "published"}
    return None


def _part_for(state: State, auction: Live) -> State:
    """As much of the state as `closed_book` reads, besides the book."""

    def held(group: Mapping[str, Legacy]) -> dict[str, Legacy]:
        return {
            name: replace(legacy, held_in=periods, unsettled=set(), owed={})
            for name, legacy in group.items()
            if (periods := legacy.held_in & auction.periods)
        }

    live = {auction.listing.auction: auction}
    runs = state.runs_before(auction) if state.has_units(auction) else {}
    return State(
        live=live, results=held(state.results), allocations=held(state.allocations), runs=runs
    )


def _update_in_words(changed: NetworkChanged) -> str:
    update = changed.update
    names = [change.element for change in update.changes]
    what = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    return (f"{what} changed" if names else "A new network") + (
        f": {update.reason}" if update.reason else ""
    )


def _packed(value: bytes) -> bytes:
    return zlib.compress(value, 1)
