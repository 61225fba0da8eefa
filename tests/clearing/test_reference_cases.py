"""The zonal auctions against results that were worked out elsewhere."""

import csv
import json

import pytest

import gateclose
from tests.support import assert_matches, case_files, expected_for, reference_data


@pytest.mark.parametrize("path", case_files("standard", "uppo", "charges", "day"))
def test_case_gives_its_expected_result(path):
    result = gateclose.clear(gateclose.load_case(path))
    assert_matches(json.loads(result.to_json()), expected_for(path))


def real_hour(hour):
    return gateclose.load_case(reference_data() / "gme" / "2024-12-31" / f"hour-{hour:02}.json")


@pytest.mark.parametrize("hour", [hour for hour in range(1, 25) if hour != 20])
def test_real_hour_has_the_prices_that_gme_published(hour):
    with (reference_data() / "gme" / "2024-12-31" / "published.csv").open() as file:
        published = next(row for row in csv.DictReader(file) if row.pop("hour") == str(hour))
    result = gateclose.clear(real_hour(hour))
    found = result.prices | {"PUN": result.uniform_price}
    assert {zone: f"{found[zone]:.2f}" for zone in published} == {
        zone: f"{float(price):.2f}" for zone, price in published.items()
    }


def test_real_hour_with_a_range_of_prices_takes_the_low_end():
    result = gateclose.clear(real_hour(20))
    assert (result.prices["SUD"], round(result.uniform_price, 2)) == (177.10, 168.54)


def test_real_hour_that_tells_the_designs_apart():
    case = real_hour(21)
    standard = case.auction.model_copy(update={"design": "standard"})
    assert gateclose.clear(case).prices["NORD"] == 156.00
    assert gateclose.clear(case.model_copy(update={"auction": standard})).prices["NORD"] == 156.18
