"""The README's commands, from `make demo` on, with a Prefect server of their own."""

import re
import sqlite3
from collections import Counter
from contextlib import closing
from decimal import Decimal

from flows.log import LogSettings, open_log
from flows.market.journal import published
from flows.orchestration.server import free_port
from gateclose.demo.day import DEMOS, listings
from gateclose.marketfile import load_market
from schemas.outputs import Awards, NetworkChanged, Prices, Receipt
from tests.flows.floor import listing
from tests.manual import Reader, commands_on


def test_the_demo_plays_its_day_once_and_leaves_nothing_running(tmp_path):
    reader, settings = Reader(tmp_path), LogSettings(data_dir=tmp_path / ".gateclose")
    # As a first start that was killed would leave it.
    (home := settings.data_dir / "prefect").mkdir(parents=True)
    (home / "prefect.db").write_bytes(b"half a database")
    (home / "prefect.db.unfinished").touch()
    shown = reader.run("make demo")
    port = int((home / "port").read_text())
    assert free_port(port) == port
    assert "Traceback" not in (home / "server.log").read_text()
    with closing(sqlite3.connect(home / "prefect.db")) as recorded:
        states = Counter(state for (state,) in recorded.execute("SELECT state_type FROM task_run"))
    assert states == {"COMPLETED": 27 * 6}  # to the last task before the server stopped
    assert shown.startswith(".venv/bin/gateclose demo\n\nDay-ahead prices")
    assert len(re.findall(r"^ \d\d:00 ", shown, re.MULTILINE)) == 24
    for words in ("congested", "SICI scarce", "rationed", "gate_closed", "gateclose events prices"):
        assert words in shown
    with reader.running("gateclose demo --console", until="Ctrl-C stops them") as again:
        assert shown[shown.index("Day-ahead prices") : shown.index("To look further")] in again
    assert len(reader.run("gateclose events prices").splitlines()) == 50
    assert "27 results" in reader.run("gateclose replay")
    assert "47.50" in reader.run("gateclose clear examples/2-uniform-price.json")

    with open_log(settings) as log:
        prices = list(published(log, "prices", Prices))
        ahead = [each for each in prices if each.stage == "day_ahead"]
        assert (len(prices), len(ahead)) == (2 + 24 + 24, 24)
        assert [hour for hour, each in enumerate(ahead) if each.scarce_zones] == [19]
        assert (ahead[19].flows["SUD-SICI"], ahead[19].prices["SICI"]) == (500, 400)
        [change] = published(log, "gates", NetworkChanged)
        assert {each.code for each in change.warnings} == {"nesting_limit"}
        refusals = [r for each in published(log, "results.Po Gas", Receipt) for r in each.refusals]
        assert [each.code for each in refusals] == ["gate_closed"]
        lines = [n for a in published(log, "results.Border Trading", Awards) for n in a.lines]
    # Its 2,000 MW right from France pays the gap between the two prices, in every hour.
    paid = sum(n.amount for n in lines if n.kind == "buyback" and "obligation" in n.product)
    gaps = sum(Decimal(f"{each.prices['NORD'] - each.prices['FRAN']:.6f}") for each in ahead)
    assert paid == 2000 * gaps > 0

    # Tomorrow, which the console opened, has no result yet.
    assert re.search(
        r"2026-06-01 +2026-06-30 +27 +1 +9 .* EUR", reader.run("gateclose demo --invoice")
    )

    blocks = reader.run("gateclose demo --design blocks")
    assert re.search(r"big unit .* rejected at a gain", blocks)
    assert re.search(r"start-up .* -[\d,]+ +accepted", blocks)
    battery = [float(mw) for mw in re.findall(r"^ \d\d:00 .* (\S+) *$", blocks, re.MULTILINE)]
    assert (len(battery), sum(battery[9:16]) < 0 < sum(battery[18:])) == (24, True)
    assert len(reader.run("gateclose events prices").splitlines()) == 50 + 96
    assert set(commands_on("README.md")) == {*reader.ran, "make check", "make test"}


def test_a_demo_that_was_begun_hour_by_hour_goes_on_that_way(floor):
    demo = DEMOS["uppo"]
    market = load_market(demo.market_file)
    assert len(listings(floor.log, market, demo.day)) == 2 + 1 + 24
    floor.do(listing("an hour", series="day-ahead"))
    assert len(listings(floor.log, market, demo.day)) == 2 + 24 + 24
