"""The three kinds of balanced point (UPPO manual, appendix B), where 7a or 7b holds."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from clearing.numerics.arrays import DUST_MW, Floats
from clearing.uppo.bounds import money_dust
from clearing.uppo.trials import Trial


@dataclass(frozen=True)
class Balanced:
    kind: Literal["between_bids", "inside_bid", "price_step"]
    uniform_price: float
    trial: Trial


def between_bids(trial: Trial, top: float, bottom: float) -> Balanced | None:
    """The point where a uniform price between two bid prices pays for this trial, if one does."""
    dust = money_dust(trial.volume_mw)
    if trial.imbalance(top) < -dust or trial.imbalance(bottom) > dust:
        return None
    price = trial.requirement / trial.volume_mw if trial.volume_mw > DUST_MW else bottom
    return Balanced("between_bids", min(max(price, bottom), top), trial)


def inside_bid(start: Trial, end: Trial, price: float) -> Balanced | None:
    """The point between two trials with the same zonal prices, found by mixing their dispatches.

    If a whole range balances, this is the point of most volume.
    """
    share = _root(end, start, price)
    if share is None:
        return None
    if share in (0, 1):
        return Balanced("inside_bid", price, start if share else end)
    trial = replace(
        end,
        volume_mw=end.volume_mw + share * (start.volume_mw - end.volume_mw),
        worth=end.worth + share * (start.worth - end.worth),
        welfare=end.welfare + share * (start.welfare - end.welfare),
        point=_mix(end.point, start.point, share),
        served_mw=_mix(end.served_mw, start.served_mw, share),
        taken_mw=_mix(end.taken_mw, start.taken_mw, share),
    )
    return Balanced("inside_bid", price, trial)


def price_step(below: Trial, above: Trial, price: float) -> Balanced | None:
    """The point between two trials of the same volume, found by mixing their zonal prices.

    If a whole range balances, this is the point nearest to the prices of `below`.
    """
    share = _root(below, above, price)
    if share is None:
        return None
    trial = replace(
        below if below.feasible else above,
        prices=_mix(below.prices, above.prices, share),
        duals=_mix(below.duals, above.duals, share),
    )
    return Balanced("price_step", price, trial)


def at_lowest_prices(lowest: Trial, point: Balanced) -> Balanced:
    """The point at the lowest valid prices if they balance too, or else marked as a price step."""
    if not lowest.feasible:
        return point
    if abs(lowest.imbalance(point.uniform_price)) <= money_dust(lowest.volume_mw):
        return replace(point, trial=lowest)
    return replace(point, kind="price_step")


def _root(first: Trial, second: Trial, price: float) -> float | None:
    """How far from the first trial towards the second the imbalance first vanishes."""
    here, there = first.imbalance(price), second.imbalance(price)
    if abs(here) <= money_dust(first.volume_mw):
        return 0.0
    if abs(there) <= money_dust(second.volume_mw):
        return 1.0
    return here / (here - there) if here * there < 0 else None


def _mix(first: Floats, second: Floats, share: float) -> Floats:
    """A weighted mean. Limits that entered the program between two trials pad one with zeros."""
    mixed = np.zeros(max(len(first), len(second)))
    mixed[: len(first)] = (1 - share) * first
    mixed[: len(second)] += share * second
    return mixed
