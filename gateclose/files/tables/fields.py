"""One cell as the value of one field of an order."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any
from unicodedata import normalize

from gateclose.files.problems import quoted
from gateclose.files.tables.cells import Cell, as_text
from gateclose.files.tables.numbers import NumberReader
from gateclose.files.text import participant_name
from schemas import Network

NUMBERS = ("quantity", "min_quantity", "price", "price_end", "priority", "mvar_per_mw")
WEIGHTED = ("source", "sink", "portfolio")
_WORDS = ("side", "type", "direction", "pricing")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "x", "vero", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falso", "falsch", "faux"), False),
}
_BETWEEN_PARTS = re.compile(r"[;|\n]|(?<=\d),(?=\s|[^\d\s])")
_PART = re.compile(r"(.+)[=:]\s*([-+]?[\d.,]+)")


class FieldReader:
    """With a network, the names of its nodes and lines match in any letter case."""

    def __init__(self, numbers: NumberReader, network: Network | None) -> None:
        self._numbers = numbers
        self._nodes = _Names(node.id for node in (network.nodes if network else ()))
        elements = network.lines + network.constraints if network else ()
        self._elements = _Names(element.id for element in elements)

    def read(self, field: str, cell: Cell) -> Any:
        """Raise a ValueError that gives the cause."""
        if field in NUMBERS:
            value = self._numbers.read(cell)
            if field == "priority" and not value.is_integer():
                raise ValueError(f"{quoted(cell)} is not a whole number")
            return int(value) if field == "priority" else value
        text = as_text(cell)
        if field == "virtual":
            if text.casefold() not in _FLAGS:
                raise ValueError(f"{quoted(text)} is neither true nor false")
            return _FLAGS[text.casefold()]
        if field == "portfolio" or (field in WEIGHTED and text not in self._nodes.exact):
            return self._weighted(field, text)
        if field in ("node", "element"):
            return (self._nodes if field == "node" else self._elements).spelt(text)
        if field == "participant":
            return participant_name(text)
        return text.casefold() if field in _WORDS else text

    def _weighted(self, field: str, text: str) -> Any:
        parts = _parts(text)
        if not parts and text.startswith(("{", "[{")):
            try:
                return json.loads(text, object_pairs_hook=_once_each)
            except (json.JSONDecodeError, RecursionError):
                raise ValueError(f"{quoted(text)} is not valid JSON") from None
        weights = [(name, self._numbers.read(weight)) for name, weight in parts]
        if field != "portfolio":
            hub = _once_each([(self._nodes.spelt(name), weight) for name, weight in weights])
            return hub or self._nodes.spelt(text)
        if not weights:
            raise ValueError(f"{quoted(text)} is not a list of weights, such as L1=1; L2=-0.5")
        return [
            {
                "element": self._elements.spelt(name),
                "direction": "reverse" if weight < 0 else "forward",
                "weight": abs(weight),
            }
            for name, weight in weights
        ]


def weights_in(cells: Iterable[Cell]) -> Iterator[str]:
    return (weight for cell in cells if isinstance(cell, str) for _, weight in _parts(cell))


def _parts(text: str) -> list[tuple[str, str]]:
    """The names and weights of `A=0.6; B=0.4`. Any other text has none."""
    pieces = [piece.strip() for piece in _BETWEEN_PARTS.split(text)]
    found = [_PART.fullmatch(piece[:200]) for piece in pieces if piece]
    return [(part[1].strip(), part[2]) for part in found if part] if all(found) else []


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"names {quoted(name)} twice")
    return dict(pairs)


class _Names:
    """Ids, found in any letter case as long as only one of them fits."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.exact = set(ids)
        sharing = Counter(map(_folded, self.exact))
        self._by_folded = {_folded(n): n for n in self.exact if sharing[_folded(n)] == 1}

    def spelt(self, name: str) -> str:
        return self._by_folded.get(_folded(name), name)


def _folded(name: str) -> str:
    return normalize("NFC", name.casefold())
