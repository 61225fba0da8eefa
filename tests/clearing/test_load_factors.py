"""Load factors, against table 4.2 of the paper on capacity charges and by hand."""

import csv
import json

import pytest

from clearing.load_factors import load_factors
from gateclose.cli import main
from schemas import InputError
from tests.clearing.charges.books import SIX_NODE, six_node
from tests.clearing.tiny import line, tiny_case


def network(nodes, lines, **more):
    return tiny_case(nodes, lines, [], network=more).network


def triangle(**more):
    return network("ABC", [line(name, reactance=1) for name in ("AB", "BC", "AC")], **more)


def test_the_papers_trade_from_1_to_6():
    found = load_factors(six_node().network, nodes=["1"], reference="6")
    thirtieths = [30 * row["1"] for row in found.factors.values()]
    assert thirtieths == pytest.approx([4, 8, 18, 4, 12, 2, 16, 14], abs=1e-4)
    assert found.references == {"1": "6"}


def test_after_an_outage_the_other_way_takes_it_all():
    meshed = triangle(contingencies="every_line")
    assert load_factors(meshed, ["AB"]).factors["AB"] == {"A": 0, "B": -0.666667, "C": -0.333333}
    after = load_factors(meshed, contingency="AC").factors
    assert after == {"AB": {"A": 0, "B": -1, "C": -1}, "BC": {"A": 0, "B": 0, "C": -1}}


def test_free_lines_have_factors_unless_they_form_a_ring():
    domain = [{"id": "k", "limit": 9, "nodes": {"A": 0.1, "D": 0.4}}]
    zones = network("ABCD", [line(name) for name in ("AB", "BC", "AC", "CD")], constraints=domain)
    found = load_factors(zones)
    assert found.freely_chosen == ("AB", "AC", "BC")
    assert found.factors["CD"] == {"A": 0, "B": 0, "C": 0, "D": -1}
    assert found.factors["k"] == {"A": 0, "B": -0.1, "C": -0.1, "D": 0.3}


def test_each_island_keeps_a_reference_of_its_own():
    found = load_factors(network("ABCD", [line("AB"), line("CD", reactance=1)]), reference="D")
    assert found.references == {"A": "A", "B": "A", "C": "D", "D": "D"}
    assert found.factors["CD"] == {"A": 0, "B": 0, "C": 1, "D": 0}


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"elements": ["x"]}, "unknown_element"),
        ({"elements": ["AC"], "contingency": "AC"}, "unknown_element"),
        ({"reference": "x"}, "unknown_node"),
        ({"contingency": "x"}, "unknown_contingency"),
    ],
)
def test_what_the_network_lacks_is_refused(options, code):
    with pytest.raises(InputError, match=code):
        load_factors(triangle(contingencies="every_line"), **options)


def test_too_many_figures_are_refused(monkeypatch):
    monkeypatch.setattr("clearing.load_factors.FIGURES_MAX", 8)
    with pytest.raises(InputError, match="3 elements by 3 nodes"):
        load_factors(triangle())


def test_the_command_prints_and_saves_them(capsys, tmp_path):
    command = ["factors", str(SIX_NODE), "--reference", "3"]
    assert main(command) == 0
    assert "26.67" in capsys.readouterr().out
    assert main([*command, "--json", "-o", str(tmp_path / "factors.csv")]) == 0
    [first, *_] = json.loads(capsys.readouterr().out)["factors"].values()
    assert (first["1"], first["2"]) == (0.266667, -0.366667)
    rows = list(csv.reader((tmp_path / "factors.csv").read_text("utf-8-sig").splitlines()))
    assert (len(rows), rows[1][1:]) == (1 + 8 * 6, ["1", "3", "0.266667"])
