import json
import zipfile
from math import inf
from pathlib import Path

import pytest

from gateclose import clear, load_case
from gateclose.cli import main
from tests.gateclose.files.gme_files import bid, limit, offer, xml, zipped

QUARTER = {"BID_OFFER_DATE_DT": 20251112, "INTERVAL_NO": None, "GRANULARITY": "PT15", "PERIOD": 5}
API = "flowdate,market,hour,period,from,to,maxtransmissionlimitfrom,maxtransmissionlimitto\n"


@pytest.fixture
def run(tmp_path, capsys):
    """Import these offers. Gives the cases by id and the summary, or else the refusal."""

    def saved(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    def run(offers, *flags, **files):
        content = zipped({"offers.xml": xml(offers)}) if isinstance(offers, list) else offers
        options = [word for name in files for word in (f"--{name}", saved(name, files[name]))]
        folder = tmp_path / "cases"
        words = [saved("offers", content), *flags, *options, "-o", str(folder), "--json"]
        status, printed = main(["import", "gme", *words]), capsys.readouterr()
        if status:
            assert status == 2
            assert not list(folder.glob("*"))
            return printed.err
        summary = json.loads(printed.out)
        return {Path(path).stem: load_case(path) for path in summary["cases"]}, summary

    return run


def only(imported):
    (case,) = imported[0].values()
    return case


def limits_xml(*rows):
    return zipped({"limits.xml": xml(rows, "LimitiTransito")})


def test_each_row_is_an_order_or_is_counted(run):
    rows = [
        offer(1),
        bid(2, STATUS_CD="REJ", UNIT_REFERENCE_NO="UP_POMPA_1"),
        bid(3, ZONE_CD="SVIZ", UNIT_REFERENCE_NO="UCV_1"),
        bid(3),
        *(offer(4, STATUS_CD=status) for status in ("REP", "REP", "REV", "INC")),
    ]
    cases, summary = run(rows)
    case = cases["mgp-2024-06-12-01"]
    assert [(o.id, o.side, o.quantity, o.price, o.priority, o.pricing) for o in case.orders] == [
        ("1", "sell", 100.125, 41.5, 3, None),
        ("2", "buy", 60, 300, 3, "zonal"),
        ("3", "buy", 60, 300, 3, None),
        ("3#2", "buy", 60, 300, 3, None),
    ]
    assert {node.id: node.external for node in case.network.nodes} == {"NORD": False, "SVIZ": True}
    assert (case.auction.design, case.auction.price_floor) == ("uppo", -500)
    assert summary["stayed_out"] == {"replaced": 2, "revoked": 1, "invalid": 1}
    assert "no --limits" in summary["notes"][0]


def test_limits_and_exchanges_shape_the_result(run):
    rows = [offer(1), offer(2, ZONE_CD="SUD", ENERGY_PRICE_NO=90), bid(3, ZONE_CD="SUD")]
    limits = limits_xml(limit("NORD", "SUD", "25,500"), limit("SUD", "NORD", "10000,000"))
    case = only(run(rows, limits=limits, exchanges="Hour;Zone;Import (MW)\n1;SUD;4,5\n1;NORD;-7"))
    (line,) = case.network.lines
    assert (line.from_, line.limit, line.reverse_limit) == ("SUD", None, 25.5)
    result = clear(case)
    assert result.prices == {"NORD": 41.5, "SUD": 90}
    assert (result.awards["1"], result.awards["2"]) == (25.5 + 7, 60 - 25.5 - 4.5)


@pytest.mark.parametrize(
    ("day", "changes", "last"),
    [
        (20240331, {}, 23),
        (20240612, {}, 24),
        (20241027, {}, 25),
        (20260329, QUARTER, 92),
        (20251026, QUARTER, 100),
    ],
)
def test_a_day_has_as_many_periods_as_romes_clock_gives_it(run, day, changes, last):
    def at(number):
        count = {"PERIOD" if changes else "INTERVAL_NO": number}
        return [offer(1, **changes | count | {"BID_OFFER_DATE_DT": day})]

    assert f"has {last} periods" in run(at(last + 1))
    auction = only(run(at(last))).auction
    assert (int(auction.id.split("-")[-1]), auction.minutes) == (last, 15 if changes else 60)


def test_quarter_hours_take_their_own_limits_or_their_hours(run):
    rows = [offer(1, **QUARTER), bid(2, ZONE_CD="SUD", **QUARTER)]
    quarters = API + "20251112,MGP,1,4,NORD,SUD,1.0,2.0\n20251112,MGP,2,5,NORD,SUD,30.0,40.0\n"
    hours = API + "2025-11-12,MGP,2,0,SUD,NORD,40,30\n"
    for limits in (quarters, hours, API + "20251112.0,MGP,2.0,0.0,SUD,NORD,40,30\n"):
        case = only(run(rows, limits=limits))
        assert [(line.limit, line.reverse_limit) for line in case.network.lines] == [(30, 40)]
        assert case.auction.design == "standard"


def test_offers_that_link_periods_are_refused_under_uppo_or_fixed_on_request(run):
    rows = [
        bid(1, **QUARTER),
        offer(2, OFFER_TYPE="B", BLOCK_ID=77, **QUARTER),
        offer(3, **QUARTER | {"GRANULARITY": "PT30", "PERIOD": 3, "AWARDED_QUANTITY_NO": 9}),
    ]
    message = run(rows, "--design", "uppo")
    assert "row 2 (offer '2'): it belongs to the block order '77'" in message
    assert "row 3 (offer '3'): it spans the several periods of 2025-11-12, half hour 3" in message
    cases, summary = run(rows, "--fix-linked")
    assert {name: [(o.id, o.quantity, o.price) for o in c.orders] for name, c in cases.items()} == {
        "mgp-2025-11-12-15m-005": [("1", 60, 300), ("2", 60, None), ("3", 9, None)],
        "mgp-2025-11-12-15m-006": [("3", 9, None)],
    }
    assert (summary["imported"], summary["fixed"]) == (1, 2)


def test_a_day_with_blocks_and_hourly_offers_is_one_case(run):
    """The block and the hourly offer sell 70 MW in every quarter, and the plant at 80 the rest."""
    quarters = [QUARTER | {"PERIOD": number} for number in range(5, 9)]
    hour = QUARTER | {"GRANULARITY": "PT60", "PERIOD": 2}
    block = {"OFFER_TYPE": "B", "BLOCK_ID": 77, "MINIMUM_ACCEPTANCE_RATIO": "0,5"}
    rows = [bid(1, ADJ_QUANTITY_NO=90, ZONE_CD="SUD", **each) for each in quarters]
    rows += [offer(2, ENERGY_PRICE_NO=80, ZONE_CD="SUD", **each) for each in quarters]
    rows += [offer(3, ADJ_QUANTITY_NO=50, **block, **each) for each in quarters]
    rows += [offer(4, ADJ_QUANTITY_NO=20, **hour)]
    ways = zip(range(5, 9), ((100, 10000), (100, 5), (10000, 10000), (90, 5)), strict=True)
    limits = API + "".join(f"20251112,MGP,2,{at},NORD,SUD,{a},{b}\n" for at, (a, b) in ways)
    cases, summary = run(rows, limits=limits, exchanges="hour,zone,import\n2,SUD,5")
    assert (list(cases), summary["imported"]) == (["mgp-2025-11-12"], 13)
    case = cases["mgp-2025-11-12"]
    assert (case.auction.periods, case.auction.minutes) == (("5", "6", "7", "8"), 15)
    [block] = case.blocks
    assert (block.id, block.min_ratio, block.profile) == ("77", 0.5, dict.fromkeys("5678", 50))
    assert [order.periods for order in case.orders if order.id == "4"] == [("5", "6", "7", "8")]
    limits_mw = [case.network.during([name]).lines[0].limits_mw for name in "5678"]
    assert limits_mw == [(100, 1e7), (100, 5), (inf, inf), (90, 5)]
    result = clear(case)
    assert (result.blocks["77"].ratio, result.awards["4"], result.awards["2"]) == (1, 20, 15)
    assert {period.prices["NORD"] for period in result.periods.values()} == {80}


def test_without_a_block_id_a_unit_and_a_reference_name_a_block(run):
    april = {"BID_OFFER_DATE_DT": 20250402, "INTERVAL_NO": None, "OFFER_TYPE": "B"}
    rows = [offer(9, PERIOD=hour, STATUS_CD="PREJ", **april) for hour in (2, 1)]
    rows += [offer(9, PERIOD=1, UNIT_REFERENCE_NO="UP_OTHER", **april)]
    blocks = only(run(rows)).blocks
    assert [(b.id, list(b.profile), b.min_ratio) for b in blocks] == [
        ("9", ["1", "2"], 1),
        ("9#2", ["1"], 1),
    ]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"PERIOD": 6, "ENERGY_PRICE_NO": 1}, "row 2 (block '7'): its ENERGY_PRICE_NO is not that"),
        ({}, "row 2 (block '7'): the block already has a row for 2025-11-12, quarter hour 5"),
        ({"BLOCK_ID": 8, "MINIMUM_ACCEPTANCE_RATIO": 50}, "min_ratio"),
    ],
)
def test_the_rows_of_a_block_must_agree(run, changes, cause):
    block = QUARTER | {"OFFER_TYPE": "B", "BLOCK_ID": 7}
    assert cause in run([offer(1, **block), offer(2, **block | changes)])


