"""From a request to its sender's topic, and from the sequencer's receipt back."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from flows.log import PART_BYTES_MAX, Message
from flows.market.submission import (
    APPEND_WAIT_MIN_S,
    FIRST_LOOK_S,
    ReceiptSearch,
    not_acknowledged,
    send_message,
)
from gateclose.order_events import orders_message
from gateclose.web.guard import HttpError
from gateclose.web.site import Site
from schemas.envelope import Data
from schemas.inputs import Orders
from schemas.outputs import Receipt

# As on the broker, this is the looser limit, so that a sender meets the sequencer's receipt first.
OVER_LIMIT = 2
_LOOK_EVERY_MAX_S = 0.25
# Its own, so that a log that hangs leaves the pages their threads.
_THREADS = ThreadPoolExecutor(40, "intake")

T = TypeVar("T")


def admit_sender(site: Site, sender: str) -> None:
    """Before a participant's event is read."""
    if sender in site.state.suspended:
        raise HttpError(403, "participant_suspended", f"{sender!r} is suspended")
    limits = site.state.market.limits
    site.meter.take(("messages", sender), 1, OVER_LIMIT * limits.messages_per_s, limits.burst_s)


async def send_orders(
    site: Site, sender: str, data: object, event: str, wait_s: float, kind: type[Data] = Orders
) -> Receipt | None:
    """`data` goes to the sender's topic unjudged, so the sequencer alone decides it."""
    outgoing = orders_message(data, sender, event, kind)
    if len(outgoing.value) > PART_BYTES_MAX:
        raise HttpError(413, "message_too_large", f"the limit is {PART_BYTES_MAX:,} bytes")
    limits = site.state.market.limits
    per_s = OVER_LIMIT * limits.bytes_per_s
    site.meter.take(("bytes", sender), len(outgoing.value), per_s, limits.burst_s)
    return await deliver(site, outgoing, sender, wait_s)


async def deliver(site: Site, outgoing: Message, sender: str, wait_s: float) -> Receipt | None:
    """The receipt, or None after `wait_s`, even if the log hangs. No thread is held meanwhile."""
    deadline, pause_s = time.monotonic() + wait_s, FIRST_LOOK_S
    with site.awaited.taken(sender):
        append_s = max(wait_s, APPEND_WAIT_MIN_S)
        sent = await _within(append_s, lambda: send_message(site.log, outgoing, sender))
        if sent is None:
            raise not_acknowledged()
        search = ReceiptSearch(site.log, sent)
        while (left_s := deadline - time.monotonic()) > 0:
            await asyncio.sleep(pause_s)
            if receipt := await _within(left_s, search.look):
                return receipt
            pause_s = min(_LOOK_EVERY_MAX_S, 1.5 * pause_s)
    return None


async def _within(wait_s: float, action: Callable[[], T]) -> T | None:
    """An action that has not begun by then never will, so no order is sent much later."""
    try:
        return await asyncio.wait_for(asyncio.wrap_future(_THREADS.submit(action)), wait_s)
    except TimeoutError:
        return None
