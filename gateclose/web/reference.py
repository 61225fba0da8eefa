"""The documents generated from the models: `python -m gateclose.web.reference docs/reference`."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gateclose.web.api.document import IN_COMPONENTS, VERSION, Document, definitions, openapi
from schemas import Case, Result
from schemas.envelope import Data, Event
from schemas.events import JOURNAL, TOPICS, TYPES
from schemas.market import Market

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_INPUTS = ("orders.{participant}", "network", "control")
PURPOSES = {
    "orders.{participant}": "One participant's orders. It alone may write here.",
    "network": "Changes to the network. The operator alone may write here.",
    "control": "The operator's acts, and the orders that it sends for anyone.",
    "results.{participant}": "One participant's receipts, results and invoices, for it alone.",
    "gates": "Each auction as it changes state, and network updates. Public.",
    "prices": "The public part of each result.",
    "audit": "The operator's receipts, each result's audit, and alerts. For the operator.",
    JOURNAL: "Every decision, in order. For the operator.",
}


def documents() -> dict[str, Document]:
    files: dict[str, type[BaseModel]] = {"case": Case, "result": Result, "market": Market}
    return {
        "openapi.json": openapi(),
        "asyncapi.json": asyncapi(),
        "events.schema.json": events_schema(),
        **{f"{name}.schema.json": _file_schema(model) for name, model in files.items()},
    }


def events_schema() -> Document:
    """Matches any one event, in its envelope."""
    template = "#/$defs/{model}"
    return {
        "$schema": _DIALECT,
        "title": "A Gateclose event",
        "oneOf": [_envelope(kind, template) for kind in TYPES.values()],
        "$defs": _event_definitions(template),
    }


def asyncapi() -> Document:
    """From the market's side: it receives the inputs, and sends the rest."""
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Gateclose events",
            "version": VERSION,
            "description": "CloudEvents 1.0 in JSON. Each topic has one partition."
            " Read with `isolation.level=read_committed`.",
        },
        "defaultContentType": "application/cloudevents+json",
        "channels": {_channel_id(topic): _channel(topic) for topic in TOPICS},
        "operations": {
            _channel_id(topic): {
                "action": "receive" if topic in _INPUTS else "send",
                "channel": {"$ref": f"#/channels/{_channel_id(topic)}"},
            }
            for topic in TOPICS
        },
        "components": {
            "messages": {kind.__name__: _message(kind) for kind in TYPES.values()},
            "schemas": _for_draft_7(_event_definitions(IN_COMPONENTS)),
        },
    }


def as_text(document: Document) -> str:
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"


def _channel_id(topic: str) -> str:
    return topic.partition(".")[0]


def _channel(topic: str) -> Document:
    names = [kind.__name__ for kind in TOPICS[topic]]
    channel: Document = {
        "address": topic,
        "description": PURPOSES[topic],
        "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
    }
    if "{participant}" in topic:
        description = "Its name, or the stem and digest that `gateclose participant add` prints"
        channel["parameters"] = {"participant": {"description": description}}
    return channel


def _message(kind: type[Data]) -> Document:
    summary = (kind.__doc__ or "").partition("\n")[0]
    return {"name": kind.TYPE, "summary": summary, "payload": _envelope(kind, IN_COMPONENTS)}


def _envelope(kind: type[Data], template: str) -> Document:
    own = {"type": {"const": kind.TYPE}, "data": {"$ref": template.format(model=kind.__name__)}}
    return {"allOf": [{"$ref": template.format(model="Event")}, {"properties": own}]}


def _event_definitions(template: str) -> Document:
    return definitions([Event, *TYPES.values()], template)


def _for_draft_7(node: Any) -> Any:
    """AsyncAPI's schemas extend draft 7, where a tuple's parts are `items`."""
    if isinstance(node, dict):
        return {("items" if k == "prefixItems" else k): _for_draft_7(v) for k, v in node.items()}
    return [_for_draft_7(each) for each in node] if isinstance(node, list) else node


def _file_schema(model: type[BaseModel]) -> Document:
    return {"$schema": _DIALECT, **model.model_json_schema()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, document in documents().items():
        (folder / name).write_text(as_text(document), encoding="utf-8")