def test_a_day_that_nothing_links_is_one_case_on_request(run):
    rows = [make(f"{make.__name__}{at}", INTERVAL_NO=at) for make in (offer, bid) for at in (1, 2)]
    case = only(run(rows, "--day"))
    assert (case.auction.id, case.auction.design) == ("mgp-2024-06-12", "uppo")
    assert [period.uniform_price for period in clear(case).periods.values()] == [41.5, 41.5]


def test_a_bid_of_zero_is_any_price_only_on_request(run):
    old = {"ENERGY_PRICE_NO": 0, "BID_OFFER_DATE_DT": 20180612}
    rows = [offer(1, **old), bid(2, **old)]
    assert [order.price for order in only(run(rows)).orders] == [0, 0]
    case = only(run(rows, "--zero-bid-is-any-price"))
    assert [order.price for order in case.orders] == [0, None]
    assert (case.auction.price_floor, case.auction.price_cap) == (0, 3000)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"STATUS_CD": "NEW"}, "STATUS_CD is 'NEW'"),
        ({"PURPOSE_CD": "SWAP"}, "PURPOSE_CD is 'SWAP'"),
        ({"MARKET_CD": "MSD"}, "MARKET_CD is 'MSD'"),
        ({"TYPE_CD": "BLK"}, "TYPE_CD is 'BLK'"),
        ({"OFFER_TYPE": "B"}, "block order"),
        ({"ADJ_QUANTITY_NO": None}, "ADJ_QUANTITY_NO is missing"),
        ({"ENERGY_PRICE_NO": "NaN"}, "not a plain number"),
        ({"BID_OFFER_DATE_DT": 20240231}, "not a day"),
        ({"INTERVAL_NO": 2, "ADJ_QUANTITY_NO": -1}, "hour 2: orders[0].quantity (id '2')"),
    ],
)
def test_an_offer_that_cannot_be_represented_refuses_the_whole_file(run, changes, cause):
    assert cause in run([offer(1), offer(2, **changes)])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"limits": limits_xml(limit("NORD", "SUD", 5, Ora=2))}, "lack 2024-06-12, hour 1"),
        ({"limits": limits_xml(limit("NORD", "SUD", 5), limit("NORD", "SUD", 6))}, "another limit"),
        ({"limits": limits_xml(limit("NORD", "SUD", -5))}, "can carry no flow"),
        ({"limits": xml([{"PUN": 1}], "Prezzi")}, "'Prezzi', where LimitiTransito is needed"),
        ({"limits": API + "20240612,MGP,1,0,NORD,SUD,5"}, "row 2: the limit is missing"),
        ({"exchanges": "period,zone,import\n2,NORD,5"}, "row 2: no offer is for its period"),
        ({"exchanges": "period,zone,import\n1,NROD,5"}, "has no zone 'NROD'"),
        ({"exchanges": "period;zone;import\n1;NORD;3.351"}, "'3.351' is ambiguous"),
        ({"exchanges": "day,period,zone,import\n20240613,1,NORD,5"}, "'day' is not a column"),
        ({"exchanges": "period,zone,import\n"}, "holds no exchange"),
    ],
)
def test_limits_and_exchanges_that_do_not_fit_are_refused(run, files, cause):
    assert cause in run([offer(1)], **files)


