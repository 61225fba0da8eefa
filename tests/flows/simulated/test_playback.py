"""`gateclose run`: cases through the real log and real Prefect flows give what `clear` gives."""

import csv
import json
import signal
from collections import Counter
from decimal import Decimal

import pytest

from clearing.sequence import clear, statements
from flows.billing.closing import invoices_of
from flows.log import RESULTS, open_log
from flows.market.journal import entries, published
from gateclose import load_case
from schemas.journal import Cleared, Decided
from schemas.outputs import Awards, Gate
from tests.flows.commands import Gateclose, ask_prefect, eventually
from tests.flows.floor import CONGESTED, NETWORK, bid, offer, right
from tests.support import CASES, assert_matches, expected_for, reference_data

SEQUENCES = sorted(p for p in (CASES / "sequence").glob("*.json") if ".expected" not in p.name)
OTHERS = ("jetra/mixed-0", "jetra/minimum-quantity", "losses/inadequate-right", "uppo/scarce-zone")


def stage(name, kind, periods, orders):
    terms = {"id": name, "design": "jetra", "stage": kind, "periods": periods, "minutes": 30}
    return {"auction": terms, "orders": orders}


HELD = {"participant": "gen", "type": "obligation", "source": "A", "sink": "B", "quantity": 10}
STRIPS = {
    "rules": {"holdings": "rebid", "owners": {"north grid": 2, "south grid": 1}},
    "holdings": [HELD, HELD | {"participant": "load", "period": "night"}],
    "stages": [
        stage("both", "forward", ["day", "night"], [right("r", 60, 5)]),
        stage("peak", "forward", ["day"], [right("o", 50, 7, "load", type="option")]),
        stage("again", "forward", ["night", "day"], [right("r", 30, 9, "gen")]),
        stage("night ahead", "day_ahead", ["night"], [*CONGESTED, bid("v", virtual=True)]),
        stage("day now", "real_time", ["day"], CONGESTED),
        stage("night now", "real_time", ["night"], CONGESTED),
    ],
}


def write(folder, name, case):
    (path := folder / f"{name}.json").write_text(
        json.dumps({"format": 1, "network": NETWORK} | case)
    )
    return path


def journalled(gateclose, kind):
    with open_log(gateclose.settings) as log:
        return list(entries(log, kind))


def test_every_kind_of_case_gives_the_bytes_of_clear_even_after_a_crash(gateclose, tmp_path):
    paths = [*SEQUENCES, *(CASES / f"{name}.json" for name in OTHERS)]
    paths += [write(tmp_path, "strips", STRIPS), SEQUENCES[0]]
    with gateclose.start("run", *paths, "--verbose") as first:
        first.wait_for("audited", auction="monthly")
        first.process.send_signal(signal.SIGKILL)
    gateclose("run", *paths)
    size = len(journalled(gateclose, Decided))
    summary = json.loads(gateclose("run", *paths, "--json").stdout)["auctions"]
    assert len(journalled(gateclose, Decided)) == size

    found, auctions = [each.result for each in journalled(gateclose, Cleared)], []
    for path in paths:
        whole = clear(load_case(path))
        expected = whole.stages or (whole,)
        own, found = found[: len(expected)], found[len(expected) :]
        assert [each.to_json() for each in own] == [each.to_json() for each in expected], path
        if path in SEQUENCES:
            assert_matches([json.loads(r.to_json()) for r in own], expected_for(path)["stages"])
        auctions += [each.auction for each in expected]
    assert [event["data"]["auction"] for event in gateclose.events("prices")] == auctions
    assert (found, len(summary)) == ([], len(auctions))
    assert json.loads(gateclose("replay", "--json").stdout) == {
        "results": len(auctions),
        "differences": {},
    }


def test_a_run_shows_in_prefect_and_each_participant_gets_its_statement(gateclose, prefect_url):
    case = load_case(path := CASES / "sequence" / "four-stages.json")
    gateclose("run", path)
    with open_log(gateclose.settings) as log:
        for name, statement in statements(case, clear(case)).items():
            awards = list(published(log, RESULTS + name, Awards))
            assert tuple(line for each in awards for line in each.lines) == statement.lines
            total = Decimal(expected_for(path)["payments"][name])
            assert sum(each.payment for each in awards) == total
        assert [p.quantity for p in next(published(log, "results.X", Awards)).holdings] == [50]

    [run] = (
        each.flow_run for each in journalled(gateclose, Cleared) if each.auction == "day-ahead"
    )
    own = {"flow_runs": {"id": {"any_": [run]}}}
    [flow_run] = ask_prefect(prefect_url, "flow_runs", **own)
    assert (flow_run["name"], flow_run["state_type"]) == ("day-ahead", "COMPLETED")

    def finished():
        tasks = ask_prefect(prefect_url, "task_runs", sort="EXPECTED_START_TIME_ASC", **own)
        names = [task["name"] for task in tasks if task["state_type"] == "COMPLETED"]
        return len(names) == 6 and names

    steps = ["load book", "detect scarcity", "search", "settle", "audit", "publish"]
    assert eventually(finished) == steps
    [table] = ask_prefect(prefect_url, "artifacts", **own)
    assert json.loads(table["data"])[1] == {"node": "B", "price": 50, "uniform price": 38}
    lines = map(
        json.loads, (gateclose.settings.data_dir / "gateclose.log").read_text().splitlines()
    )
    line = next(each for each in lines if each["event"] == "published")
    assert (line["market"], line["auction"], line["period"]) == (
        "run",
        "annual",
        "2000-01-01T00:00Z",
    )


