"""Cases of a few orders, written in a line each."""

import gateclose
from clearing.audit import audit
from schemas import Case


def offer(name, node, price, quantity, **more):
    terms = {"side": "sell", "node": node, "price": price, "quantity": quantity}
    return {"id": name, "participant": name.upper()} | terms | more


def bid(name, node, price, quantity, **more):
    return offer(name, node, price, quantity, side="buy", **more)


def line(name, limit=None, **more):
    """`name` starts with its two nodes, as in "AB" or "AB2"."""
    return {"id": name, "from": name[0], "to": name[1], "limit": limit} | more


def tiny_case(nodes, lines, orders, design="standard", network=None, **terms):
    """Each letter of `nodes` is a zone, and a small letter a foreign one."""
    zones = [{"id": name, "external": name.islower()} for name in nodes]
    return Case.model_validate(
        {
            "format": 1,
            "auction": {"id": "a", "design": design} | terms,
            "network": {"nodes": zones, "lines": lines} | (network or {}),
            "orders": orders,
        }
    )


def cleared(*parts, **terms):
    case = tiny_case(*parts, **terms)
    result = gateclose.clear(case)
    assert audit(case, result) == []
    return result
