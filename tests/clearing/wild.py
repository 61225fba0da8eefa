"""Seeded cases that mix every feature, in numbers that make rare coincidences common.

`python -m tests.clearing.wild FIRST LAST [KIND...]` tries a range of seeds, lists each fault, and
counts how the books ended. See `--help`.
"""

import argparse
import random
from collections import Counter

from clearing.explain import explainers
from clearing.sequence import clear, statements
from schemas import Case, GatecloseError, InputError
from tests.clearing.wild_numbers import NUMBERS, in_numbers

CONVEX = (
    "standard",
    "contracts",
    "uppo",
    "uppo_contracts",
    "sloped",
    "rights",
    "losses",
    "charges",
)
KINDS = (*CONVEX, "lumpy", "ac", "sequence")


class Dice(random.Random):
    def tens(self, low, high):
        return self.randrange(low, high + 1, 10)

    def some(self, chance, **fields):
        return fields if self.random() < chance else {}


def wild_network(dice, lossy):
    names = "ABCDEF"[: dice.randint(2, 6)]
    ends = [
        (dice.choice(names[:at]), names[at]) for at in range(1, len(names)) if dice.random() < 0.95
    ]
    ends += [dice.sample(names, 2) for _ in range(dice.randint(not ends, 3))]
    meshed = dice.choice([0, 0.8, 1, 1])
    lines = [
        {"id": f"L{at}", "from": start, "to": end}
        | dice.some(0.8, limit=dice.tens(0, 60))
        | dice.some(0.2, reverse_limit=dice.tens(0, 60))
        | dice.some(meshed, reactance=dice.randint(1, 3), **dice.some(0.05, phase_shift=2))
        | dice.some(0.7 * lossy, loss=dice.choice([1e-4, 1e-3]))
        for at, (start, end) in enumerate(ends)
    ]
    weights = {name: dice.choice([-1, 0.5, 1]) for name in dice.sample(names, 2)}
    nomogram = {"id": "K", "limit": dice.tens(0, 50), "nodes": weights}
    nomogram |= dice.some(0.5, lines={"L0": 1})
    return {
        "nodes": [{"id": name} | dice.some(0.1, external=True) for name in names],
        "lines": lines,
        **dice.some(0.25, constraints=[nomogram]),
        **dice.some(0.3 * (meshed == 1), contingencies="every_line"),
    }


def wild_right(dice, grid, linear):
    source, sink, third = (*dice.sample([node["id"] for node in grid["nodes"]], 2), "A")
    path, limited = {"source": source, "sink": sink}, [x for x in grid["lines"] if "limit" in x]
    products = [{"type": "obligation", **path}] * 3 + [{"type": "bilateral", **path}]
    if third != source:
        products.append({"type": "obligation", "source": {source: 0.5, third: 0.5}, "sink": sink})
    if linear and all("reactance" in line for line in grid["lines"]):
        products += [{"type": "option", "side": "buy", **path}] * 2
    if limited:
        gate = dice.choice(limited)["id"]
        products += [{"type": "flowgate", "element": gate} | dice.some(0.5, direction="reverse")]
    return dice.choice(products) | {"price": dice.tens(-10, 30)}


def wild_contract(dice, grid):
    source, sink, third = (*dice.sample([node["id"] for node in grid["nodes"]], 2), "A")
    spread = dice.some(
        0.2 * (third != source), source={source: 0.5, third: dice.choice([0.5, 0.6])}
    )
    path = {"type": "bilateral", "source": source, "sink": sink} | spread
    return path | dice.some(0.85, price=dice.tens(-10, 30))


def wild_orders(dice, grid, terms, rights=0.0, sloped=0.0, lumpy=0.0, contracts=0.0):
    orders, physical = [], terms.get("stage") == "real_time"
    for at in range(dice.randint(0, 16)):
        order = {"id": f"o{at}", "participant": dice.choice("PQR"), "quantity": dice.tens(0, 60)}
        order |= {"side": dice.choice(["buy", "sell"])} | dice.some(
            0.4, priority=dice.randint(1, 3)
        )
        if dice.random() < rights and not physical:
            order |= wild_right(dice, grid, terms.get("model") != "losses")
        elif contracts and dice.random() < contracts:
            order |= wild_contract(dice, grid)
        else:
            price = dice.tens(terms["price_floor"], 60) + 30 * (order["side"] == "buy")
            order |= {"node": dice.choice(grid["nodes"])["id"]} | dice.some(0.97, price=price)
            order |= dice.some(0.1 * (not physical), virtual=True)
            order |= dice.some(0.1 * (terms["design"] == "uppo"), pricing="zonal")
        if "price" in order:
            end = order["price"] + (10 if order["side"] == "sell" else -10)
            order |= dice.some(sloped, price_end=end)
            order |= dice.some(lumpy, min_quantity=order["quantity"] / dice.choice([1, 2]))
        orders.append(order)
    return orders


def wild_ac(seed):
    """The lossy book on short lines with some room, and reactive power at most nodes."""
    case, dice = wild_case("losses", seed).model_dump(exclude_unset=True), Dice(seed)
    case["network"].pop("contingencies", None)
    for line in case["network"]["lines"]:
        line |= {name: line[name] + 10 for name in line.keys() & {"limit", "reverse_limit"}}
        line["loss"] = 0
        if "reactance" in line:
            line |= {
                "reactance": line["reactance"] / 20,
                "resistance": dice.choice([0, 0.01, 0.01]),
            }
    case["auction"]["model"] = "ac"
    for node in (node["id"] for node in case["network"]["nodes"] if dice.random() < 0.8):
        for side, price in (("sell", 0.5), ("buy", -0.5)):
            order = {"id": f"q{side}{node}", "participant": "Q", "type": "reactive", "node": node}
            case["orders"] += (order | {"side": side, "quantity": 100, "price": price},)
    return Case.model_validate(case)


