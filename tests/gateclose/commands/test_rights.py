"""The commands `statement` and `feasible`."""

import json

import pytest

from clearing.sequence import clear
from gateclose import load_case
from gateclose.cli import main
from tests.clearing.jetra.books import auction, held, pair, right
from tests.support import CASES

FOUR_STAGES = str(CASES / "sequence" / "four-stages.json")


@pytest.fixture
def written(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


def test_statement_as_json(capsys):
    assert main(["statement", FOUR_STAGES, "--participant", "X", "--json"]) == 0
    (statement,) = json.loads(capsys.readouterr().out).values()
    assert [each["amount"] for each in statement["lines"]] == ["-250.00", "1500.00"]
    assert statement["total"] == "1250.00"


def test_statement_keeps_a_name_as_text(written, capsys):
    case = auction(pair(60), right("x", "buy", 99, 8) | {"participant": "[red]X[/]"})
    assert main(["statement", written("case.json", case.model_dump_json())]) == 0
    printed = capsys.readouterr().out
    assert "[red]X[/]" in printed and "-480.00" in printed


def test_statement_refuses_a_stranger_and_a_doctored_result(written, capsys):
    assert main(["statement", FOUR_STAGES, "--participant", "nobody"]) == 2
    doctored = clear(load_case(FOUR_STAGES)).to_json().replace('"-250.00"', '"-25.00"')
    assert main(["statement", FOUR_STAGES, written("result.json", doctored)]) == 1
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("held_mw", "status"), [(60, 0), (61, 1)])
def test_feasible_tests_the_holdings_of_a_case(written, capsys, held_mw, status):
    case = auction(pair(60), right("z", "buy", 999, 1), holdings=[held("X", held_mw)])
    assert main(["feasible", written("case.json", case.model_dump_json()), "--json"]) == status
    assert json.loads(capsys.readouterr().out)["feasible"] == (status == 0)


def test_feasible_tests_a_table_on_a_network(written, capsys):
    grid = written("grid.json", json.dumps(pair(60)))
    header = "id,participant,type,side,source,sink,quantity,price\n"
    table = written("rights.csv", header + "x,X,option,buy,A,B,75,0\n")
    assert main(["feasible", grid, "--rights", table]) == 1
    assert "15.00" in capsys.readouterr().out
    assert (
        main(["feasible", grid, "--rights", written("bad.csv", header + "x,X,option,buy,A,Z,7,0")])
        == 2
    )
    assert "'Z'" in capsys.readouterr().err
