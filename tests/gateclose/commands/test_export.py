import csv
import io
import json
from decimal import Decimal

import pytest
from openpyxl import load_workbook

from gateclose import clear, load_case
from gateclose.cli import main
from gateclose.files.export import Sheet, csv_bytes
from tests.support import CASES

NAMES = ["=1+1", "+39", "-x", "@SUM(A1)", " =2", "#N/A", "007", 'a,"b"', "a;=3"]


@pytest.fixture
def case(tmp_path):
    sale = {"id": "s", "participant": "Città", "side": "sell", "quantity": 99, "price": 10.5}
    bids = [{"id": n, "participant": n, "side": "buy", "quantity": 2, "price": 20} for n in NAMES]
    document = {
        "format": 1,
        "auction": {"id": "a", "design": "standard"},
        "network": {"nodes": [{"id": "N"}]},
        "orders": [order | {"node": "N"} for order in (sale, *bids)],
    }
    path = tmp_path / "case.json"
    path.write_text(json.dumps(document))
    return path


def export(*words):
    return main(["export", *map(str, words)])


def records(content, **dialect):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig")), **dialect))


def test_in_a_workbook_names_are_text_and_money_is_numbers(case, tmp_path):
    assert export(case, "-o", tmp_path / "result.xlsx") == 0
    book = load_workbook(tmp_path / "result.xlsx")
    rows = list(book["payments"].iter_rows(min_row=2))
    assert {(name.value, name.data_type, paid.value) for _, name, paid in rows} == {
        ("Città", "s", 21 * len(NAMES)),
        *((name, "s", -21) for name in NAMES),
    }
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)


def test_in_csv_a_formula_gets_an_apostrophe_and_a_negative_number_does_not():
    rows = records(csv_bytes(Sheet("t", ("name", "paid"), [(n, Decimal("-21.00")) for n in NAMES])))
    guarded = ["'=1+1", "'+39", "'-x", "'@SUM(A1)", "' =2", "#N/A", "007", 'a,"b"', "a;'=3"]
    assert [(row["name"], row["paid"]) for row in rows] == [(name, "-21.00") for name in guarded]


def test_a_decimal_comma_brings_semicolons(case, capsysbinary):
    assert export(case, "--table", "prices", "--decimal", "comma") == 0
    assert records(capsysbinary.readouterr().out, delimiter=";")[0]["price"] == "10,5"


def test_a_result_alone_gives_its_own_figures(case, tmp_path):
    result = tmp_path / "result.json"
    result.write_text(clear(load_case(case)).to_json(), "utf-8")
    assert export(result, "-o", tmp_path / "awards.csv") == 0
    sale = {"auction": "a", "order": "s", "award": "18.0", "order_price": "10.5"}
    assert sale in records((tmp_path / "awards.csv").read_bytes())
    assert export(result, "--table", "statements") == 2
    assert export(result, "-o", tmp_path / "result.pdf") == 2
    assert export(case, result, "--table", "statements") == 0
    assert export(CASES / "standard/islands.json", result) == 2
    result.write_text(json.dumps(json.loads(result.read_bytes()) | {"operator_surplus": "0.01"}))
    assert export(case, result) == 1


def test_a_sequences_tables_add_up_to_its_payments(tmp_path):
    path = CASES / "sequence/four-stages.json"
    assert export(path, "-o", tmp_path / "out") == 0
    for table, column in (("payments", "payment"), ("statements", "amount")):
        rows = records((tmp_path / "out" / f"{table}.csv").read_bytes())
        for name, total in clear(load_case(path)).payments.items():
            assert sum(Decimal(r[column]) for r in rows if r["participant"] == name) == total