def wild_case(kind, seed, numbers="round"):
    if numbers != "round":
        return in_numbers(wild_case(kind, seed), numbers, Dice(f"{numbers} {kind} {seed}"))
    if kind == "ac":
        return wild_ac(seed)
    dice = Dice(f"{kind} {seed}")
    grid = wild_network(dice, lossy=kind == "losses")
    terms = {"id": "a", "price_floor": dice.choice([0, 0, -20]), "price_cap": 100}
    terms |= dice.some(0.2, minutes=15)

    def stage(shares=(), **more):
        auction = terms | {"design": "jetra"} | more
        return {"auction": auction, "orders": wild_orders(dice, grid, auction, **dict(shares))}

    if kind == "sequence":
        mixed = {"rights": 0.7, "sloped": dice.choice([0, 0.2]), "lumpy": dice.choice([0, 0, 0.1])}
        stages = [stage(mixed, id="year", periods=["1", "2"]), stage(mixed, periods=["1"])]
        design = dice.choice(["standard", "uppo", "jetra"])
        stages += [stage(id="ahead", stage="day_ahead", design=design, periods=["1"])]
        stages += [stage(id="now", stage="real_time", periods=[dice.choice("12")])]
        for each in stages:
            lines = [line | dice.some(0.3, limit=dice.tens(0, 60)) for line in grid["lines"]]
            is_ahead = each["auction"].get("stage") == "day_ahead"
            each |= dice.some(0.2 * is_ahead, network=grid | {"lines": lines})
        rules = {"holdings": dice.choice(["carry", "rebid", "liquidate"])}
        rules |= dice.some(0.3, shortfall="operator") | dice.some(0.3, owners={"T": 2, "U": 1})
        fields = {"stages": stages, "rules": rules}
    else:
        fields = {
            "standard": lambda: stage(design="standard"),
            "contracts": lambda: stage(
                {"contracts": 0.3, "sloped": dice.choice([0, 0, 0.3])}, design="standard"
            ),
            "uppo": lambda: stage(design="uppo", **dice.some(0.4, cost_recovery="generation")),
            "uppo_contracts": lambda: stage({"contracts": 0.3}, design="uppo"),
            "sloped": lambda: stage({"sloped": 0.4, "rights": dice.choice([0, 0.5])}),
            "rights": lambda: stage({"rights": dice.choice([0.5, 1])}),
            "lumpy": lambda: stage({"lumpy": 0.3, "rights": dice.choice([0, 0.5])}),
            "losses": lambda: stage({"rights": dice.choice([0, 0.3])}, model="losses"),
            "charges": lambda: stage({"sloped": dice.choice([0, 0.5])}, design="charges"),
        }[kind]()
    return Case.model_validate({"format": 1, "network": grid} | fields)


def _may_fail(case, error):
    """An AC grid may have no power flow if something must flow, and no solver can prove it."""
    forced = any(order.price is None for order in case.orders)
    forced |= any(line.phase_shift for line in case.network.lines)
    if error.code == "not_converged":
        return forced and case.terms.model == "ac"
    return error.code == "no_balanced_point"


def ending_of(case):
    """How its clearing ends, which includes the audit; the cause; and the result if it has one."""
    try:
        result = clear(case)
    except InputError as error:
        return "refused", str(error), None
    except Exception as error:
        excused = isinstance(error, GatecloseError) and _may_fail(case, error)
        return error.code if excused else "lost", repr(error), None
    notices = (notice for each in result.stages or (result,) for notice in each.notices)
    causes = [notice.message for notice in notices if notice.code == "second_route"]
    return "second route" if causes else "cleared", "; ".join(causes), result


def fault_in(case):
    """What is wrong with its result, if anything. A refusal by name is no fault."""
    ending, cause, result = ending_of(case)
    return cause if ending == "lost" else result and _fault_past_the_audit(case, result)


def _fault_past_the_audit(case, result):
    stages = result.stages or (result,)
    if any(notice.code == "theorem_1_violated" for each in stages for notice in each.notices):
        return "short without a cause"
    for name, statement in statements(case, result).items():
        if sum(line.amount for line in statement.lines) != result.payments[name]:
            return f"the statement of {name} does not add up"
    for explainer, stage in zip(explainers(case, result), stages, strict=True):
        if not all(explainer.order(name).reasons for name in stage.awards):
            return "an order has no explanation"
    if not case.stages and clear(case.model_copy(update={"orders": case.orders[::-1]})) != result:
        return "the order of the input matters"
    return None


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=f"of {KINDS}, or convex")
    parser.add_argument("--numbers", nargs="+", choices=NUMBERS, default=NUMBERS)
    parser.add_argument("--quick", action="store_true", help="only clear and audit")
    chosen = parser.parse_args()
    for kind in CONVEX if chosen.kinds == ["convex"] else chosen.kinds:
        for numbers in chosen.numbers:
            endings = Counter()
            for seed in range(chosen.first, chosen.last):
                ending, cause, result = ending_of(case := wild_case(kind, seed, numbers))
                if result and not chosen.quick and (fault := _fault_past_the_audit(case, result)):
                    ending, cause = "fault", fault
                if ending in ("lost", "second route", "fault"):
                    print(kind, seed, numbers, ending, cause, flush=True)
                endings[ending] += 1
            print(f"== {kind} in {numbers} numbers: {dict(sorted(endings.items()))}", flush=True)


if __name__ == "__main__":
    main()
