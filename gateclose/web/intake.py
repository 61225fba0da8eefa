"""From a request to its sender's topic, and from the sequencer's receipt back."""

import asyncio
import time

from fastapi.concurrency import run_in_threadpool

from flows.log import Message
from flows.market.submission import ReceiptSearch, send_message
from gateclose.web.site import Site
from schemas.outputs import Receipt

_FIRST_LOOK_S = 0.004
_LOOK_EVERY_MAX_S = 0.25


async def deliver(site: Site, outgoing: Message, sender: str, wait_s: float) -> Receipt | None:
    """The receipt, or None if no sequencer has answered in time. No thread is held meanwhile."""
    with site.awaited.taken(sender):
        sent = await run_in_threadpool(send_message, site.log, outgoing, sender)
        search, pause_s = ReceiptSearch(site.log, sent), _FIRST_LOOK_S
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            await asyncio.sleep(pause_s)
            if receipt := await run_in_threadpool(search.look):
                return receipt
            pause_s = min(_LOOK_EVERY_MAX_S, 1.5 * pause_s)
    return None
