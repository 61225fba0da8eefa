"""A generator's cost as a convex curve: its value at a point, and its slope over a range."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import inf

from gateclose.files.matpower.matrices import Row

MODEL, NCOST, COST = 0, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

# Points printed to a few decimals make the slopes of a straight line wobble by about this share.
_SLOPE_ROUNDING = 1e-4
_COST_ROUNDING_MAX = 5e-3
"""The share of its largest cost by which rounding may leave a curve short of convex."""
_NUMBER_MAX = 1e15
_POINTS_MAX = 1000


@dataclass(frozen=True)
class Piece:
    """Between `start_mw` and `end_mw`, output p costs constant + linear p + quadratic p²."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    start_mw: float = -inf
    end_mw: float = inf

    def marginal(self, output_mw: float) -> float:
        return self.linear + 2 * self.quadratic * output_mw


Curve = list[Piece]
FREE: Curve = [Piece()]


def cost_curve(row: Row) -> Curve:
    """One row of `gencost`. Start-up and shut-down costs play no part in MATPOWER's OPF."""
    if row[MODEL] not in (PIECEWISE, POLYNOMIAL):
        raise ValueError(f"cost model {row[MODEL]:g} is neither 1 (piecewise) nor 2 (polynomial)")
    count = row[NCOST] * (2 if row[MODEL] == PIECEWISE else 1)
    if not row[NCOST].is_integer() or not 0 <= count <= len(row) - COST:
        raise ValueError(f"NCOST is {row[NCOST]:g}, but {len(row) - COST} numbers follow it")
    if row[NCOST] > _POINTS_MAX:
        raise ValueError(f"NCOST is above {_POINTS_MAX:,}")
    numbers = row[COST : COST + int(count)]
    if any(abs(number) > _NUMBER_MAX for number in numbers):
        raise ValueError(f"holds a number larger than {_NUMBER_MAX:g}")
    return _piecewise(numbers) if row[MODEL] == PIECEWISE else _polynomial(numbers)


def cost_at(curve: Curve, output_mw: float) -> float:
    piece = next(piece for piece in curve if output_mw <= piece.end_mw)
    return piece.constant + (piece.linear + piece.quadratic * output_mw) * output_mw


def steps(curve: Curve, from_mw: float, to_mw: float) -> list[tuple[float, float, float]]:
    """The MW, first price and last price of each piece met on the way, up or down."""
    low, high = sorted((from_mw, to_mw))
    upward = []
    for piece in curve:
        start, end = max(low, piece.start_mw), min(high, piece.end_mw)
        if start < end:
            upward.append((end - start, piece.marginal(start), piece.marginal(end)))
    return upward if from_mw < to_mw else [(mw, last, first) for mw, first, last in upward[::-1]]


def with_reactive(real: Curve, reactive: Curve, mvar_per_mw: float) -> Curve:
    """Both costs as one curve in MW, for a unit whose Mvar are in proportion to its MW."""
    pieces = []
    for p, q in product(real, reactive):
        start, end = sorted((q.start_mw / mvar_per_mw, q.end_mw / mvar_per_mw))
        start, end = max(start, p.start_mw), min(end, p.end_mw)
        linear, quadratic = q.linear * mvar_per_mw, q.quadratic * mvar_per_mw**2
        terms = p.constant + q.constant, p.linear + linear, p.quadratic + quadratic
        if start < end:
            pieces.append(Piece(*terms, start, end))
    return sorted(pieces, key=lambda piece: piece.start_mw)


def _polynomial(highest_first: list[float]) -> Curve:
    if any(highest_first[:-3]):
        raise ValueError("a cost above the second degree cannot be an order: make it piecewise")
    piece = Piece(*highest_first[::-1][:3])
    if piece.quadratic < 0:
        raise ValueError("the cost is not convex: its quadratic term is negative")
    return [piece]


def _piecewise(numbers: list[float]) -> Curve:
    """As in MATPOWER, the first and last pieces run on past the points given."""
    points = list(dict.fromkeys(zip(numbers[::2], numbers[1::2], strict=True)))
    if len(points) < 2:
        return [Piece(constant=sum(cost for _, cost in points))]
    curve: Curve = []
    for (start, cost), (end, end_cost) in pairwise(points):
        if end <= start:
            raise ValueError("the points of a piecewise cost must rise in MW")
        slope = (end_cost - cost) / (end - start)
        if abs(slope) > _NUMBER_MAX:
            raise ValueError(f"the cost jumps at {start:g} MW")
        reach = (start if curve else -inf), (inf if end == points[-1][0] else end)
        curve.append(Piece(cost - slope * start, slope, 0.0, *reach))
    falls = [
        after.start_mw
        for before, after in pairwise(curve)
        if after.linear < before.linear - _SLOPE_ROUNDING * max(1.0, abs(after.linear))
    ]
    if not falls:
        return curve
    highest = _upper_envelope(curve)
    if not _is_rounding(points, highest):
        raise ValueError(f"the cost is not convex: its slope falls at {falls[0]:g} MW")
    return highest


def _upper_envelope(curve: Curve) -> Curve:
    """The highest of the pieces' lines at each output, which is the cost that MATPOWER counts."""
    kept: Curve = []
    for piece in sorted(curve, key=lambda each: (each.linear, -each.constant)):
        if kept and piece.linear == kept[-1].linear:
            continue
        start = -inf
        while kept:
            start = (kept[-1].constant - piece.constant) / (piece.linear - kept[-1].linear)
            if start > kept[-1].start_mw:
                kept[-1] = replace(kept[-1], end_mw=start)
                break
            kept.pop()
        kept.append(replace(piece, start_mw=start, end_mw=inf))
    return kept


def _is_rounding(points: list[tuple[float, float]], convex: Curve) -> bool:
    """Whether the digits that the file leaves out can explain the points' gaps from this curve."""
    outputs, costs = zip(*points, strict=True)
    steepest = max(abs(piece.linear) for piece in convex)
    unseen = _last_digit(costs) + steepest * min(_last_digit(outputs), 0.1)
    # An error in one piece's slope grows over the whole curve.
    reach = (outputs[-1] - outputs[0]) / min(end - start for start, end in pairwise(outputs))
    allowed = min(unseen * reach, _COST_ROUNDING_MAX * max(map(abs, costs)))
    return all(cost_at(convex, output) - cost <= allowed for output, cost in points)


def _last_digit(numbers: tuple[float, ...]) -> float:
    decimals = next((n for n in range(9) if all(round(each, n) == each for each in numbers)), 9)
    return 10.0**-decimals
