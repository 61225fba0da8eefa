import csv
import io
import json
import re
from decimal import Decimal

import pytest
from openpyxl import load_workbook

from gateclose import clear, load_case
from gateclose.cli import main
from gateclose.files.export import Sheet, csv_bytes
from tests.clearing.tiny import bid, line, offer, tiny_case
from tests.support import CASES, ROOT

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


def test_tables_show_a_quarter_hours_money_and_json_the_hourly_rate(tmp_path, capsys):
    """50 MW flow from a price of 10 to one of 60: 2,500 an hour, and 625 for the period."""
    orders = [offer("s", "A", 10, 100), offer("t", "B", 60, 100), bid("b", "B", 500, 80)]
    path = tmp_path / "case.json"
    path.write_text(tiny_case("AB", [line("AB", 50)], orders, minutes=15).model_dump_json())

    def printed(*words):
        assert main([words[0], str(path), *words[1:]]) == 0
        return capsys.readouterr().out

    assert json.loads(printed("clear", "--json"))["congestion_rent"] == 2500
    assert re.search(r"Congestion rent +625\.00 ", printed("clear"))
    assert re.search(r"Welfare +9,425\.00 ", printed("clear"))
    assert re.search(r"Grid revenue +625\.00", printed("charges"))
    [row] = records(printed("export", "--table", "summary").encode())
    assert (row["congestion_rent"], row["hours"]) == ("625.0", "0.25")


@pytest.fixture
def day(tmp_path):
    """Two half hours at 30 and 50. The block and the store run, and the dear block does not."""
    orders = [offer(f"s{at}", "N", price, 90, period=at) for at, price in (("1", 30), ("2", 50))]
    orders += [bid(f"b{at}", "N", 99, 40, period=at) for at in "12"]
    block = {"participant": "K", "side": "sell", "node": "N", "profile": {"1": 10, "2": 10}}
    limits = {"charge_limit": 4, "discharge_limit": 4, "capacity": 9}
    document = {
        "format": 1,
        "auction": {"id": "d", "design": "standard", "minutes": 30, "periods": ["1", "2"]},
        "network": {"nodes": [{"id": "N"}]},
        "orders": orders,
        "blocks": [block | {"id": "cheap", "price": 20}, block | {"id": "dear", "price": 45}],
        "storage": [{"id": "store", "participant": "S", "node": "N"} | limits],
    }
    (tmp_path / "day.json").write_text(json.dumps(document))
    return tmp_path / "day.json"


def test_a_day_is_printed_by_period_with_its_blocks_and_schedules(day, capsys):
    assert main(["clear", str(day)]) == 0
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert [row[:7] for row in rows if row.startswith(("1 ", "2 "))] == [
        *("1 30.00", "2 50.00"),
        *("1 -4.00", "2 4.00"),
    ]
    assert "cheap K sell N 20.00 10.00 accepted 1.00 200.00" in rows
    assert "dear K sell N 45.00 10.00 rejected 0.00 0.00" in rows


@pytest.mark.parametrize("with_case", [True, False])
def test_a_day_is_exported_by_period(day, tmp_path, with_case):
    (result := tmp_path / "result.json").write_text(clear(load_case(day)).to_json())
    assert export(*[day] * with_case, result, "-o", tmp_path / "tables") == 0

    def table(name, *columns):
        rows = records((tmp_path / "tables" / f"{name}.csv").read_bytes())
        return [tuple(row[column] for column in columns) for row in rows]

    assert table("prices", "period", "price") == [("1", "30.0"), ("2", "50.0")]
    assert table("blocks", "block", "status") == [("cheap", "accepted"), ("dear", "rejected")]
    assert table("schedules", "period", "award") == [("1", "-4.0"), ("2", "4.0")]
    assert table("periods", "period") == [("1",), ("2",)]
    # Half an hour each: (99 x 80 - 30 x 34 - 50 x 26 - 20 x 20) / 2.
    assert table("summary", "welfare") == [("2600.0",)]


def test_one_period_has_no_table_of_blocks(case, capsys):
    assert export(case, "--table", "blocks") == 2
    assert "only the result of a day" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("units", "units,gas,Gas,A,evening,65.0,4350.0,850.00,0.0"),
        ("reserves", "units,evening,smelter,Smelter,spinning,15.0,25.0"),
        ("reserve_prices", "units,noon,spinning,8.0,30.0,0.0,0.0"),
    ],
)
def test_units_and_reserves_have_tables(table, row, tmp_path):
    file = tmp_path / "table.csv"
    example = str(ROOT / "examples/9-units.json")
    assert main(["export", example, "--table", table, "-o", str(file)]) == 0
    assert row in file.read_text().splitlines()
