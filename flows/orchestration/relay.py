"""The market's news as Prefect events, on which an operator's automations can act.

The relay reads what is in the log already, so it stands between no gate and its publication. It
keeps its place in a Prefect variable, and catches up after an outage or a takeover. An event that
it sends twice has the same id both times.
"""

import threading
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import httpx
from pydantic_core import from_json

from flows.log import Log, Record
from flows.monitoring.health import Health
from flows.orchestration.server import Contact
from schemas.events import AUDIT, GATES, PRICES
from schemas.outputs import Alert, Audited, Gate, Prices

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

_TOPICS = (GATES, PRICES, AUDIT)
_FACTS = ("auction", "stage", "code", "cause", "scarce_zones", "shortfall", "flow_run")
_RECORDS_PER_TURN = 200
_MESSAGE_LENGTH_MAX = 4000
_TICK_S = 1.0
_IDS = uuid.uuid5(uuid.NAMESPACE_URL, "/gateclose")


class Relay:
    def __init__(self, log: Log, market: str, pool: str = "") -> None:
        self._log, self._market = log, market
        self._variable = f"gateclose_relay_{uuid.uuid5(_IDS, pool + ' ' + market).hex}"
        # A Prefect that has never heard of this market is told nothing of its past.
        self._offsets = log.end_offsets(_TOPICS)
        self._is_resumed = False

    def run(self, health: Health, stop: threading.Event) -> None:
        from prefect.client.orchestration import get_client  # it reads its settings on import

        contact = Contact("events wait")
        with get_client(sync_client=True) as client:
            while not stop.wait(_TICK_S):
                if health.role in ("starting", "standby"):
                    self._is_resumed = False
                    continue
                try:
                    self.pass_on(client)
                    contact.made()
                except Exception as error:  # of Prefect or of the log: both come back
                    contact.lost(error)

    def pass_on(self, client: "SyncPrefectClient") -> None:
        """Send all that the log holds now and Prefect has not had."""
        ends = self._log.end_offsets(_TOPICS)
        if not self._is_resumed:
            self._resume(client, ends)
        for topic, end in ends.items():
            while (start := self._offsets[topic]) < end:
                until = min(end, start + _RECORDS_PER_TURN)
                records = self._log.read(topic, start, until)
                if events := [event for record in records for event in self._events(record)]:
                    client.request("POST", "/events", json=events)
                self._offsets[topic] = until
                if events:
                    self._save(client)

    def _resume(self, client: "SyncPrefectClient", ends: dict[str, int]) -> None:
        saved = client.read_variable_by_name(self._variable)
        for topic, end in ends.items():
            offset = saved.value.get(topic) if saved and isinstance(saved.value, dict) else None
            if isinstance(offset, int) and 0 <= offset <= end:  # or it is that of another history
                self._offsets[topic] = offset
        self._save(client)
        self._is_resumed = True

    def _save(self, client: "SyncPrefectClient") -> None:
        place = {"name": self._variable, "value": self._offsets}
        try:
            client.request("PATCH", "/variables/name/{name}", None, place, json=place)
        except httpx.HTTPStatusError as error:
            if error.response.status_code != httpx.codes.NOT_FOUND:
                raise
            client.request("POST", "/variables/", json=place)

    def _events(self, record: Record) -> Iterator[dict[str, Any]]:
        event = from_json(record.value)
        data, auction = event["data"], event.get("subject")
        resource = {
            "prefect.resource.id": ".".join(filter(None, ["gateclose", self._market, auction])),
            "prefect.resource.name": auction or self._market,
            "gateclose.market": self._market,
        }
        facts = {key: data[key] for key in _FACTS if key in data} | {"time": event.get("time")}
        for name, message in _news(event["type"], data):
            yield {
                "id": str(uuid.uuid5(_IDS, f"{event['id']} {name}")),
                "event": f"gateclose.{name}",
                "occurred": datetime.now(UTC).isoformat(),  # an automation may pass over an old one
                "resource": resource,
                "payload": facts | {"message": message[:_MESSAGE_LENGTH_MAX]},
            }


def _news(kind: str, data: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The name and a sentence for each Prefect event that one of the market's gives."""
    auction = data.get("auction")
    if kind == Gate.TYPE and data["state"] == "closed":
        yield "gate.closed", f"The gate of {auction} has closed"
    elif kind == Gate.TYPE and data["state"] == "failed":
        yield "auction.failed", f"{auction} has failed: {data.get('cause')}"
    elif kind == Prices.TYPE and data.get("scarce_zones"):
        where = f"{', '.join(data['scarce_zones'])} at {data['periods'][0]}"
        yield "auction.scarcity", f"{auction} was short of supply in {where}"
    elif kind == Audited.TYPE:
        yield "auction.published", f"The result of {auction} is published"
        if Decimal(data["shortfall"]):
            yield "auction.shortfall", f"{auction} collected {data['shortfall']} less than it owed"
    elif kind == Alert.TYPE:
        yield f"alert.{data['code']}", data["message"]
