"""A month whose money is worked out by hand.

`trader` and `fund` hold 60 and 20 MW from A to B, where prices are 20 and 50.
Hour 0: the line carries 100 MW. The rent is 3,000, the rights take 2,400, and 600 is left.
Hour 1: it carries 40 MW. The rent is 1,200, so the rights are cut by 900 and 300.
"""

from schemas.inputs import Allocate, Change, NetworkUpdate
from tests.flows.floor import CONGESTED, listing, period

NAMES = ("fund", "gen", "load", "trader")
FIELDS = {
    "currency": "EUR",
    "rules": {"shortfall": "monthly", "owners": {"grid": 2, "gen": 1}},
    "billing": {
        "energy_fee": "0.045",
        "fixed_fee": 100,
        "tax_percent": 22,
        "tax_exempt": ["fund"],
        "issuer": "Test Exchange\n1 Grid Road",
        "addresses": {"load": "2 <b>Mill</b> Lane"},
    },
}


def hold_rights(floor, hours):
    path = {"type": "obligation", "source": "A", "sink": "B"}
    held = [
        path | {"participant": name, "quantity": mw} for name, mw in (("trader", 60), ("fund", 20))
    ]
    floor.do(Allocate(id=f"grant {hours}", periods=list(map(period, hours)), positions=held))


def trade_hour(floor, hour, limit=100):
    floor.do(NetworkUpdate(changes=[Change(element="A-B", limit=limit)]))
    return floor.trade(listing(f"hour {hour}", periods=[hour], final=True), CONGESTED)


def trade_month(floor, limits=(100, 40)):
    hold_rights(floor, range(len(limits)))
    return [trade_hour(floor, hour, limit) for hour, limit in enumerate(limits)]
