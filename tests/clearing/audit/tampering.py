"""Small cases, and ways to falsify their results."""

import copy
import json
from decimal import Decimal
from functools import cache

from clearing.audit import audit
from clearing.sequence import clear
from schemas import Case, Result
from tests.support import CASES


def bundled(name):
    return json.loads((CASES / f"{name}.json").read_text())


def energy(name, side, node, price, quantity, **more):
    terms = {"side": side, "node": node, "price": price, "quantity": quantity}
    return {"id": name, "participant": name.upper(), **terms, **more}


def right(name, kind, price, quantity, **more):
    place = {} if kind == "flowgate" else {"source": "A", "sink": "B"}
    terms = {"type": kind, "side": "buy", "price": price, "quantity": quantity}
    return {"id": name, "participant": name.upper(), **terms, **place, **more}


def line(start, end, **more):
    return {"id": start + end, "from": start, "to": end, **more}


def auction(design, lines, orders, *, network=(), terms=(), **more):
    nodes = sorted({each[end] for each in lines for end in ("from", "to")} | {"A"})
    return {
        "format": 1,
        "network": {"nodes": [{"id": name} for name in nodes], "lines": lines, **dict(network)},
        "auction": {"id": "a", "design": design, **dict(terms)},
        "orders": orders,
        **more,
    }


def triangle(limit=None, **more):
    return [
        line("A", "B", reactance=0.1, limit=limit, **more),
        line("B", "C", reactance=0.1),
        line("A", "C", reactance=0.1),
    ]


def changed(document, changes):
    """A copy with each "a.b.0.c" set to a value, put through a function or, by `...`, removed."""
    document = copy.deepcopy(document)
    for path, value in changes.items():
        *parents, last = path.split(".") if isinstance(path, str) else path
        place = document
        for key in parents:
            place = place[int(key) if isinstance(place, list) else key]
        last = int(last) if isinstance(place, list) else last
        if value is ...:
            del place[last]
        else:
            place[last] = value(place[last]) if callable(value) else value
    return document


def plus(amount):
    return lambda old: (
        str(Decimal(old) + Decimal(str(amount))) if isinstance(old, str) else old + amount
    )


@cache
def _cleared(text):
    return clear(Case.model_validate_json(text)).to_json()


def cleared(case):
    return json.loads(_cleared(json.dumps(case)))


def findings(case, result):
    return audit(Case.model_validate(case), Result.model_validate(result))


def checks(case, result):
    return {finding.check for finding in findings(case, result)}


BOOK = [
    energy("cheap", "sell", "A", 20, 300),
    energy("dear", "sell", "B", 50, 200),
    energy("load", "buy", "B", 100, 150),
]
ZONES = auction("standard", [line("A", "B", limit=60)], BOOK)
MESH = auction("standard", triangle(60), BOOK, fixed_cost=7.0)
OUTAGE = auction("standard", triangle(120), BOOK, network={"contingencies": "every_line"})
SHIFTER = auction("standard", triangle(60, phase_shift_range=[-1, 1]), BOOK)
NOMOGRAM = auction(
    "standard",
    triangle(),
    BOOK,
    network={"constraints": [{"id": "N", "limit": 70, "nodes": {"A": 0.5}, "lines": {"AC": 1}}]},
)
HELD = {"participant": "H", "source": "A", "sink": "B"}
RIGHTS = auction(
    "jetra",
    triangle(100),
    [
        right("ob", "obligation", 6, 500),
        right("op", "option", 9, 30),
        right("fg", "flowgate", 20, 10, element="AB"),
        right("h", "option", 1, 5, side="sell"),
    ],
    holdings=[HELD | {"type": "option", "quantity": 15}],
    rules={"owners": {"T1": 1, "T2": 2}},
)
RAISED = auction(
    "jetra",
    triangle(40),
    [right("ob", "obligation", 6, 10)],
    holdings=[HELD | {"type": "obligation", "quantity": 90}],
)
CHARGES = auction(
    "charges",
    triangle(60),
    BOOK,
    terms={
        "announced": {
            "charges": {"A": 4, "C": 2},
            "estimates": [{"element": "AB", "shadow_price": 6}],
        }
    },
)
AC = auction(
    "jetra",
    [each | {"resistance": 0.02, "charging": 0.04} for each in triangle(60)],
    BOOK
    + [energy(f"q{node}", "sell", node, 1, 80, type="reactive") for node in "AB"]
    + [energy("absorb", "buy", "A", 0.5, 80, type="reactive")],
    terms={"model": "ac", "stage": "real_time"},
)
