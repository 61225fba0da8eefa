"""The generated documents are current, and true of what the market really sends and answers."""

import json
import subprocess
import sys

import pytest
from jsonschema import Draft7Validator, Draft202012Validator

from gateclose import clear, load_case
from gateclose.web.reference import as_text, documents
from schemas.events import TOPICS
from schemas.inputs import Change, NetworkUpdate
from tests.flows.floor import CONGESTED, bid, listing, right
from tests.gateclose.web.venue import token
from tests.support import CASES, ROOT

FOLDER = ROOT / "docs" / "reference"


def stored(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


@pytest.fixture
def busy(open_venue, monkeypatch):
    monkeypatch.setattr("gateclose.web.site.READS_BURST_S", 1e6)
    venue = open_venue(limits={"messages_per_s": 1e6, "bytes_per_s": 1e9})
    with venue.floor as floor:
        floor.trade(listing("fw", "forward", periods=[0, 1]), [right("r", participant="load")])
        floor.do(NetworkUpdate(changes=[Change(element="A-B", limit=30)]))
        floor.trade(listing("da", terms={"design": "uppo"}), CONGESTED)
        floor.submit("da", bid("late"))
        floor.do(listing("open", periods=[1]))
    return venue


def test_the_documents_are_current():
    found = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.glob("*.json")}
    wanted = {name: as_text(document) for name, document in documents().items()}
    stale = [name for name in found | wanted if found.get(name) != wanted.get(name)]
    assert not stale, "run: python -m gateclose.web.reference docs/reference"


def test_real_events_match_the_json_schema_and_their_channels(busy):
    any_event, asyncapi = (
        Draft202012Validator(stored("events.schema.json")),
        stored("asyncapi.json"),
    )
    assert [channel["address"] for channel in asyncapi["channels"].values()] == list(TOPICS)
    for channel in asyncapi["channels"].values():
        payloads = [{"$ref": each["$ref"] + "/payload"} for each in channel["messages"].values()]
        its_own = Draft7Validator({"oneOf": payloads, "components": asyncapi["components"]})
        topic = channel["address"].format(participant="load")
        events = [json.loads(record.value) for record in busy.log.read(topic)]
        for event in {event["type"]: event for event in events}.values():
            any_event.validate(event)
            its_own.validate(event)
        misspelt = events[0] | {"data": events[0]["data"] | {"misspelt": 1}}
        assert not any_event.is_valid(misspelt) and not its_own.is_valid(misspelt)


@pytest.mark.parametrize("name", ["jetra/mixed-0", "sequence/four-stages", "uppo/scarce-zone"])
def test_a_bundled_case_and_its_result_match_their_schemas(name):
    path = CASES / f"{name}.json"
    Draft202012Validator(stored("case.schema.json")).validate(json.loads(path.read_text()))
    result = json.loads(clear(load_case(path)).to_json())
    Draft202012Validator(stored("result.schema.json")).validate(result)


def test_requests_made_from_the_openapi_document_meet_no_server_error(busy, tmp_path):
    # Half of the names are real, so that requests get past the look-up.
    (tmp_path / "schemathesis.toml").write_text(
        """
        [dictionaries.auctions]
        values = ["fw", "da", "open"]
        [dictionaries.days]
        values = ["2040-01-01"]
        [parameters]
        "query.auction" = { dictionary = "auctions", probability = 0.5 }
        "body.auction" = { dictionary = "auctions", probability = 0.5 }
        "query.day" = { dictionary = "days", probability = 0.5 }
        """
    )
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    options = {
        "header": f"Authorization: Bearer {token('load')}",
        "checks": f"{checks},content_type_conformance",
        "exclude-path": "/api/v1/prices/stream",  # it never ends
        "phases": "fuzzing",
        "max-examples": 20,
        "seed": 1,
        "workers": 1,
        "request-timeout": 120,
        "suppress-health-check": "all",
    }
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as run; run()"]
    words = ["run", f"{busy.url}/openapi.json", *(f"--{k}={v}" for k, v in options.items())]
    done = subprocess.run([*command, *words], cwd=tmp_path, capture_output=True, text=True)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    receipts = [record.value for record in busy.log.read("results.load")]
    assert len(receipts) > 50 and not any(b"internal_error" in each for each in receipts)