def test_a_download_of_several_days_is_a_zip_of_zips(run):
    days = {
        f"{day}.zip": zipped({"o.xml": xml([offer(1, BID_OFFER_DATE_DT=day)])})
        for day in (20240612, 20240613)
    }
    assert "was already read" in run(zipped(days | {"again.zip": days["20240612.zip"]}))
    assert list(run(zipped(days))[0]) == ["mgp-2024-06-12-01", "mgp-2024-06-13-01"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_is_ever_expanded(run, encoding):
    doctype = f'<!--{" " * 100_000}--><!DOCTYPE NewDataSet [<!ENTITY name "Other">]><NewDataSet>'
    text = xml([offer(1, OPERATORE="&name;")]).replace("<NewDataSet>", doctype)
    assert "has a DOCTYPE" in run(text.encode(encoding))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: zipped({"o.xml": b" " * 2**25}), "zip bomb"),
        (lambda: zipped({f"{n}.zip": zipped({"o.xml": b" " * 2**23}) for n in range(4)}), "bomb"),
        (lambda: zipped({"a.zip": zipped({"b.zip": zipped({"o.xml": ""})})}), "too deep"),
        (lambda: zipped({"o.xml": xml([offer(1)])}, zipfile.ZIP_BZIP2), "not packed with Deflate"),
        (lambda: zipped({"o.xml": xml([offer(1)])})[:-30], "damaged or cut short"),
        (lambda: zipped({}), "holds no file of offers"),
        (lambda: xml([offer(1), offer(2)])[:-40], "not sound XML"),
        (lambda: xml([offer(1, OPERATORE="x" * 2**21)]), "a row is longer"),
        (lambda: "<a>" * 2**19, "a row is longer"),
        (lambda: xml([offer(1)]).replace("<TYPE_CD>", "<ZONE_CD/><TYPE_CD>"), "a field twice"),
    ],
)
def test_swollen_and_damaged_files_are_refused(run, content, cause):
    assert cause in run(content())


def test_an_operator_spelt_in_two_ways_that_look_alike_has_one_block(run):
    block = QUARTER | {"OFFER_TYPE": "B", "BLOCK_ID": 7}
    again = block | {"PERIOD": 6, "OPERATORE": "Societa\u0300\u00a0Inventata"}
    [found] = only(run([offer(1, **block), offer(1, **again)])).blocks
    assert (found.participant, list(found.profile)) == ("Società Inventata", ["5", "6"])
