"""What a visitor sees and downloads, and a participant's credit."""

import csv

import pytest

from flows.log import LogSettings
from schemas.inputs import CancelAuction, Change, CloseGate, NetworkUpdate, Orders, Register
from tests.flows.floor import CONGESTED, bid, listing, offer, period, right
from tests.gateclose.web.test_console import text
from tests.gateclose.web.venue import Venue, admitted

# Rome's 28 October 2040 has 25 hours, from 22:00 UTC on the 27th.
FIRST = 300 * 24 + 22
LONG_DAY = range(FIRST, FIRST + 25)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """A clears at 20. B clears at 30 plus the period's number from 0, behind a full line."""
    settings = LogSettings(data_dir=tmp_path_factory.mktemp("played"))
    with Venue(settings, time_zone="Europe/Rome", currency="EUR") as venue:
        book = [
            order
            for at, name in enumerate(map(period, LONG_DAY))
            for order in (
                offer(f"secret-a{at}", period=name),
                offer(f"secret-b{at}", price=30 + at, node="B", period=name),
                bid(f"secret-c{at}", period=name),
            )
        ]
        with venue.floor as floor:
            floor.trade(listing("fw", "forward", [FIRST - 48, FIRST + 3]), [right("r", 150)])
            floor.trade(listing("eve", periods=[FIRST - 1]), CONGESTED)
            floor.do(listing("long", periods=LONG_DAY))
            floor.do(Orders(auction="long", submit=book))
            floor.do(CloseGate(auction="long"))
            floor.clear("long")
            floor.trade(listing("rt", "real_time", [FIRST]), CONGESTED)
            floor.do(NetworkUpdate(changes=[Change(element="A-B", limit=90)], reason="a fire"))
            floor.do(listing("broken", "real_time", [FIRST + 1]))
            floor.do(CloseGate(auction="broken"))
            floor.fail("broken")
            floor.do(listing("dropped", "real_time", [FIRST + 2]))
            floor.do(CancelAuction(auction="dropped", reason="a storm"))
        yield venue


def test_the_front_page_has_the_latest_day_and_nothing_private(played):
    page = played.console(None).get("/", follow_redirects=True)
    assert "Sunday 28 October 2040" in text(page)
    # B runs from 30 to 54. With 02:00 twice, 08:00 to 20:00 are periods 9 to 20: 39 to 50.
    assert "A 20.00 20.00 20.00 20.00 B 42.00 44.50 30.00 54.00" in text(page, "indices")
    assert "Base, EUR/MWh 42.00 Peak, 08\u201320 44.50" in text(page)
    assert "Volume, MWh 3,750" in text(page)
    assert "02:00 32.00 20.00 32.00 150.00 02:00 CET 33.00" in text(page, "periods")
    assert "A-B A → B 100 100 34.00 25 of 25 periods" in text(page, "lines")
    assert "A 5.00 B -5.00" in text(page, "rights")
    assert "Sun 28 42.00 44.50 30.00 54.00 3,750 20.00 42.00 Sat 27 50.00" in text(page, "history")
    notices = text(page, "notices")
    assert all(each in notices for each in ("has no result yet", "a storm", "A-B changed: a fire"))
    assert not any(each in page.text for each in ("secret", "trader", "/auction?"))


def test_odd_days_and_stages_are_shown_or_refused(played):
    visitor = played.console(None)
    assert "Real time prices" in text(visitor.get("/results?day=2040-10-28&stage=real_time"))
    assert "Sat 27" in text(visitor.get("/results?day=2040-10-01&stage=x"), "history")
    assert "No node matches" in text(visitor.get("/results?find=nothing&lines=9"))
    assert "No price of energy" in text(visitor.get("/results?day=2999-12-31"))
    assert visitor.get("/results?day=soon").status_code == 422


def test_prices_are_filtered_by_local_day_and_stage(played):
    def names(**query):
        found, start = [], 0
        while (page := played.api().get("prices", params=query | {"start": start}).json())["items"]:
            found, start = found + [each["auction"] for each in page["items"]], page["next"]
        return found

    assert names(day="2040-10-28", limit=10) == ["fw", *["long"] * 25, "rt"]
    assert names(day="2040-10-27") == ["eve"]  # The strip has periods before and after it only.
    assert names(stage="real_time") == names(stage="real_time", day="2040-10-28") == ["rt"]
    assert played.api().get("prices?stage=x").status_code == 422


def test_the_price_file_goes_by_local_days(played):
    def rows(query):
        answer = played.api().get(f"prices.csv?{query}")
        return list(csv.DictReader(answer.content.decode("utf-8-sig").splitlines()))

    day = [row for row in rows("from=2040-10-28&stage=day_ahead") if row["node"] == "B"]
    assert [float(row["price"]) for row in day] == list(range(30, 55))
    assert [day[2][key] for key in ("day", "start", "end", "currency")] == [
        *("2040-10-28", "2040-10-28T02:00+02:00", "2040-10-28T02:00+01:00", "EUR")
    ]
    assert len(rows("from=2040-10-27&to=2040-10-28")) == 2 * (1 + 1 + 25 + 1)
    assert rows("") == rows("to=2040-10-28") and rows("from=2040-11-01") == []
    for query in ("from=2040-10-28&to=2040-10-27", "from=2040-01-01&to=2041-01-01", "to=x"):
        assert played.api().get(f"prices.csv?{query}").status_code == 422


def test_the_credit_left_is_what_the_sequencer_still_allows(venue):
    """7,500 is owed for the day ahead, and a bid of 10 MW at 100 waits."""
    with venue.floor as floor:
        floor.do(Register(participant=admitted("load", credit_limit="20000.00")))
        floor.trade(listing("da"), CONGESTED)
        floor.do(listing("next", periods=[1]))
        floor.submit("next", bid("waiting", quantity=10))
    account = venue.api("load").get("account").json()
    assert (account["credit_used"], account["credit_left"]) == ("8500.00", "11500.00")
    with venue.floor as floor:
        assert floor.submit("next", bid("over", quantity=10, price=1150.01)).refusals
        assert floor.submit("next", bid("rest", quantity=10, price=1150)).accepted
    assert venue.api("load").get("account").json()["credit_left"] == "0.00"
    assert venue.api("gen").get("account").json()["credit_left"] is None
