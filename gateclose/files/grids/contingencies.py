"""A PSS/E `.con` file as contingencies. What is not the loss of a line is left out, and said."""

from collections import defaultdict
from pathlib import Path

from gateclose.files.grids.library import Parsed, messages, read_text, refusing_library_errors
from gateclose.files.matpower.network import Fields
from gateclose.files.problems import quoted
from schemas import InputError


def read_contingencies(path: Path, grid: Parsed, lines: list[Fields]) -> list[Fields]:
    """Rules such as SINGLE BRANCH IN SUBSYSTEM take their subsystems from the `.sub` beside it."""
    beside = [each for each in map(path.with_suffix, (".sub", ".SUB")) if each.exists()]
    with refusing_library_errors(path, "a PSS/E contingency file"):
        subsystems = read_text(beside[0]) if beside else ""
        text, diagnostics = grid.network.expand_contingencies(read_text(path), subsystems)
        cases = grid.network.resolve_contingencies(text)["case_results"]
    for message in messages(diagnostics):
        grid.note(message)
    at_node = defaultdict(list)
    for line in lines:
        at_node[line["from"]].append(line)
        at_node[line["to"]].append(line)
    in_service, found = {line["id"] for line in lines}, []
    for case in cases:
        lost, left_out = [], [" ".join(each["action"].split()) for each in case["unresolved"]]
        for part in case["components"]:
            if (names := _lines_of(part, grid, at_node)) is None:
                left_out.append(f"the loss of {part['type']} {part['id']}")
            lost += [name for name in names or () if name in in_service]
        if left_out or not lost:
            cause = ", ".join(map(quoted, left_out[:3])) or "lines that are out already"
            verdict = "is enforced without" if lost else "is not enforced: it has only"
            grid.note(f"contingency {quoted(case['name'])} {verdict} {cause}")
        if lost:
            found.append({"id": case["name"], "lines": list(dict.fromkeys(lost))})
    if not found:
        hint = "" if beside else f", and there is no {path.with_suffix('.sub').name} for its rules"
        raise InputError("invalid_grid", f"{path}: takes out no line of {grid.path}{hint}")
    return found


def _lines_of(part: Fields, grid: Parsed, at_node: dict[str, list[Fields]]) -> list[str] | None:
    if part["type"] == "branch":
        return [grid["branches"][part["row"]]["label"]]
    if part["type"] == "bus":
        return [line["id"] for line in at_node[grid["buses"][part["row"]]["label"]]]
    if part["type"] == "transformer_3w":
        # An outage may not split the grid, so the star point and any bus that only this
        # transformer feeds stay joined to it by one winding. Nothing passes through them.
        windings = at_node[grid["transformers_3w"][part["row"]]["label"]]
        meshed = [line for line in windings if len(at_node[line["from"]]) > 1]
        return [line["id"] for line in meshed[1:] or windings]
    return None
