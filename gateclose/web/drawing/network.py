"""The network with its prices and flows: labelled if it is small, and as a map if it is not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gateclose.web.drawing.chart import Shading
from gateclose.web.drawing.layout import Edges, hops_from, positions
from schemas import Line, Network

LABELLED_MAX = 16
DRAWN_MAX = 5000
WIDTH, HEIGHT = 620, 340


class Dot(NamedTuple):
    node: str
    x: float
    y: float
    price: float | None


class Wire(NamedTuple):
    """`x` and `y` are its middle, and `degrees` the direction of its flow."""

    line: Line
    path: str
    x: float
    y: float
    degrees: float
    flow: float | None
    is_binding: bool


@dataclass(frozen=True)
class Diagram:
    dots: list[Dot]
    wires: list[Wire]
    shading: Shading
    centre: str | None
    """The node around which a part was cut, if this is not the whole network."""

    @property
    def is_labelled(self) -> bool:
        return len(self.dots) <= LABELLED_MAX


def diagram(
    network: Network,
    prices: Mapping[str, float],
    flows: Mapping[str, float],
    binding: set[str],
    focus: str | None,
) -> Diagram:
    names, centre = [node.id for node in network.nodes], None
    if len(names) > (room := LABELLED_MAX if focus else DRAWN_MAX):
        centre = focus or max(names, key=lambda name: prices.get(name, 0))
        hops = hops_from(len(names), _edges(names, network), names.index(centre))
        nearest = np.argsort(hops, kind="stable")[:room]
        names = [names[at] for at in nearest if np.isfinite(hops[at])]
    margin = np.array([46, 28] if len(names) <= LABELLED_MAX else [10, 10])
    points = margin + positions(len(names), _edges(names, network)) * ([WIDTH, HEIGHT] - 2 * margin)
    dots = {
        name: Dot(name, x, y, prices.get(name))
        for name, (x, y) in zip(names, points.round(1).tolist(), strict=True)
    }
    parallel: dict[frozenset[str], list[Line]] = {}
    for line in network.lines:
        if line.from_ in dots and line.to in dots:
            parallel.setdefault(frozenset((line.from_, line.to)), []).append(line)
    bow = 26 if len(names) <= LABELLED_MAX else 0
    wires = [
        _wire(line, dots, bow * (at - (len(lines) - 1) / 2), flows.get(line.id), line.id in binding)
        for lines in parallel.values()
        for at, line in enumerate(lines)
    ]
    return Diagram(list(dots.values()), wires, Shading.of(list(prices.values())), centre)


def _edges(names: list[str], network: Network) -> Edges:
    at = {name: number for number, name in enumerate(names)}
    inside = (line for line in network.lines if line.from_ in at and line.to in at)
    return tuple(sorted({(at[line.from_], at[line.to]) for line in inside}))


def _wire(line: Line, dots: dict[str, Dot], bow: float, flow: float | None, binds: bool) -> Wire:
    """Parallel lines bow apart by `bow` pixels."""
    start, end = sorted((dots[line.from_], dots[line.to]))
    angle = math.atan2(end.y - start.y, end.x - start.x)
    aside_x, aside_y = -bow * math.sin(angle), bow * math.cos(angle)
    x, y = (start.x + end.x) / 2 + aside_x, (start.y + end.y) / 2 + aside_y
    bend = f"Q{x + aside_x:.1f} {y + aside_y:.1f} " if bow else "L"
    leaves_start = ((flow or 0) >= 0) == (start.node == line.from_)
    degrees = round(math.degrees(angle) + (0 if leaves_start else 180))
    path = f"M{start.x} {start.y}{bend}{end.x} {end.y}"
    return Wire(line, path, round(x, 1), round(y, 1), degrees, flow, binds)
