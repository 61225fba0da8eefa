"""The library's tables as a network. Each branch becomes a line as one of MATPOWER's would."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gateclose.files.grids import sources
from gateclose.files.grids.contingencies import read_contingencies
from gateclose.files.grids.formats import NAMES
from gateclose.files.grids.library import Parsed, parse
from gateclose.files.matpower.network import Fields, Reading, branch_fields, link_fields
from schemas import InputError

TIE_REACTANCE = 1e-5
"""Per unit on 100 MVA, for a closed switch or a bus tie. Both its buses stay nodes."""
_NOTES_MAX = 20


def library_network(
    path: Path, format: str, reading: Reading, outages: Path | None, note: Callable[[str], None]
) -> Fields:
    """The fields of a `Network`. Loads and generators are no part of one."""
    notes: list[str] = []
    grid = parse(path, format, "ac" in reading.models, notes.append)
    try:
        sources.complete(grid)
        fields = _network(grid, reading)
    except InputError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        cause = f"its tables do not fit together ({type(error).__name__}: {str(error)[:80]})"
        raise InputError("invalid_grid", f"{path}: not read as {NAMES[format]}: {cause}") from None
    _show(path, notes, note)
    if outages:
        notes.clear()
        fields["contingencies"] = read_contingencies(outages, grid, fields["lines"])
        _show(outages, notes, note)
    return fields


def _show(path: Path, notes: list[str], note: Callable[[str], None]) -> None:
    for message in notes[:_NOTES_MAX]:
        note(f"{path}: {message}")
    if len(notes) > _NOTES_MAX:
        note(f"{path}: and {len(notes) - _NOTES_MAX:,} more notes")


def _network(grid: Parsed, reading: Reading) -> Fields:
    base_mva = grid.tables["base_mva"]
    buses = {bus["id"]: bus for bus in grid["buses"] if bus["kind"] != "ISOLATED"}
    branches = [
        *grid["branches"],
        *(each | {"in_service": each["closed"]} for each in grid["switches"]),
    ]
    for transformer in grid["transformers_3w"]:
        if transformer["in_service"]:
            buses[transformer["label"]] = {"label": transformer["label"], "kind": "PQ"}
            branches += _windings(transformer)

    def ends(row: Fields) -> Fields | None:
        if row["in_service"] and len({row["from"], row["to"]} & buses.keys()) == 2:
            return {"id": row["label"]} | {end: buses[row[end]]["label"] for end in ("from", "to")}
        return None

    lines, constraints, ties = [], [], Counter[bool]()
    shunts: dict[Any, complex] = defaultdict(complex)
    for row in branches:
        if line := ends(row):
            ties[not row.get("x")] += 1
            lines.append(line | branch_fields(_columns(row, base_mva), reading, base_mva))
            for end, admittance in _end_shunts(row):
                shunts[row[end]] += admittance * base_mva
    for row in grid["hvdc"]:
        if line := ends(row):
            link, duties = link_fields(
                line["id"], *(float(row[n]) for n in ("pmin", "pmax", "loss1"))
            )
            lines.append(line | link)
            constraints += duties
    for row in grid["shunts"]:
        shunts[row["bus"]] += complex(row["g"], row["b"]) * row["in_service"]
    if ties[True]:
        grid.note(
            f"switches and ties get a reactance of {TIE_REACTANCE:g} per unit: {ties[True]:,}"
        )
    nodes = [_node(bus, shunts[key], reading) for key, bus in buses.items()]
    return {"base_mva": base_mva, "nodes": nodes, "lines": lines, "constraints": constraints}


def _windings(transformer: Fields) -> Iterator[Fields]:
    """Three lines to a star point, from the impedances between windings 1-2, 2-3 and 3-1."""
    pairs = [complex(each["r"], each["x"]) for each in transformer["z"]]
    for at, winding in enumerate(transformer["windings"]):
        own = sum(pairs) / 2 - pairs[(at + 1) % 3]
        yield winding | {
            "label": f"{transformer['label']}-w{at + 1}",
            "from": winding["bus"],
            "to": transformer["label"],
            "in_service": transformer["extras"].get("winding_in_service", [True] * 3)[at],
            "r": round(own.real, 12),
            "x": round(own.imag, 12),
        }


def _columns(row: Fields, base_mva: float) -> list[float]:
    """A row of MATPOWER's `branch`."""
    row = {"rate_a": row.get("thermal_rating")} | row
    row["x"] = row.get("x") or TIE_REACTANCE * base_mva / 100
    names = ("r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "in_service")
    return [0, 0, *(float(row.get(name) or 0) for name in (*names, "angmin", "angmax"))]


def _end_shunts(row: Fields) -> Iterator[tuple[str, complex]]:
    """Per unit: what each end has beyond half of the line's charging."""
    if charging := row.get("charging"):
        for end, side, tap in (("from", "fr", row["tap"] or 1), ("to", "to", 1)):
            yield end, complex(charging[f"g_{side}"], charging[f"b_{side}"] - row["b"] / 2) / tap**2


def _node(bus: Fields, shunt: complex, reading: Reading) -> Fields:
    node: Fields = {"id": bus["label"]} | ({"reference": True} if bus["kind"] == "REF" else {})
    if "ac" in reading.models:
        node |= {"shunt_conductance": shunt.real, "shunt_susceptance": shunt.imag}
        if 0 < float(bus.get("vmin", 0)) <= float(bus["vmax"]) < 10:
            node |= {"voltage_min": bus["vmin"], "voltage_max": bus["vmax"]}
    return node
