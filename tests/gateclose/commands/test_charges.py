import json

import pytest

from gateclose.cli import main
from tests.clearing.charges.books import SIX_NODE
from tests.support import CASES


def charges(capsys, *words, case=SIX_NODE):
    status = main(["charges", str(case), *map(str, words)])
    return status, *capsys.readouterr()


def test_json_is_table_4_6_or_a_column_of_4_7_and_4_8(capsys):
    found = json.loads(charges(capsys, "--json")[1])
    figures = found["energy_price"], found["charges"]["5"], found["burdens"]["D5"]
    assert figures == pytest.approx((17.09, -2.38, 250.81), abs=0.005)
    assert "rounds" not in found
    found = json.loads(charges(capsys, "--reference", 5, "--json")[1])
    figures = found["energy_price"], found["charges"]["2"], found["burdens"]["S6"]
    assert figures == pytest.approx((19.48, 3.33, 376.50), abs=0.005)


def test_people_get_the_papers_tables(capsys):
    status, out, _ = charges(capsys)
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0
    assert "2 0.95 16.15 161.47 77.05 84.42 1,303.69 148.43 79.83" in rows
    assert "Energy price 17.09 17.05 16.15 18.71 16.28 19.48 17.30" in rows
    assert "S6 -35.81 -43.93 -199.41 244.02 -176.41 376.50 0.00" in rows


def test_an_iteration_gives_its_rounds_and_its_reason(capsys):
    found = json.loads(charges(capsys, "--iterate", "secant", "--reference", 3, "--json")[1])
    first, last = found["rounds"][0], found["rounds"][-1]
    assert (first["welfare"], last["welfare"]) == pytest.approx((7552.33, 7482.79), abs=0.005)
    assert (last["flows"]["4-6"], found["energy_price"]) == pytest.approx((-8, 18.71), abs=0.005)
    assert found["stop"] == "converged"
    out = charges(capsys, "--iterate", "gradient", "--rounds", 1)[1]
    assert "Stopped at round 1 (round_limit)" in out
    assert "Counter-purchases cost 69.5" in out


def test_plots_keep_names_as_text(capsys, tmp_path):
    case = tmp_path / "odd.json"
    case.write_text(SIX_NODE.read_text().replace('"4-5"', json.dumps("$\\bad{$ [red]線")))
    for name, start in (("rounds.svg", b"<?xml"), ("rounds.png", b"\x89PNG")):
        status, out, _ = charges(
            capsys, "--iterate", "secant", "--plot", tmp_path / name, case=case
        )
        assert (status, "[red]線" in out) == (0, True)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert "Estimated shadow prices" in (tmp_path / "rounds.svg").read_text()


def test_any_auction_of_a_sequence_can_be_chosen(capsys):
    case = next(
        p
        for p in sorted(CASES.glob("*/*.json"))
        if {"stages", "network"} <= json.loads(p.read_text()).keys()
    )
    first = json.loads(case.read_text())["stages"][0]["auction"]["id"]
    assert (
        json.loads(charges(capsys, "--auction", first, "--json", case=case)[1])["auction"] == first
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--reference", "9"], "reference '9' is no node"),
        (["--auction", "b"], "has no auction 'b'"),
        (["--plot", "x.png"], "--plot goes with --iterate"),
        (["--iterate", "secant", "--plot", "x.doc"], "plots are saved as"),
        (["--iterate", "secant", "--rounds", "0"], "--rounds is from 1"),
        (["--iterate", "secant", "--tolerance", "nan"], "--tolerance is a share"),
        (["--iterate", "everett", "--alpha", "2"], "alpha"),
        (["--iterate", "secant", "--model", "losses"], "needs the model dc"),
    ],
)
def test_bad_input_exits_2_with_its_cause(capsys, words, cause):
    status, out, error = charges(capsys, *words)
    assert (status, out) == (2, "")
    assert cause in error
