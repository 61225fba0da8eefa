"""An upgrade in mid-day. The first release wrote this log, and was killed at 10:30.

Its market sells rights for 10:00 to 16:00, and then each hour day-ahead and in real time. `trader`
holds 50 MW from A to B. Two hours are between their stages, one auction is closed without a result,
three gates are open with orders in their books, and one order has no receipt yet.
"""

import gzip
import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

from flows.log import LogSettings, open_log
from flows.market.history import Witness
from flows.market.journal import Follower, published
from flows.market.replay import replay
from schemas.outputs import Alert, Prices, Receipt
from tests.flows.floor import CONGESTED, Floor

SAMPLE = Path(__file__).parents[1] / "samples" / "mid-day.sqlite.gz"
KILLED = datetime(2030, 6, 17, 10, 30, 5, tzinfo=UTC)


def test_a_day_begun_by_the_first_release_is_finished_by_this_one(tmp_path, clock):
    (tmp_path / "log.sqlite").write_bytes(gzip.decompress(SAMPLE.read_bytes()))
    clock.wait_until(KILLED + timedelta(minutes=2))
    with open_log(settings := LogSettings(data_dir=tmp_path)) as log:
        stored = {topic: list(log.read(topic)) for topic in ("journal", "prices", "results.trader")}
        with Follower(log) as follower:
            assert follower.offset  # from the old snapshot
            market = json.loads(follower.state.market.model_dump_json(by_alias=True))
        floor = Floor(log, Witness(settings), **market)
        assert floor.state.halt is None
        assert list(published(log, "results.load", Receipt))[-1].accepted == ("more",)
        for half_hours in range(1, 10):
            clock.wait_until(KILLED + timedelta(minutes=30 * half_hours))
            floor.until(lambda: floor.state.calendar > clock.now() - timedelta(minutes=1))
            for name, auction in floor.state.live.items():
                if auction.status == "open" and auction.delivery.hour < 16 and not floor.book(name):
                    assert {floor.submit(name, order).status for order in CONGESTED} == {"accepted"}
            for name, auction in floor.state.next_in_line().items():
                if auction.status == "closed":
                    floor.clear(name)
        floor.sequencer.close()

        assert all(list(log.read(topic))[: len(old)] == old for topic, old in stored.items())
        # It paid nothing for a line with room to spare, and earns 50 MW times 50 - 20 each hour.
        paid = {each.auction: each.payment for each in floor.awards("trader") if each.payment}
        assert paid == {f"da-2030-06-17T{hour}00Z": 1500 for hour in range(10, 16)}
        bought = {each.auction: each.payment for each in floor.awards("load")}
        assert bought["da-2030-06-17T1300Z"] == -(150 + 10) * 50
        assert bought["rt-2030-06-17T1300Z"] == 10 * 50
        results = Counter(each.auction for each in published(log, "prices", Prices))
        assert set(results.values()) == {1} and "rt-2030-06-17T1500Z" in results
        assert [each.difference for each in replay(log)] == [None] * len(results)
        assert {each.code for each in published(log, "audit", Alert)} == {"outage"}
