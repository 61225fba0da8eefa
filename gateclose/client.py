"""A participant's client, over the embedded log or Kafka."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from flows.log import RESULTS, Log, LogSettings
from flows.log.base import Closing
from flows.market.submission import exchange
from gateclose.files.problems import validated
from gateclose.log_reading import data_in, open_existing, records_of
from gateclose.order_events import compact, no_receipt, orders_message
from schemas.billing import Invoice
from schemas.book import SentOrder
from schemas.envelope import Data
from schemas.events import GATES, PRICES
from schemas.inputs import Orders, RegisterUnits
from schemas.outputs import Awards, Gate, Prices, Receipt
from schemas.units import UnitTerms

OrderLike = SentOrder | Mapping[str, Any]


class OpenGates:
    """Follows the topic `gates`, as far as it is asked to."""

    def __init__(self, log: Log) -> None:
        self._log, self._offset = log, 0
        self._open: dict[str, Gate] = {}

    def now(self) -> list[Gate]:
        for record in self._log.read(GATES, self._offset):
            self._offset = record.offset + 1
            for gate in data_in([record], Gate):
                before = self._open.pop(gate.auction, None)
                if gate.state == "open":
                    self._open[gate.auction] = gate
                elif gate.state == "postponed" and before:
                    self._open[gate.auction] = before.model_copy(update={"gate": gate.gate})
        return sorted(self._open.values(), key=lambda each: each.gate)


class Client(Closing):
    """Sends one participant's orders and reads its results. Use it in a `with` statement.

    A refusal by the market is a `Receipt`, never an exception. With `kafka`, TLS and SASL come from
    the GATECLOSE_KAFKA_* variables.
    """

    def __init__(
        self,
        participant: str,
        *,
        data_dir: str | PathLike[str] = ".gateclose",
        kafka: str | None = None,
        topic_prefix: str = "",
        timeout_s: float = 15.0,
    ) -> None:
        self._participant, self._timeout_s = participant, timeout_s
        settings = LogSettings(data_dir=Path(data_dir), kafka=kafka, prefix=topic_prefix)
        self._log = open_existing(settings)
        self._gates = OpenGates(self._log)

    def open_auctions(self) -> list[Gate]:
        """Those that take orders, with their terms and networks, the next gate first."""
        return self._gates.now()

    def submit(
        self,
        auction: str,
        orders: Iterable[OrderLike],
        *,
        replace: bool = False,
        all_or_nothing: bool = False,
        event_id: str | None = None,
    ) -> Receipt:
        """Add orders, or with `replace` put them in the place of those that have their ids.

        Blocks, complex orders, stores, and offers of units and reserves go in the same list.
        A mapping may leave out `participant`. The same `event_id` acts once.
        """
        own = {"participant": self._participant}
        listed = [{**own, **each} if isinstance(each, Mapping) else each for each in orders]
        changes = {"replace" if replace else "submit": listed, "all_or_nothing": all_or_nothing}
        return self._change(auction, changes, event_id)

    def cancel(self, auction: str, *ids: str, event_id: str | None = None) -> Receipt:
        return self._change(auction, {"cancel": ids}, event_id)

    def register_units(
        self, units: Iterable[UnitTerms | Mapping[str, Any]], *, event_id: str | None = None
    ) -> Receipt:
        """Register units' physical terms, or replace them for the offers still to be sent."""
        event = validated(RegisterUnits, {"units": list(units)}, "units", "invalid_event")
        return self._send(event, event_id)

    def retire_units(self, *ids: str, event_id: str | None = None) -> Receipt:
        event = validated(RegisterUnits, {"retire": ids}, "units", "invalid_event")
        return self._send(event, event_id)

    def prices(self, *, follow: bool = False) -> Iterator[Prices]:
        """Every public result from the first. With `follow`, it goes on to wait for more."""
        return data_in(records_of(self._log, PRICES, follow), Prices)

    def results(self, *, follow: bool = False) -> Iterator[Awards]:
        """This participant's awards, statement lines and holdings, by auction or day's period."""
        return data_in(records_of(self._log, RESULTS + self._participant, follow), Awards)

    def invoices(self, *, follow: bool = False) -> Iterator[Invoice]:
        """This participant's invoices, one for each closed billing period."""
        return data_in(records_of(self._log, RESULTS + self._participant, follow), Invoice)

    def receipts(self, *, follow: bool = False) -> Iterator[Receipt]:
        return data_in(records_of(self._log, RESULTS + self._participant, follow), Receipt)

    def close(self) -> None:
        self._log.close()

    def _change(self, auction: str, changes: dict[str, Any], event_id: str | None) -> Receipt:
        event = validated(Orders, {"auction": auction, **changes}, "orders", "invalid_order")
        return self._send(event, event_id)

    def _send(self, event: Data, event_id: str | None) -> Receipt:
        event_id = event_id or uuid.uuid4().hex
        outgoing = orders_message(compact(event), self._participant, event_id, type(event))
        if (receipt := exchange(self._log, outgoing, self._participant, self._timeout_s)) is None:
            raise no_receipt(event_id)
        return receipt