def test_charges_start_from_the_last_periods_estimate_after_a_restart(gateclose, tmp_path):
    case = json.loads((CASES / "charges" / "six-node.json").read_text())
    paths = [
        write(tmp_path, str(n), case | {"auction": {"id": f"h{n}", "design": "charges"}})
        for n in range(7)
    ]
    gateclose("run", *paths[:2])
    gateclose("run", *paths)
    prices = [event["data"] for event in gateclose.events("prices")]
    with open_log(gateclose.settings) as log:
        opened = [each.terms.announced for each in published(log, "gates", Gate) if each.terms]
    for announced, each in zip(opened, prices, strict=True):
        assert {node: mw for node, mw in each["charges"].items() if mw} == {
            node: mw for node, mw in announced.charges.items() if mw
        }
    assert not any(prices[0]["charges"].values())
    assert any(prices[2]["charges"].values())
    # The charges alone come to keep the flows within their limits, at the nodal optimum.
    assert (
        Decimal(prices[0]["counter_purchase_cost"])
        > 10
        > Decimal(prices[-1]["counter_purchase_cost"])
    )
    assert prices[-1]["prices"] == pytest.approx(
        clear(load_case(CASES / "charges" / "six-node.json")).prices, abs=0.1
    )
    gateclose("replay")


def test_a_failed_auction_holds_only_its_own_period(gateclose, tmp_path):
    impossible = [offer("little", quantity=1), bid("must", price=None)]
    stages = [stage("da", "day_ahead", [], impossible), stage("rt", "real_time", [], CONGESTED)]
    bad = write(tmp_path, "bad", {"stages": stages})
    good = write(
        tmp_path, "good", {"auction": {"id": "a/b <i>", "design": "uppo"}, "orders": CONGESTED}
    )
    done = gateclose("run", bad, good, "--json", status=1)
    states = [each["state"] for each in json.loads(done.stdout)["auctions"]]
    assert states == ["failed", "held", "published"]
    assert "gateclose: da: " in done.stderr
    gates = Counter(event["data"]["state"] for event in gateclose.events("gates"))
    assert (gates["failed"], len(gateclose.events("prices"))) == (1, 1)


def test_bad_input_is_refused_before_anything_is_sent(gateclose, tmp_path):
    bad = write(tmp_path, "bad", {"auction": {"id": "a", "design": "uppo"}, "orders": [right("r")]})
    done = gateclose("run", SEQUENCES[0], bad, status=2)
    assert "bad.json: order 'r'" in done.stderr
    assert "no_log" in gateclose("events", "prices", status=2).stderr
    assert not gateclose.settings.data_dir.exists()


def test_the_real_day_gives_gmes_published_prices(log_settings, prefect_url, tmp_path):
    day = reference_data() / "gme" / "2024-12-31"
    gateclose = Gateclose(log_settings, prefect_url, tmp_path)
    gateclose("run", *sorted(day.glob("hour-*.json")))
    assert sum(len(each.placed) for each in journalled(gateclose, Decided)) > 80_000
    prices = [event["data"] for event in gateclose.events("prices")]
    with (day / "published.csv").open() as file:
        rows = list(csv.DictReader(file))
    for hour, (row, found) in enumerate(zip(rows, prices, strict=True), start=1):
        assert found["auction"] == f"mgp-2024-12-31-{hour:02}"
        ours = found["prices"] | {"PUN": found["uniform_price"]}
        theirs = {name: float(row[name]) for name in ours.keys() & row.keys()}
        assert len(theirs) >= 8
        if hour == 20:  # a range of southern prices clears this book, and we publish its low end
            theirs = dict.fromkeys(theirs, 177.10) | {"NORD": theirs["NORD"], "PUN": 168.54}
        assert {name: round(ours[name], 2) for name in theirs} == theirs, hour


def test_cases_are_invoiced_as_one_month_and_only_once(gateclose, tmp_path):
    """The right is worth 60 x 30 in each. The first case leaves 1,200, and the second lacks 600."""
    narrow = NETWORK | {"lines": [NETWORK["lines"][0] | {"limit": 40}]}
    case = {
        "auction": {"id": "hour", "design": "standard"},
        "orders": CONGESTED,
        "holdings": [HELD | {"participant": "fund", "quantity": 60}],
        "rules": {"shortfall": "monthly", "owners": {"grid": 1}},
    }
    files = write(tmp_path, "wide", case), write(tmp_path, "narrow", case | {"network": narrow})
    gateclose("run", *files, "--invoice")
    gateclose("run", *files, "--invoice")
    with open_log(gateclose.settings) as log:
        totals = [[each.total for each in invoices_of(log, name)] for name in ("fund", "grid")]
    assert totals == [[3600], [600]]
