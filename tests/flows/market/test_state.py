"""A book's digest, which keeps each participant's part from one call to the next."""

import hashlib
import json
import random

from flows.market.state import Book
from schemas import Block, Order


def test_a_digest_is_that_of_the_sorted_orders_whatever_was_encoded_before():
    chance, book, written = random.Random(1), Book(), {}
    for _ in range(500):
        participant, name = chance.choice("abc"), chance.choice("xyz")
        own, price = book.orders.setdefault(participant, {}), chance.choice([0.0, -0.0, 7.5])
        whose = {"id": name, "participant": participant, "side": "sell"}
        # In the order of the models' fields, and without their defaults.
        kind, fields = chance.choice(
            [
                (Order, {"node": "A", **whose, "quantity": 1.0, "price": price}),
                (Block, {**whose, "node": "A", "price": price, "profile": {"1": 1.0}}),
            ]
        )
        if chance.random() < 0.4:
            own.pop(name, None)
            written.pop((participant, name), None)
        else:
            own[name], written[participant, name] = kind(**fields), fields
        if chance.random() < 0.5:
            text = json.dumps([written[key] for key in sorted(written)], separators=(",", ":"))
            assert book.digest() == hashlib.sha256(text.encode()).hexdigest()
