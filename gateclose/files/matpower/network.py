"""MATPOWER's buses, branches and DC lines as a network. Column names follow its manual."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, get_args

from gateclose.files.matpower.matrices import Matrices, Row
from schemas import InputError
from schemas.base import QUANTITY_MAX_MW
from schemas.case import NetworkModel

Fields = dict[str, Any]
Rating = Literal["A", "B", "C"]

BUS_I, BUS_TYPE, PD, QD, GS, BS, VMAX, VMIN = 0, 1, 2, 3, 4, 5, 11, 12
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 4, 5, 8, 9, 10
ANGMIN, ANGMAX = 11, 12
DC_STATUS, DC_PMIN, DC_PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = 2, *range(9, 17)
REFERENCE, ISOLATED = 3, 4

# Leaving any of these out would clear a different problem from the file's.
_EXTENSIONS = {
    **dict.fromkeys(("busdc", "dcbus", "convdc", "dcconv"), "a meshed DC grid"),
    **dict.fromkeys(("A", "N", "if.map"), "the user's own constraints or costs"),
    "reserves.req": "reserves",
    "storage": "storage",
    "switch": "switches",
}


@dataclass(frozen=True)
class Reading:
    """A network holds only what its models use. Stages of one market may have several."""

    models: Collection[NetworkModel | None]
    emergency_rating: Rating | None = None


class Buses:
    """The buses in service, by number. A number is only a label."""

    def __init__(self, file: Matrices) -> None:
        self._file = file
        self._known: set[float] = set()
        self.live: dict[float, Row] = {}
        for number, bus in enumerate(file.rows("bus", VMIN + 1), 1):
            if not bus[BUS_I].is_integer():
                raise file.refuse("bus", number, f"bus number {bus[BUS_I]} is not a whole number")
            if bus[BUS_I] in self._known:
                raise file.refuse("bus", number, f"bus {node_id(bus[BUS_I])} is listed twice")
            self._known.add(bus[BUS_I])
            if bus[BUS_TYPE] != ISOLATED:
                self.live[bus[BUS_I]] = bus

    def in_service(
        self, field: str, columns: int, status: int, ends: int
    ) -> Iterator[tuple[int, Row]]:
        """The numbered rows that are switched on, and whose first `ends` columns are live buses."""
        for number, row in enumerate(self._file.rows(field, columns), 1):
            if row[status] <= 0:
                continue
            if all(map(self.live.__contains__, row[:ends])):
                yield number, row
            elif unknown := set(row[:ends]) - self._known:
                cause = f"bus {min(unknown):.15g} is not in mpc.bus"
                raise self._file.refuse(field, number, cause, "unknown_node")

    def dc_lines(self) -> Iterator[tuple[int, Row]]:
        if self._file.has("dcline"):
            yield from self.in_service("dcline", LOSS1 + 1, DC_STATUS, ends=2)


def node_id(bus_number: float) -> str:
    return str(int(bus_number))


def matpower_network(file: Matrices, reading: Reading, buses: Buses | None = None) -> Fields:
    """The fields of a `Network`."""
    for field, what in _EXTENSIONS.items():
        if file.has(field):
            cause = f"mpc.{field} describes {what}, which a case cannot represent"
            raise InputError("matpower_extension", f"{file.name}: {cause}")
    buses = buses or Buses(file)
    base_mva = _base_mva(file)
    branches = buses.in_service("branch", BR_STATUS + 1, BR_STATUS, ends=2)
    lines = [_line(file, number, branch, reading, base_mva) for number, branch in branches]
    links = [_link(file, number, row) for number, row in buses.dc_lines()]
    return {
        "base_mva": base_mva,
        "nodes": [_node(bus, reading) for bus in buses.live.values()],
        "lines": lines + [line for line, _ in links],
        "constraints": [each for _, constraints in links for each in constraints],
    }


def _base_mva(file: Matrices) -> float:
    rows = file.rows("baseMVA", 1)
    if not rows or rows[0][0] <= 0:
        raise InputError("invalid_matpower", f"{file.name}: mpc.baseMVA must be positive")
    return rows[0][0]


def _node(bus: Row, reading: Reading) -> Fields:
    node: Fields = {"id": node_id(bus[BUS_I])}
    if bus[BUS_TYPE] == REFERENCE:
        node["reference"] = True
    if "ac" in reading.models:
        node |= {"voltage_min": bus[VMIN], "voltage_max": bus[VMAX]}
        node |= {"shunt_conductance": bus[GS], "shunt_susceptance": bus[BS]}
    return node


def _line(file: Matrices, number: int, branch: Row, reading: Reading, base_mva: float) -> Fields:
    start, end = node_id(branch[F_BUS]), node_id(branch[T_BUS])
    line = branch_fields(branch, reading, base_mva) | {"id": f"L{number}", "from": start, "to": end}
    if line["reactance"] == 0:
        cause = f"the branch from bus {start} to bus {end} has zero reactance"
        remedy = "merge its buses or give it a small one"
        raise file.refuse("branch", number, f"{cause}: {remedy}", "zero_reactance")
    return line


def branch_fields(branch: Row, reading: Reading, base_mva: float) -> Fields:
    """The fields of a `Line`, but for its id and its ends."""
    under_ac = "ac" in reading.models
    # A pure resistance is a sound AC line, but a line without reactance would be a free one.
    line: Fields = {"reactance": branch[BR_X] or (1e-9 if under_ac and branch[BR_R] else 0)}
    if branch[RATE_A] != 0 and branch[RATE_A] <= QUANTITY_MAX_MW:
        line["limit"] = branch[RATE_A]
    if (letter := reading.emergency_rating) and (
        emergency_mw := branch[RATE_A + get_args(Rating).index(letter)]
    ):
        line["emergency_limit"] = min(emergency_mw, QUANTITY_MAX_MW)
    if branch[TAP] not in (0, 1):
        line["tap"] = branch[TAP]
    if branch[SHIFT]:
        line["phase_shift"] = branch[SHIFT]
    # A negative resistance, left by a network reduction, would make energy: it loses nothing.
    if "losses" in reading.models and branch[BR_R] > 0:
        line["loss"] = branch[BR_R] / base_mva
    if under_ac:
        line |= {"resistance": branch[BR_R], "charging": branch[BR_B]}
    if angles := _angle_range(branch):
        line["angle_range"] = angles
    return line


def _angle_range(branch: Row) -> tuple[float, float] | None:
    """Two zeros mean no limit, as does a full turn each way, or a NaN."""
    if len(branch) <= ANGMAX:
        return None
    low, high = islice(branch, ANGMIN, ANGMAX + 1)
    bounds = max(-360.0, low), min(360.0, high)
    return None if bounds in ((0, 0), (-360, 360)) else bounds


def _link(file: Matrices, number: int, row: Row) -> tuple[Fields, list[Fields]]:
    if file.has("dclinecost") and any(any(cost[4:]) for cost in file.rows("dclinecost", 4)):
        cause = "a cost on the flow (mpc.dclinecost) cannot be represented"
        raise file.refuse("dcline", number, cause, "dcline_cost")
    if row[DC_PMIN] > row[DC_PMAX]:
        raise file.refuse("dcline", number, "PMIN is above PMAX")
    if not 0 <= row[LOSS1] < 1:
        raise file.refuse("dcline", number, "LOSS1 is not a share from 0 to 1", "dcline_loss")
    ends = {"id": f"DC{number}", "from": node_id(row[F_BUS]), "to": node_id(row[T_BUS])}
    line, constraints = link_fields(ends["id"], row[DC_PMIN], row[DC_PMAX], row[LOSS1])
    return ends | line, constraints


def link_fields(name: str, low: float, high: float, share: float) -> tuple[Fields, list[Fields]]:
    """A DC line's limits and loss, with a constraint where its range of flow leaves out zero."""
    line: Fields = {"loss_share": share} if share else {}
    for field, bound in (("limit", high), ("reverse_limit", -low)):
        line[field] = min(max(0.0, bound), QUANTITY_MAX_MW)
    return line, [
        {"id": f"{name}-min", "lines": {name: sign}, "limit": bound}
        for sign, bound in ((-1.0, -low), (1.0, high))
        if bound < 0
    ]
