"""`gateclose control` and `events`, against a sequencer in another thread."""

import json

import pytest

from flows.log import Message
from tests.flows.floor import NETWORK, listing, period
from tests.support import ROOT


@pytest.fixture
def command(command_for, floor):
    return command_for(floor)


def test_files_open_an_auction_grant_rights_and_replace_the_network(command, floor, tmp_path):
    held = {"participant": "gen", "type": "obligation", "source": "A", "sink": "B", "quantity": 9}
    terms = {"id": "extra", "design": "jetra", "stage": "real_time"}
    files = {
        ("open",): {"terms": terms, "periods": [period(0)], "gate": "2039-12-31T23:45:00Z"},
        ("allocate",): {"id": "old", "periods": [period(0)], "positions": [held]},
        ("network", "--whole"): NETWORK | {"nodes": [*NETWORK["nodes"], {"id": "C"}]},
    }
    for words, content in files.items():
        (path := tmp_path / "act.json").write_text(json.dumps(content))
        assert command("control", *words, path)[0] == 0
    status, shown = command("control", "network", "--out=A-B", f"--start={period(0)}")
    assert (status, "nesting_topology" in shown.err) == (0, True)
    assert command("control", "close", "extra")[0] == 0
    network = floor.state.live["extra"].closure.network
    assert (len(network.nodes), network.lines, list(floor.state.allocations)) == (3, (), ["old"])
    assert command("control", "cancel", "extra", "--reason=a test")[0] == 0
    assert floor.state.ended == {"extra": "cancelled"}


@pytest.mark.parametrize(
    "words",
    [
        ("control", "network"),
        ("control", "network", "--limit=A-B"),
        ("control", "network", "--limit=A-B=nan"),
        ("control", "postpone", "a", "--to=2040-01-01T12:00"),
        ("control", "close", "none"),
        ("events", "price"),
        ("events", "results.nobody"),
    ],
)
def test_bad_input_exits_2(command, words):
    status, shown = command(*words)
    assert (status, "gateclose: " in shown.err) == (2, True)


def test_an_act_that_nobody_answers_waits_in_the_log(command, floor):
    floor.do(listing("a"))
    status, shown = command("control", "close", "a", "--wait=0.1", answered=False)
    assert (status, "no_receipt" in shown.err) == (1, True)
    floor.sequencer.drain()
    assert floor.state.live["a"].closure


def test_events_keeps_to_one_line_of_json_for_each(command, floor):
    floor.log.append(
        [Message("orders.gen", value) for value in (b'{\n "a": 1\n}', b"\x1b[2J", b"")]
    )
    status, shown = command("events", "orders.gen", answered=False)
    assert (status, shown.out, "not JSON" in shown.err) == (0, '{"a":1}\n', True)


def test_a_grid_file_replaces_the_network_with_its_options(command, floor):
    grid = ROOT / "tests/gateclose/files/samples/grids/emergency-rating.m"
    flags = ("--contingencies=every_line", "--emergency-rating=B")
    assert command("control", "network", f"--whole={grid}", *flags)[0] == 0
    assert command("control", "network", "--emergency-limit=L2=120")[0] == 0
    network = floor.state.network_in([period(0)], None)
    assert [line.emergency_limit for line in network.lines] == [130, 120]
    assert command("control", "network", "--out=L1", *flags)[0] == 2
