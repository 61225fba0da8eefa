"""Capacity charges: what the operator announces, and what it observes afterwards."""

from schemas.base import Model, Name, Number


class Announcement(Model):
    """The shadow prices behind a period's charges, by line or constraint."""

    shadow_prices: dict[Name, Number] = {}


class ChargesOutcome(Model):
    """How an auction cleared at one price under announced charges."""

    energy_price: float
    charges: dict[str, float]
