"""Coming back after a long time down."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from flows.market.journal import published
from flows.orchestration.dispatcher import RUNS_PAST_MAX, wanted_runs
from schemas.inputs import Allocate, CloseGate
from schemas.outputs import Alert, Gate
from tests.flows.floor import CONGESTED, listing, period

START = datetime(2040, 1, 1, tzinfo=UTC)
STAGES = [
    {"name": name, "stage": stage, "design": "standard"}
    | {"opens": {"minutes_before": opens}, "gate": {"minutes_before": gate}}
    for name, stage, opens, gate in [("da", "day_ahead", 180, 100), ("rt", "real_time", 90, 30)]
]


def come_back(floor, clock, days):
    clock.wait_until(START + timedelta(days=days, minutes=10))
    floor.restart()
    floor.until(lambda: floor.state.calendar > START + timedelta(days=days, minutes=-1))
    floor.sequencer.step(0)


def wanted(floor):
    return [name for name, _ in wanted_runs(floor.state, floor.sequencer.now_ms(), 0)]


@pytest.fixture
def floor(open_floor, clock):
    clock.wait_until(START + timedelta(minutes=10))
    return open_floor(stages=STAGES)


def test_after_thirty_days_empty_auctions_lapse_together_and_todays_goes_first(floor, clock):
    for order in CONGESTED:
        floor.submit("da-2040-01-01T0200Z", order)
    come_back(floor, clock, 30)
    # 720 periods have begun. The first had only real time left, and one had orders.
    states = Counter(gate.state for gate in published(floor.log, "gates", Gate))
    assert states["cancelled"] == 2 * 720 - 1 - 2
    lapsed, late = published(floor.log, "audit", Alert)
    assert (lapsed.code, late.code) == ("auctions_lapsed", "result_delayed")
    assert lapsed.message.startswith("1,437 auctions") and late.message.startswith("3 auctions")
    for name in ("da-2040-01-31T0100Z", "da-2040-01-01T0200Z", "rt-2040-01-01T0200Z"):
        assert wanted(floor) == [name]
        floor.clear(name)
    assert wanted(floor) == []
    assert list(floor.state.results) == ["da-2040-01-31T0100Z"]


def test_periods_with_rights_are_settled_and_never_lapse(floor, clock):
    right = {"participant": "gen", "type": "obligation", "source": "A", "sink": "B", "quantity": 9}
    floor.do(Allocate(id="old", periods=list(map(period, range(2, 22))), positions=[right]))
    come_back(floor, clock, 1)
    assert sum(each.status == "closed" for each in floor.state.live.values()) == 2 * 20 + 1
    floor.clear(*wanted(floor))
    assert len(wanted(floor)) == RUNS_PAST_MAX
    floor.do(CloseGate(auction="rt-2040-01-02T0100Z"))
    assert wanted(floor) == ["rt-2040-01-02T0100Z"]


def test_acts_take_a_range_of_gates(open_floor, command_for):
    floor = open_floor()
    command, gate = command_for(floor), datetime(2039, 6, 1, tzinfo=UTC)
    for n in range(3):
        for minutes, name, stage in ((0, "da", "day_ahead"), (1, "rt", "real_time")):
            at = gate + timedelta(hours=n, minutes=minutes)
            floor.do(listing(f"{name}{n}", stage, [n], at))

    assert command("control", "postpone", "--from=2039-06-01T03:00+02:00", "--minutes=5")[0] == 0
    minutes = [each.listing.gate.minute for each in floor.state.live.values()]
    assert minutes == [0, 1, 5, 6, 5, 6]
    status, shown = command("control", "close", "--until=2039-06-01T02:05Z", "--stage=day_ahead")
    assert (status, "2 of 2 auctions" in shown.out) == (0, True)
    floor.fail("da1")
    assert command("control", "rerun", "--from=2000-01-01T00:00Z")[0] == 0
    assert floor.state.live["da1"].attempt == 2
    status, shown = command("control", "cancel", "--until=2039-06-01T02:00Z", "--json")
    assert [each["auction"] for each in json.loads(shown.out)] == ["da0", "rt0", "da1", "rt1"]
    assert list(floor.state.live) == ["da2", "rt2"]

    status, shown = command("control", "postpone", "--from=2000-01-01T00:00Z", "--minutes=999999")
    assert (status, shown.err.count("gate_out_of_order")) == (2, 2)
    for words in ([], ["da2", "--until=2050-01-01T00:00Z"], ["--until=2000-01-01T00:00Z"]):
        assert command("control", "cancel", *words)[0] == 2
    with pytest.raises(SystemExit):
        command("control", "cancel", "--until=2050-01-01T00:00")  # in which time zone?
    assert list(floor.state.live) == ["da2", "rt2"]
