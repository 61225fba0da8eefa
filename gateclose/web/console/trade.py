"""The page on which a trader enters orders. They go as one event, just as from the API."""

import base64
import json
import uuid
from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from flows.log import LogError
from gateclose.files.periods import Periods
from gateclose.files.tables.numbers import Mark
from gateclose.web import intake
from gateclose.web.console.prices import clock_labels, mw_chart
from gateclose.web.console.rendering import natural, paged, render
from gateclose.web.console.signing import Viewer, large_form
from gateclose.web.credit import credit_in, part_of
from gateclose.web.desk.draft import Draft, Seat, reworded
from gateclose.web.desk.grid import LINKED_TYPES, TERMS, Grid, fits, name_of
from gateclose.web.desk.pasting import is_table, paste
from gateclose.web.desk.preview import steps_by_period
from gateclose.web.desk.sources import BadTableError, from_day_before, from_table
from gateclose.web.drawing.curves import curves
from gateclose.web.guard import HttpError
from gateclose.web.index.entries import Entry
from gateclose.web.site import Here, Site
from schemas import InputError
from schemas.events import read_json
from schemas.outputs import Receipt

FORM_BYTES_MAX = 6 * 2**20
NAMES_SHOWN = 40
RECEIPT_WAIT_S = 15.0
_MARKS: dict[str, Mark] = {".": ".", ",": ","}
_NO_ANSWER = (
    "No receipt has come yet, and the orders may still be taken. Send again to get it:"
    " they take effect once."
)

router = APIRouter()


async def _trader(session: Viewer) -> str:
    if session.is_operator:
        raise HttpError(403, "not_a_participant", "sign in as a participant to enter orders")
    return session.name


Trader = Annotated[str, Depends(_trader)]


@router.get("/trade")
def trade(site: Here, request: Request, trader: Trader, auction: str) -> Response:
    return _Page(site, request, trader, auction, {}).draw()


@router.post("/trade")
async def work(site: Here, request: Request, trader: Trader, auction: str) -> Response:
    """Every button but Send only changes the grid. Send sends the event that was last checked."""
    form = await large_form(site, request, FORM_BYTES_MAX)
    page = await run_in_threadpool(_Page, site, request, trader, auction, form)
    if form.get("act") == "send" and form.get("checked") == page.digest():
        await page.send()
    return await run_in_threadpool(page.draw)


