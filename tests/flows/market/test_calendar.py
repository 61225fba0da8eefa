import random
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from flows.market.calendar import check_calendar, delivering, opening
from gateclose.marketfile import load_market
from schemas import InputError
from schemas.inputs import NetworkUpdate
from tests.flows.floor import NETWORK, codes, listing, market, right
from tests.flows.market.test_samples import SAMPLES

MARKET = load_market(SAMPLES / "market.toml")


def of(series, listings):
    return [each for each in listings if each.series == series]


@pytest.mark.parametrize(
    ("day", "minutes", "count", "first"),
    [
        (date(2026, 3, 29), 60, 23, "2026-03-28T23:00Z"),
        (date(2026, 10, 25), 60, 25, "2026-10-24T22:00Z"),
        (date(2026, 10, 25), 15, 100, "2026-10-24T22:00Z"),
        (date(2026, 6, 17), 30, 48, "2026-06-16T22:00Z"),
    ],
)
def test_a_day_has_as_many_periods_as_its_clocks_give_it(day, minutes, count, first):
    listings = delivering(MARKET.model_copy(update={"period_minutes": minutes}), day)
    ahead, now = of("day-ahead", listings), of("real-time", listings)
    assert len({each.auction for each in ahead}) == len(now) == count
    assert (ahead[0].periods, ahead[0].terms.minutes) == ((first,), minutes)
    assert len({each.gate for each in ahead}) == 1
    assert {b.gate - a.gate for a, b in pairwise(now)} == {timedelta(minutes=minutes)}
    assert ([each.final for each in ahead], all(each.final for each in now)) == (
        [False] * count,
        True,
    )


def test_a_gate_keeps_its_local_time_across_a_change_of_the_clocks():
    gates = [of("day-ahead", delivering(MARKET, date(2026, 3, day)))[0].gate for day in (29, 30)]
    assert gates == [datetime(2026, 3, 28, 11, tzinfo=UTC), datetime(2026, 3, 29, 10, tzinfo=UTC)]


def test_strips_sell_a_year_and_a_months_peak_hours():
    year, peak, *_ = delivering(MARKET, date(2028, 3, 15))
    assert (year.auction, len(year.periods)) == ("annual-2028", 366 * 24)
    # March 2028 has 23 weekdays, and its clocks go forward on the 26th.
    assert (peak.auction, len(peak.periods)) == ("monthly-peak-2028-03", 23 * 12)
    assert (peak.periods[0], peak.periods[-1]) == ("2028-03-01T07:00Z", "2028-03-31T17:00Z")
    assert (peak.gate, peak.capacity_share) == (datetime(2028, 2, 23, 11, tzinfo=UTC), 0.8)
    assert of("monthly-peak", delivering(MARKET, date(2028, 3, 18))) == []


def test_however_time_is_cut_each_auction_opens_once():
    chance, start = random.Random(0), datetime(2026, 10, 16, tzinfo=UTC)
    cuts = [start + timedelta(minutes=30 * n) for n in sorted(chance.sample(range(1, 960), 30))]
    cuts = [start, *cuts, start + timedelta(days=20)]
    found = [each for after, until in pairwise(cuts) for each in opening(MARKET, after, until)]
    assert found == opening(MARKET, cuts[0], cuts[-1])
    assert len(of("real-time", found)) == 20 * 24
    assert len(of("day-ahead", found)) == 20 * 24 + 1
    assert [each.auction for each in found if len(each.periods) > 1] == [
        "monthly-peak-2026-11",
        "annual-2027",
    ]


def test_a_new_market_starts_with_the_gates_that_are_open():
    found = opening(MARKET, None, datetime(2026, 6, 17, 9, 45, tzinfo=UTC))
    assert [each.periods[0][11:] for each in of("real-time", found)] == [
        "11:00Z",
        "12:00Z",
        "13:00Z",
    ]
    assert (len(of("day-ahead", found)), len(of("monthly-peak", found))) == (24, 1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2", "unknown_format"),
        ("format = 1", "", "lacks format"),
        ("format = 1", "format = ", "line 1"),
        ("format = 1", "format = " + "[" * 5000, "invalid_toml"),
        ("Europe/Rome", "Europe/Roma", "not a time zone"),
        ("period_minutes = 60", "period_minutes = 20", "period_minutes"),
        ("network.json", "none.json", "none.json"),
        ("capacity_share = 0.5", "capacity_shar = 0.5", "did you mean 'capacity_share'"),
        ('stage = "day_ahead"', 'stage = "real_time"', "then day_ahead, real_time or both"),
        ('model = "losses"', "hours = [8, 20]", "sells every period"),
        ("price_floor = -500", 'model = "ac"', "model_not_allowed"),
        ("minutes_before = 30", "minutes_before = 300", "must open before its gate"),
        ("days_before = 7,", "days_before = 1,", "must close after 'monthly-peak'"),
        ("days_before = 7,", "minutes_before = 7,", "either minutes_before"),
        ('name = "Città Elettrica"', 'name = "operator"', "the operator's own"),
        (
            'design = "charges"\ncharges = { rule = "secant", window = 12 }',
            'design = "uppo"\ncost_recovery = "generation"',
            "equation 7a",
        ),
    ],
    ids=range(16),
)
def test_a_faulty_market_file_is_refused_with_its_cause(tmp_path, old, new, words):
    text = (SAMPLES / "market.toml").read_text(encoding="utf-8").replace(old, new)
    (tmp_path / "market.toml").write_text(text, encoding="utf-8")
    (tmp_path / "network.json").write_bytes((SAMPLES / "network.json").read_bytes())
    with pytest.raises(InputError) as caught:
        load_market(tmp_path / "market.toml")
    assert words in str(caught.value)
    assert str(tmp_path) in str(caught.value)


