"""Orders for the test market's day of two periods."""

from tests.flows.floor import period


def block(name, participant="gen", mw=10, price=20, **fields):
    profile = {period(number): mw for number in (0, 1)}
    terms = {"side": "sell", "node": "A", "price": price, "profile": profile}
    return {"id": name, "participant": participant, **terms, **fields}
