"""Wild books of the linear kinds, moved onto a lossy or an AC network.

They add sloped and lumpy orders, sequences, and limits of zero to the kinds `losses` and `ac`.
`python -m tests.clearing.jetra.nonlinear.wild FIRST LAST MODEL [KIND...]` counts how they end.
"""

import sys
from collections import Counter

from clearing.sequence import clear
from schemas import Case, InputError
from tests.clearing.wild import Dice, wild_case

KINDS = ("sloped", "lumpy", "sequence")


def wild_on(model, kind, seed):
    case, dice = wild_case(kind, seed).model_dump(exclude_unset=True), Dice(f"{model} {seed}")
    stages = case.get("stages") or [case]
    physics = {line["id"]: _physics(dice, model, line) for line in case["network"]["lines"]}
    for network in (each["network"] for each in (*stages, case) if each.get("network")):
        network["lines"] = [line | physics[line["id"]] for line in network["lines"]]
        if model == "ac":
            network.pop("contingencies", None)
    nodes = [node["id"] for node in case["network"]["nodes"] if dice.random() < 0.8]
    for stage in stages:
        stage["auction"] |= {"model": model, "design": "jetra"}
        stage["orders"] = [order for order in stage["orders"] if order.get("type") != "option"]
        stage["orders"] += _reactive_offers(nodes) if model == "ac" else []
    return Case.model_validate(case)


def _physics(dice, model, line):
    if model == "ac" and "reactance" in line:
        return {"reactance": line["reactance"] / 20, "resistance": dice.choice([0, 0.01, 0.01])}
    return dice.some(0.7 if model == "losses" else 0.3, loss=dice.choice([1e-4, 1e-3]))


def _reactive_offers(nodes):
    common = {"participant": "Q", "type": "reactive", "quantity": 100}
    return [
        common | {"id": f"q{side}{node}", "node": node, "side": side, "price": price}
        for node in nodes
        for side, price in (("sell", 0.5), ("buy", -0.5))
    ]


def ending_of(case):
    """How its clearing and audit end, and the cause."""
    try:
        result = clear(case)
    except InputError as error:
        return "refused", str(error)
    except Exception as error:
        return "no power flow" if _must_flow(case, error) else "lost", repr(error)
    notices = (notice for each in result.stages or (result,) for notice in each.notices)
    causes = [notice.message for notice in notices if notice.code == "second_route"]
    return "second route" if causes else "cleared", "; ".join(causes)


def _must_flow(case, error):
    """An AC grid may have no power flow if something forces one, and no solver can prove it."""
    forced = any(order.price is None for each in case.stages or [case] for order in each.orders)
    forced |= any(line.phase_shift for line in case.network.lines)
    return forced and "no AC power flow" in str(error)


if __name__ == "__main__":
    for kind in sys.argv[4:] or KINDS:
        endings = Counter()
        for seed in range(int(sys.argv[1]), int(sys.argv[2])):
            ending, cause = ending_of(wild_on(sys.argv[3], kind, seed))
            endings[ending] += 1
            if ending in ("lost", "second route"):
                print(kind, seed, ending, cause, flush=True)
        print(f"== {kind}: {dict(sorted(endings.items()))}", flush=True)
