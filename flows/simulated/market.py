"""A market on a simulated clock: the real log, sequencer and flows, taking turns in one thread."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

import httpx

from flows.log import Log
from flows.market.journal import Follower
from flows.market.state import Live
from flows.market.submission import await_receipt, send
from flows.orchestration.relay import Relay
from flows.orchestration.server import Prefect
from flows.sequencer import Sequencer
from schemas import GatecloseError
from schemas.envelope import Data
from schemas.market import Market
from schemas.orders import OPERATOR
from schemas.outputs import Receipt

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

    from flows.auction import Site

_RECEIPT_WAIT_S = 30.0
_RUNS_MAX = 3


class Simulation:
    def __init__(
        self, log: Log, sequencer: Sequencer, prefect: Prefect, resources: ExitStack
    ) -> None:
        self.log, self.sequencer, self.state = log, sequencer, sequencer.state
        self._prefect, self._resources = prefect, resources
        self._follower = resources.enter_context(Follower(log))
        self._client: SyncPrefectClient | None = None
        self._relay = Relay(log, self.state.market.name)

    def tell(self, data: Data, sender: str = OPERATOR, id: str | None = None) -> Receipt:
        """Send an input, have it decided, and return its receipt."""
        sent = send(self.log, data, sender, id)
        self.sequencer.drain()
        if receipt := await_receipt(self.log, sent, _RECEIPT_WAIT_S):
            return receipt
        raise GatecloseError("no_receipt", f"nobody answered {sent.topic!r} at {sent.offset}")

    def clear_closed(self) -> None:
        """Run the flow of every auction that is closed and next in line, until none is left."""
        self.sequencer.drain()
        while ready := [a for a in self.state.next_in_line().values() if a.status == "closed"]:
            self._run_flow(ready[0])
        if self._client:
            with suppress(httpx.HTTPError):  # The next call sends them, from the same place.
                self._relay.pass_on(self._client)

    def close_billing(self) -> None:
        """Move the clock on, and close billing periods until every result is invoiced."""
        from flows.orchestration.runs import bill_here

        ending = bill_here(self._connect(), self._site(), self.state.market.name)
        self.sequencer.drain()
        if not ending.is_completed():
            raise GatecloseError("billing_failed", str(ending.message))

    def _site(self) -> "Site":
        from flows.auction import Site

        return Site(self.log, lambda _: nullcontext(self._follower))

    def _run_flow(self, auction: Live) -> None:
        # Imported late: Prefect takes seconds, which pass while its server starts.
        from flows.orchestration.runs import run_here

        site, name = self._site(), auction.listing.auction
        for _ in range(_RUNS_MAX):
            try:
                cause = run_here(self._connect(), site, self.state.market.name, auction).message
            except httpx.HTTPError as error:
                cause = f"Prefect failed: {error!r}"
                if self._prefect.child:
                    self._prefect.child.keep_alive()
                self._prefect.wait_until_up()
            self.sequencer.drain()
            if auction.failure or name not in self.state.live:
                return
        raise GatecloseError("run_interrupted", f"{name}: {cause}. Run the command again")

    def _connect(self) -> "SyncPrefectClient":
        from prefect.context import SyncClientContext

        from flows.orchestration.runs import hand_over_records

        if self._client is None:
            self._prefect.wait_until_up()
            self._client = self._resources.enter_context(SyncClientContext.get_or_create()).client
            self._resources.callback(hand_over_records)
        return self._client


@contextmanager
def simulate(log: Log, market: Market, prefect: Prefect) -> Iterator[Simulation]:
    with ExitStack() as resources:
        sequencer = resources.enter_context(Sequencer(log, market, simulated=True))
        sequencer.drain()
        yield Simulation(log, sequencer, prefect, resources)
