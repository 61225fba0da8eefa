"""GME's own files, which the project may not hold."""

from collections import defaultdict
from datetime import date

import pytest

from gateclose import clear, load_case
from gateclose.files.days import Tally
from gateclose.files.gme.borders import read_limits
from gateclose.files.gme.cases import Options, gme_cases
from gateclose.files.gme.periods import Period
from gateclose.files.gme.xml import documents, xml_rows
from tests.support import reference_data

HOURS = range(1, 25)
TO_AND_FROM_SARDINIA = (("CSUD", "SARD"), ("SARD", "CSUD"))


@pytest.fixture(scope="module")
def day():
    return reference_data() / "gme" / "2024-12-31"


@pytest.fixture(scope="module")
def awarded(day):
    by_hour = defaultdict(dict)
    for document in documents(day / "20241231MGPOffertePubbliche.zip"):
        for _, row in xml_rows(document, "OfferteOperatori"):
            if row["STATUS_CD"] in ("ACC", "REJ"):
                megawatts = float(row["AWARDED_QUANTITY_NO"])
                by_hour[int(row["INTERVAL_NO"])][row["TRANSACTION_REFERENCE_NO"]] = megawatts
    return by_hour


def test_the_importer_yields_the_hourly_cases_orders(day):
    tally = Tally()
    imported = gme_cases([day / "20241231MGPOffertePubbliche.zip"], Options(), tally)
    for hour, case in zip(HOURS, imported, strict=True):
        expected = load_case(day / f"hour-{hour:02}.json")
        assert case.orders == tuple(order for order in expected.orders if order.id != "coupling")
        assert case.auction == expected.auction
        assert set(case.network.nodes) <= set(expected.network.nodes)
    assert tally.imported + tally.stayed_out.total() == 133_175


def test_every_award_is_the_one_that_gme_made(day, awarded):
    # One test for the day, so that parallel workers do not each read the XML.
    for hour in HOURS:
        ours = clear(load_case(day / f"hour-{hour:02}.json")).awards
        differing = {
            order: (ours[order], theirs)
            for order, theirs in awarded[hour].items()
            if abs(ours[order] - theirs) > 0.0005
        }
        assert len(awarded[hour]) == len(ours) - 1
        assert not differing, f"hour {hour}"


def test_the_limits_of_a_25_hour_day_are_read():
    folder = reference_data() / "gme" / "layouts"
    limits = read_limits([folder / "MGP_LimitiTransito2019102720191027.zip"])
    assert sorted(limits) == [Period(date(2019, 10, 27), 60, hour) for hour in range(1, 26)]
    assert all((end, start) in ways for ways in limits.values() for start, end in ways)


def test_the_apis_two_columns_run_the_same_ways_as_the_xmls_rows():
    folder = reference_data() / "gme" / "layouts"
    new = read_limits([folder / "MGP_ME_TransmissionLimits_2025-12-30.csv"])
    old = read_limits([folder / "MGP_LimitiTransito2019102720191027.zip"])
    assert sorted(new) == [Period(date(2025, 12, 30), 15, number) for number in range(1, 97)]
    # The cable to Sardinia has kept its two unequal ratings over those years.
    there, back = ([each[min(each)][way] for each in (old, new)] for way in TO_AND_FROM_SARDINIA)
    assert there[0] == there[1] != back[0] == back[1]
