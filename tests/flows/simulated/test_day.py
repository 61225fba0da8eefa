"""`gateclose run` on days: the real log and flows give what `clear` gives, through a crash."""

import json
import signal
import subprocess
import sys

import pytest

from flows.log import RESULTS, open_log
from flows.market.journal import entries, published
from gateclose import clear, load_case
from schemas.journal import Cleared
from schemas.outputs import Awards, Prices
from tests.flows.commands import Gateclose
from tests.flows.floor import NETWORK, bid, offer
from tests.flows.units import COAL, SPINNING, costs
from tests.support import CASES, reference_data

# The search takes a fraction of a second, so only the process itself can time the kill.
KILLED_IN_SEARCH = """
import os, signal, sys
from clearing.day.search import Search
from gateclose.cli import main
Search._children = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


def check_published(gateclose, paths):
    wholes = [clear(load_case(path)) for path in paths]
    expected = [stage for whole in wholes for stage in whole.stages or [whole]]
    with open_log(gateclose.settings) as log:
        found = [each.result for each in entries(log, Cleared)]
        assert [each.to_json() for each in found] == [each.to_json() for each in expected]
        prices = [each.prices for each in published(log, "prices", Prices)]
        assert prices == [each.prices for day in found for each in day.periods.values()]
        for name in {name for day in found for name in day.payments}:
            paid = sum(each.payment for each in published(log, RESULTS + name, Awards))
            assert paid == sum(day.payments.get(name, 0) for day in found)
    replayed = json.loads(gateclose("replay", "--json").stdout)
    assert (replayed["results"], replayed["differences"]) == (len(expected), {})
    return found


def units_into_real_time(path):
    def stage(name, demand_mw, **terms):
        orders = [
            order | {"period": period}
            for period, mw in demand_mw.items()
            for order in (bid(f"d{period}", quantity=mw), offer(f"g{period}", "trader", price=60))
        ]
        auction = {"id": name, "design": "standard", "periods": [*demand_mw], **terms}
        return {"auction": auction, "orders": orders}

    ahead = stage("ahead", {"1": 60, "2": 80}, commitment_pricing="make_whole")
    unit = costs(reserve={"spinning": {}}) | COAL | {"ramp_up": 20}
    stages = [ahead | {"units": [unit], "reserve_requirements": [SPINNING]}]
    stages += (stage(f"rt{n}", {n: mw}, stage="real_time") for n, mw in (("1", 45), ("2", 90)))
    path.write_text(json.dumps({"format": 1, "network": NETWORK, "stages": stages}))
    return path


def test_days_with_every_kind_of_order_give_the_bytes_of_clear(gateclose, tmp_path):
    names = ("paradox-made-whole", "storage", "mixed-37")
    paths = [CASES / "day" / f"{name}.json" for name in names]
    paths.append(units_into_real_time(tmp_path / "units.json"))
    summary = json.loads(gateclose("run", *paths, "--json").stdout)["auctions"]
    assert [each["state"] for each in summary] == ["published"] * 6
    assert check_published(gateclose, paths)[-1].schedules == {"coal": {"2": 45 + 20}}


@pytest.mark.parametrize("log_settings", ["kafka"], indirect=True)
def test_a_real_day_survives_a_kill_in_its_search(log_settings, prefect_url, tmp_path):
    folder = reference_data() / "gme" / "2025-04"
    path = folder / "mgp-2025-04-01.json.gz"
    gateclose = Gateclose(log_settings, prefect_url, tmp_path)
    words = gateclose._command(["run", path])[3:]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_IN_SEARCH, *words], **gateclose._options()
    )
    assert killed.returncode == -signal.SIGKILL
    assert [each["data"]["state"] for each in gateclose.events("gates")] == ["open", "closed"]
    assert not gateclose.events("prices")
    gateclose("run", path)
    [day] = check_published(gateclose, [path])
    theirs = json.loads((folder / "published.json").read_text())["mgp-2025-04-01"]
    ours = {
        name: "ACC" if block.ratio else "PREJ" if block.paradoxical else "REJ"
        for name, block in day.blocks.items()
    }
    assert ours == theirs["status"]
    assert day.welfare == pytest.approx(theirs["welfare"], abs=0.01)