def test_a_market_file_may_be_saved_by_notepad(tmp_path):
    text = (SAMPLES / "market.toml").read_text(encoding="utf-8").replace("\n", "\r\n")
    (tmp_path / "market.toml").write_bytes(text.encode("utf-16"))
    (tmp_path / "network.json").write_bytes((SAMPLES / "network.json").read_bytes())
    assert load_market(tmp_path / "market.toml") == MARKET
    assert str(MARKET.participants[0].credit_limit) == "1000000.00"


LOSSY = {"lines": [NETWORK["lines"][0] | {"loss": 0.0001}]}
ZONAL = {"lines": [{"id": "A-B", "from": "A", "to": "B", "limit": 100}]}
PEAK = {"strip": "month", "hours": [8, 20]}


def two_rounds(first, second, lines, **fields):
    rounds = [("first", 2, first), ("second", 1, second)]
    stages = [
        {"name": name, "stage": "forward", "design": "jetra", **sold}
        | {"opens": {"minutes_before": days * 1440 + 1}, "gate": {"minutes_before": days * 1440}}
        for name, days, sold in rounds
    ]
    spot = {"name": "rt", "stage": "real_time", "design": "jetra"}
    spot |= {"opens": {"minutes_before": 60}, "gate": {"minutes_before": 30}}
    return market(network=NETWORK | lines, stages=[*stages, spot], **fields)


@pytest.mark.parametrize(
    ("lines", "code"), [(LOSSY, "strip_needs_linear_network"), (ZONAL, "uneven_holdings")]
)
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (PEAK, {"strip": "month"}),
        ({"strip": "month"}, {"strip": "quarter"}),
        ({"strip": "year"}, {"strip": "week"}),  # a week lies across New Year
        ({"strip": "month", "weekdays": ["sat"]}, {"strip": "month"}),
        ({}, {"strip": "day"}),
    ],
)
def test_a_strip_sold_after_part_of_it_needs_a_linear_network(first, second, lines, code):
    with pytest.raises(InputError, match=f"'first' sells part .* 'second' .*{code}"):
        check_calendar(two_rounds(first, second, lines))
    check_calendar(two_rounds(first, second, {}))
    check_calendar(two_rounds(first, second, lines, rules={"holdings": "rebid"}))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"strip": "year"}, PEAK),
        (PEAK, PEAK),
        (PEAK, {"strip": "month", "hours": [20, 24]}),
        (PEAK, {}),
        ({"strip": "month", "weekdays": ["sat"]}, {"strip": "day"}),
    ],
)
def test_a_strip_may_lie_within_an_earlier_one_or_beside_it(first, second):
    check_calendar(two_rounds(first, second, LOSSY))


def test_a_new_network_must_suit_the_strips_too(open_floor):
    floor = open_floor(stages=two_rounds(PEAK, {"strip": "month"}, {}).stages)
    assert codes(floor.tell(NetworkUpdate(network=NETWORK | ZONAL))) == ["uneven_holdings"]


@pytest.mark.parametrize(
    ("model", "holdings", "refused"),
    [
        ("losses", "carry", ["option_needs_linear_network"]),
        ("losses", "rebid", []),
        ("dc", "carry", []),
    ],
)
def test_an_option_is_not_sold_if_a_later_round_could_not_carry_it(
    open_floor, model, holdings, refused
):
    stages = two_rounds({}, {"model": model}, {}).stages
    floor = open_floor(stages=stages, rules={"holdings": holdings})
    floor.do(listing("a", "forward", series="first"))
    assert codes(floor.submit("a", right("r"), right("o", type="option"))) == refused
