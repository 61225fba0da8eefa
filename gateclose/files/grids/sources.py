"""Each format's own names for its parts, and what the library passes over in it.

Every bus, branch, transformer, switch and DC link leaves here with a `label`, which is its id.
"""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from clearing.wording import listed
from gateclose.files.grids.library import Parsed, Table, read_text
from gateclose.files.grids.pypsa import read_table
from gateclose.files.problems import quoted

_LINE_TABLES = ("branches", "transformers_3w", "switches", "hvdc")
_PANDAPOWER_NOT_READ = ("trafo3w", "impedance", "tcsc", "line_dc", "vsc")
_PYPSA_LIMITS = ("lines-s_max_pu", "transformers-s_max_pu", "links-p_max_pu", "links-p_min_pu")


def complete(grid: Parsed) -> None:
    for row in _all_lines(grid):
        row["label"] = row["uid"]
    _COMPLETE[grid.format](grid)
    seen = Counter[str]()
    for row in _all_lines(grid):  # A line and a transformer can share their ends and circuit.
        seen[row["label"]] += 1
        if (count := seen[row["label"]]) > 1:
            row["label"] += f"#{count}"


def _psse(grid: Parsed) -> None:
    for bus in grid["buses"]:
        bus["label"] = str(bus["id"])
    for row in grid["branches"] + grid["transformers_3w"]:
        ends = [each["bus"] for each in row.get("windings", ())] or [row["from"], row["to"]]
        row["label"] = "-".join(map(str, [*ends, row["extras"].get("id", 1)]))
    for row in grid["switches"]:
        row["label"] = f"switch-{row['uid']}"
    for row in grid["hvdc"]:
        row["label"] = row["extras"].get("psse_dc_name") or f"DC-{row['uid']}"


def _ucte(grid: Parsed) -> None:
    codes = {bus["id"]: bus["name"].strip() for bus in grid["buses"]}
    for bus in grid["buses"]:
        bus["label"] = codes[bus["id"]]
    for row in grid["branches"] + grid["switches"]:
        order = row.get("extras", {}).get("ucte_order_code", 1)
        row["label"] = f"{codes[row['from']]}-{codes[row['to']]}-{order}"


def _cgmes(grid: Parsed) -> None:
    described = (grid.tables.get("detailed_connectivity") or {}).get("component_metadata", ())
    names = {each["component"]["local_id"]: each.get("name") for each in described}
    for rows in (grid["buses"], _all_lines(grid)):
        own = [row.get("name") or names.get(row["uid"]) for row in rows]
        _label(rows, own, [row["uid"] for row in rows])


def _pandapower(grid: Parsed) -> None:
    tables = json.loads(read_text(grid.path))["_object"]
    tables = json.loads(tables) if isinstance(tables, str) else tables

    def rows(kind: str) -> Table:
        frame = json.loads(tables[kind]["_object"]) if kind in tables else {"index": [], "data": []}
        return [
            dict(zip(frame["columns"], values, strict=True), kind=kind, index=index)
            for index, values in zip(frame["index"], frame["data"], strict=True)
        ]

    for kind in _PANDAPOWER_NOT_READ:
        if any(row.get("in_service", True) for row in rows(kind)):
            remedy = "convert the grid to a .m file by pandapower's to_mpc and MATPOWER's savecase"
            raise grid.refuse(f"its table {kind!r} is not read, and carries power: {remedy}")
    buses, own = grid["buses"], rows("line") + rows("trafo") + rows("dcline")
    if not _label(buses, [bus["name"] for bus in buses], [bus["id"] for bus in buses]):
        grid.note("its buses have no distinct names, so each node's id is its index plus 1")
    lines = grid["branches"] + grid["hvdc"]
    _label(lines, [row.get("name") for row in own], [f"{r['kind']}-{r['index']}" for r in own])
    opened = {(each["et"], each["element"]) for each in rows("switch") if not each["closed"]}
    for line, row in zip(lines, own, strict=True):
        line["in_service"] &= (row["kind"][0], row["index"]) not in opened
        _derate(line, (row.get("max_loading_percent") or 100) / 100 * (row.get("df") or 1))
    grid.tables["switches"] = [
        {"label": f"switch-{row['index']}", "closed": row["closed"]}
        | {"from": row["bus"] + 1, "to": row["element"] + 1}
        for row in rows("switch")
        if row["et"] == "b"
    ]


def _pypsa(grid: Parsed) -> None:
    kinds, buses = ("line", "transformer", "link"), grid["buses"]
    own = [row | {"kind": kind} for kind in kinds for row in read_table(grid.path, f"{kind}s")]
    _label(buses, [bus["name"] for bus in buses], [bus["id"] for bus in buses])
    lines = grid["branches"] + grid["hvdc"]
    _label(lines, [row["name"] for row in own], [f"{row['kind']}-{row['name']}" for row in own])
    for line, row in zip(lines, own, strict=True):
        _derate(line, float(row.get("s_max_pu") or 1))
    if unrated := [quoted(line["label"]) for line in grid["branches"] if not line["rate_a"]]:
        grid.note(f"a line without s_nom is given no limit: {listed(unrated)}")
    for name in _PYPSA_LIMITS:
        if (grid.path / f"{name}.csv").exists():
            grid.note(f"{name}.csv is not read: the limits are those that do not vary in time")


def _all_lines(grid: Parsed) -> Table:
    return [row for table in _LINE_TABLES for row in grid[table]]


def _label(rows: Table, names: Sequence[Any], otherwise: Sequence[Any]) -> bool:
    """Use the names if every row has one of its own, and say whether it has."""
    named = len({str(name) for name in names if name not in (None, "")}) == len(names)
    for row, label in zip(rows, names if named else otherwise, strict=True):
        row["label"] = str(label)
    return named


def _derate(line: dict[str, Any], share: float) -> None:
    if "rate_a" in line:
        line["rate_a"] = float(line["rate_a"]) * max(share, 1e-12)  # A rating of 0 is no limit.


_COMPLETE = {
    "psse": _psse,
    "psse-rawx": _psse,
    "ucte": _ucte,
    "cgmes": _cgmes,
    "pandapower-json": _pandapower,
    "pypsa-csv": _pypsa,
}
