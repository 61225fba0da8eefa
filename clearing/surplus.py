"""Surplus: an offer without a price is the manuals' zero-price offer, and can be cut."""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.numerics.arrays import Flags, published
from clearing.outcome import Outcome


def must_run(book: Book) -> Flags:
    """The offers of energy without a price. One with a `min_quantity` is never cut."""
    offers: Flags = book.is_type("energy") & (book.sign < 0) & (book.minimum_mw == 0)
    return offers & book.firm & ~book.held


def offered_at_floor(book: Book) -> Book:
    """The book with those offers priced at the floor, and ahead of every other order there."""
    offers = must_run(book)
    if not offers.any():
        return book
    rank = np.unique(book.priority, return_inverse=True)[1].astype(float)
    return replace(book, firm=book.firm & ~offers, priority=rank - len(book) * offers)


def with_curtailed(book: Book, outcome: Outcome) -> Outcome:
    """The outcome with the MW cut from each offer without a price, if any was cut."""
    offers = np.flatnonzero(must_run(book))
    cut_mw = published((book.quantity_mw - outcome.accepted_mw)[offers]).tolist()
    curtailed = {book.ids[at]: mw for at, mw in zip(offers, cut_mw, strict=True) if mw > 0}
    return replace(outcome, published=outcome.published | {"curtailed": curtailed or None})
