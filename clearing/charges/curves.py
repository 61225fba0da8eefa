"""A rising curve guessed from the few points of it that have been seen.

A point is (price, MW). A node's injection rises with its price, and its withdrawal with the
negative of its price. Real curves are made of lines and steps, so a chord between two far points
is a poor guess: the lines on either side of it say more.
"""

import math
from itertools import pairwise
from typing import NamedTuple

SAME_PRICE = 1e-5
SAME_MW = 1e-4
"""Closer observations differ by the rounding of publication alone."""
EXTENSION_MAX = 3.0
"""A segment that was seen is trusted to go on for this many times its length."""
GAP_SHARE_MAX = 0.45
"""The most of a gap that the segment on one side may extend over, short of a clear kink."""

REACH_MAX = 100.0
"""A slight response is trusted for this many times the range of prices seen."""

Point = tuple[float, float]


class Segment(NamedTuple):
    slope: float
    """MW for one unit of price: zero where nothing responds, infinite on a step."""
    length: float
    """In price."""


_NO_RESPONSE = Segment(0.0, math.inf)


def fit_curve(points: list[Point], prior_slope: float, room_mw: float) -> list[Point]:
    """The kinks of a curve through these rising points, none of them below zero MW.

    It starts at zero MW and ends `room_mw` above the last point. `prior_slope` stands in
    wherever nothing has been seen.
    """
    seen = _distinct(points)
    segments = _segments(seen)
    # Nothing is offered below a price at which nothing was.
    before = [_NO_RESPONSE if seen[0][1] <= SAME_MW else None, *segments]
    after = [*segments[1:], None]
    kinks = [seen[0]]
    for (start, end), left, right in zip(pairwise(seen), before, after, strict=False):
        kinks += [*_in_gap(start, end, left, right), end]
    width = seen[-1][0] - seen[0][0]
    first, last = (segments[0].slope, segments[-1].slope) if segments else (math.inf, math.inf)
    down = _extrapolated(first, width, prior_slope, seen[0][1])
    up = _extrapolated(last, width, prior_slope, room_mw)
    below = [(seen[0][0] - price, seen[0][1] - mw) for price, mw in reversed(down)]
    above = [(seen[-1][0] + price, seen[-1][1] + mw) for price, mw in up]
    return _simplified([*below, *kinks, *above])


def _simplified(kinks: list[Point]) -> list[Point]:
    """Without the kinks that lie on a line with their neighbours."""
    kept = kinks[:1]
    for (price, mw), (next_price, next_mw) in pairwise(kinks[1:]):
        last_price, last_mw = kept[-1]
        run, rise = next_price - last_price, next_mw - last_mw
        if abs((mw - last_mw) * run - (price - last_price) * rise) > SAME_MW * run:
            kept.append((price, mw))
    return kept + kinks[1:][-1:]


def _distinct(points: list[Point]) -> list[Point]:
    """Without repeats, and with differences that are only rounding removed."""
    kept = [points[0]]
    for price, mw in points[1:]:
        last_price, last_mw = kept[-1]
        point = (
            price if price - last_price > SAME_PRICE else last_price,
            mw if mw - last_mw > SAME_MW else last_mw,
        )
        if point != kept[-1]:
            kept.append(point)
    return kept


def _slope(start: Point, end: Point) -> float:
    run = abs(end[0] - start[0])
    return abs(end[1] - start[1]) / run if run else math.inf


def _segments(seen: list[Point]) -> list[Segment]:
    return [Segment(_slope(start, end), end[0] - start[0]) for start, end in pairwise(seen)]


def _in_gap(start: Point, end: Point, left: Segment | None, right: Segment | None) -> list[Point]:
    """The kinks guessed inside a gap, from the segments that adjoin it."""
    run, rise = end[0] - start[0], end[1] - start[1]
    if not run or not rise:
        return []
    chord = rise / run
    if left and right and min(left.slope, right.slope) < chord < max(left.slope, right.slope):
        # One kink explains the gap: it is where the two neighbouring lines meet.
        if left.slope == math.inf:
            return [(start[0], end[1] - right.slope * run)]
        to_kink = (
            run
            if right.slope == math.inf
            else ((rise - right.slope * run) / (left.slope - right.slope))
        )
        return [(start[0] + to_kink, start[1] + left.slope * to_kink)]
    left_run, left_rise = _extension(left, run, rise)
    right_run, right_rise = _extension(right, run, rise)
    return [(start[0] + left_run, start[1] + left_rise), (end[0] - right_run, end[1] - right_rise)]


def _extension(side: Segment | None, run: float, rise: float) -> Point:
    """How far a neighbouring segment is carried into a gap.

    Without this, rounds that keep landing on one side of a step creep towards it, as the method
    of false position does. With it their strides grow geometrically.
    """
    if side is None or side.length >= run:  # a longer segment is a worse guide than the chord
        return 0.0, 0.0
    if side.slope == math.inf:
        return 0.0, GAP_SHARE_MAX * rise
    length = min(EXTENSION_MAX * side.length, GAP_SHARE_MAX * run)
    if side.slope * length > GAP_SHARE_MAX * rise:
        length = GAP_SHARE_MAX * rise / side.slope
    return length, side.slope * length


def _extrapolated(slope: float, width: float, prior_slope: float, room_mw: float) -> list[Point]:
    """Corners past the last point seen, as distances from it, until `room_mw` is used up."""
    if room_mw <= SAME_MW:
        return []
    if slope == math.inf:
        slope = prior_slope
    if slope >= prior_slope or slope * width >= room_mw:
        return [(room_mw / slope, room_mw)]
    # Little response so far, or none. More must come at last, or no round would look further.
    reach = min(width * (REACH_MAX if slope else 1.0), room_mw / slope if slope else math.inf)
    return [(reach, slope * reach), (reach + (room_mw - slope * reach) / prior_slope, room_mw)]