class _Page:
    def __init__(
        self, site: Site, request: Request, trader: str, auction: str, form: dict[str, str]
    ) -> None:
        self._site, self._request, self._trader, self._form = site, request, trader, form
        self._decimal = _MARKS.get(form.get("decimal", ""))
        self._receipt: Receipt | None = None
        self._silence = ""
        self._entry: Entry = site.auction(auction).entry
        self._grid = self._blank_grid()
        with site.working_for(trader):
            try:
                self._grid.fill(form)
            except InputError as error:
                raise HttpError(413, error.code, error.message) from None

    def digest(self) -> str:
        return f"{self._grid.digest()}{self._decimal}"

    async def send(self) -> None:
        site, form = self._site, self._form
        try:
            intake.admit_sender(site, self._trader)
            data, event = read_json(form.get("changes", "").encode()), form.get("event", "")[:64]
            self._receipt = await intake.send_orders(
                site, self._trader, data, event, RECEIPT_WAIT_S
            )
        except (HttpError, InputError) as error:
            self._silence = f"Nothing was sent: {error.message}."
        except LogError:
            self._silence = _NO_ANSWER
        else:
            self._silence = "" if self._receipt else _NO_ANSWER
        await site.catch_up()

    def draw(self) -> Response:
        with self._site.working_for(self._trader):
            site, receipt = self._site, self._receipt
            is_taken = bool(receipt and not receipt.refusals)
            values: dict[str, Any] = {
                "entry": self._entry,
                "receipt": receipt,
                "silence": self._silence,
            }
            if (seat := self._seat()) is None:
                status = 409 if self._form and not is_taken else 200
                return render(self._request, "trade_closed", status, **values)
            names = sorted({name_of(o) for o in seat.book.values() if fits(o)}, key=natural)
            shown = paged(self._request, "grid", names, NAMES_SHOWN)
            notes = self._load(seat, set(shown.rows)) if is_taken or not self._form else []
            draft, bad_table, unread = Draft(seat, self._grid, notes=notes), None, ""
            try:
                if not is_taken:
                    self._act(draft)
            except InputError as error:
                draft.problems.append(reworded(error.message))
                unread = self._form.get("pasted", "") * is_table(self._form.get("pasted", ""))
                bad_table = error if isinstance(error, BadTableError) else None
            self._grid.tidy()
            draft.read(None if is_taken else self._decimal)
            if receipt:
                draft.mark(receipt.refusals)
            elif not self._silence:
                draft.try_out()
            if self._trader in site.state.suspended:
                draft.problems.append("you are suspended, and cannot send")
            status = (
                409 if receipt and not is_taken else 422 if draft.faults or draft.problems else 200
            )
            values |= {
                "names": shown,
                "bad_table": bad_table,
                "unread": unread,
                **self._shown(draft, is_taken),
            }
            return render(
                self._request, "trade", 202 if self._silence == _NO_ANSWER else status, **values
            )

    def _blank_grid(self) -> Grid:
        entry = self._entry
        return Grid(
            len(entry.periods) * entry.is_day,
            "obligation" if entry.stage == "forward" else "energy",
        )

    def _seat(self) -> Seat | None:
        """None once the gate has closed."""
        site, state = self._site, part_of(self._site, [self._trader])
        if (live := state.live.get(self._entry.name)) is None or live.closure:
            return None
        listing = live.listing
        day = Periods.of_auction([*listing.period_names], listing.terms.minutes, site.zone.key)
        return Seat(self._trader, listing.auction, state, day, state.network_of(listing))

    def _load(self, seat: Seat, names: set[str]) -> list[str]:
        """Fill the grid from the book. Returns what the trader should know of it."""
        orders = [each for each in seat.book.values() if fits(each) and name_of(each) in names]
        orders.sort(key=lambda each: natural(each.id))
        self._grid = self._blank_grid()
        count = len(orders)
        while len(columns := seat.columns(orders)) > self._grid.columns_max:
            orders = orders[: len(orders) // 2]
        self._grid.columns, self._grid.was = columns, [each.id for each in orders]
        left_out = f"{count - len(orders):,} orders do not fit in the grid: amend them by the API."
        return [left_out] if len(orders) < count else []

    def _act(self, draft: Draft) -> None:
        form, grid, seat = self._form, draft.grid, draft.seat
        act, _, place = form.get("act", "").partition(":")
        number, _, key = place.partition(".")
        at = int(number) if number.isdecimal() and len(number) < 5 else len(grid.columns)
        column = grid.columns[at] if at < len(grid.columns) else None
        pasted = form.get("pasted", "")

        def take(content: bytes | str, name: str) -> None:
            notes: list[str] = []
            grid.merge(
                from_table(seat, content, name, self._decimal, form.get("sheet"), notes.append)
            )
            draft.notes += map(reworded, notes)
            self._decimal = None  # The grid now has the figures in our own writing.

        if act == "upload":
            take(_decoded(form.get("file", "")), form.get("file_name", "the file")[:200])
        elif act == "paste" and column is not None and not is_table(pasted):
            draft.notes += filter(None, [paste(grid, seat.day, (at, key), pasted)])
        elif pasted:
            take(pasted, "the pasted table")
        elif act == "copy":
            grid.merge(from_day_before(self._site, seat, self._entry))
        elif act == "clear":
            grid.columns, grid.was = [], [*seat.book]
        elif act == "drop" and column is not None:
            del grid.columns[at]
        elif act == "price" and column is not None:
            column["priced"] = "yes"
        elif act == "add":
            grid.put((len(grid.columns), "id"), "")

    def _shown(self, draft: Draft, is_taken: bool) -> dict[str, Any]:
        site, seat, entry, form = self._site, draft.seat, self._entry, self._form
        terms, book = seat.state.live[seat.auction].listing.terms, draft.book
        steps, names = steps_by_period(book.values()), seat.day.names if entry.is_day else ()
        period = next((p for p in (form.get("period", ""), *names) if p in steps), "")
        totals = {
            label: [
                sum(o.quantity for o in steps.get(p, ()) if o.side == side) or None for p in names
            ]
            for side, label in (("sell", "Offered"), ("buy", "Bid"))
        }
        changes = {"new": draft.new, "changed": draft.changed, "cancelled": draft.cancelled}
        is_resend = self._silence == _NO_ANSWER
        self._decimal = None if is_taken else self._decimal
        return {
            "draft": draft,
            "grid": draft.grid,
            "rows": TERMS,
            "terms": terms,
            "types": [*_types(entry), *(LINKED_TYPES.values() if entry.is_day else ())],
            "labels": clock_labels(site, entry.periods) if entry.is_day else [],
            "nodes": [node.id for node in seat.network.nodes[:500]],
            "others": [each for each in seat.book.values() if not fits(each)],
            "changes": {word: Counter(map(name_of, own)) for word, own in changes.items() if own},
            "before": credit_in(seat.state, seat.participant),
            "after": draft.credit(),
            "period": period,
            "periods": names,
            "curves": curves(steps.get(period, ()), terms, (), site.state.market.price_unit),
            "totals": mw_chart(site, entry.periods, totals) if names else None,
            "decimal": self._decimal or "",
            "act": "" if is_taken else form.get("act", ""),
            "can_send": is_resend or draft.can_be_sent,
            "checked": self.digest(),
            "event": form.get("event", "") if is_resend else uuid.uuid4().hex,
            "data": form.get("changes", "") if is_resend else json.dumps(draft.event()),
        }


def _decoded(file: str) -> bytes:
    try:
        return base64.b64decode(file)
    except ValueError:
        raise InputError("unreadable", "the file did not arrive whole: choose it again") from None


def _types(entry: Entry) -> tuple[str, ...]:
    """Those to choose from. The sequencer says which of them this auction takes."""
    rights = ("obligation", "option", "flowgate") if entry.design == "jetra" else ()
    return ("energy", "bilateral", *rights)
