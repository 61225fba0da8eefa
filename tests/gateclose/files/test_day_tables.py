"""A day's orders as traders keep them: by rows or by columns, in local times or in numbers."""

import gzip
import json
from datetime import date, time

import openpyxl
import pytest

from flows.market.calendar import periods_between
from gateclose import load_case
from gateclose.cli import main
from gateclose.files.orders import OrderTable, load_orders
from gateclose.files.periods import Periods
from schemas import Block, ComplexOrder, InputError, Storage
from schemas.envelope import period_name
from tests.flows.floor import market
from tests.support import CASES

SHORT, USUAL, LONG = (3, 29), (6, 17), (10, 25)


def rome(when=USUAL, minutes=60):
    rules = market(time_zone="Europe/Rome", period_minutes=minutes)
    starts = periods_between(rules, date(2026, *when), date(2026, when[0], when[1] + 1))
    return Periods.of_auction([*map(period_name, starts)], minutes, "Europe/Rome")


def read(text, day=None, **options):
    table = OrderTable(text, "pasted", participant="me", day=day, **options)
    return {order.id: order for order in table.orders()}


def numbers(label, day, column="period"):
    [order] = read(f"id,side,node,price,quantity,{column}\na,buy,A,1,1,{label}", day).values()
    return [day.names.index(name) + 1 for name in order.periods or [order.period]]


@pytest.mark.parametrize(
    ("when", "minutes", "label", "first", "last"),
    [
        (USUAL, 60, "9", 9, 9),
        (USUAL, 60, "H09", 9, 9),
        (USUAL, 60, "9..20", 9, 20),
        (USUAL, 60, "8:00", 9, 9),
        (USUAL, 60, "08-20", 9, 20),
        (USUAL, 60, "8:00 PM", 21, 21),
        (USUAL, 60, "12:00 am", 1, 1),
        (USUAL, 60, "23:00 \u2013 24:00", 24, 24),
        (USUAL, 60, "00:00-00:00", 1, 24),
        (USUAL, 60, "17/06/2026 08:00", 9, 9),
        (USUAL, 60, "17.06.2026 08:00 - 17.06.2026 10:00", 9, 10),
        (USUAL, 60, "6/17/26 8:00", 9, 9),
        (USUAL, 60, "2026-06-16T22:00Z", 1, 1),
        (USUAL, 60, "2026-06-17T08:00:00+02:00", 9, 9),
        (USUAL, 60, "2026-06-17T01:00-05:00", 9, 9),
        (USUAL, 15, "08:15", 34, 34),
        (USUAL, 15, "hour 9", 33, 36),
        (USUAL, 15, "08:00-09:00", 33, 36),
        (SHORT, 60, "03:00", 3, 3),
        (SHORT, 60, "01:00-03:00", 2, 2),
        (SHORT, 15, "23:45", 92, 92),
        (LONG, 60, "02:00A", 3, 3),
        (LONG, 60, "02:00 B", 4, 4),
        (LONG, 60, "02:00 CET", 4, 4),
        (LONG, 60, "02:00+02:00", 3, 3),
        (LONG, 60, "02-03a", 3, 3),
        (LONG, 60, "00:00-02:00", 1, 2),
        (LONG, 60, "00:00-03:00", 1, 4),
        (LONG, 15, "02:45A-02:00B", 12, 12),
        (LONG, 15, "23:45", 100, 100),
    ],
)
def test_a_label_means_its_periods(when, minutes, label, first, last):
    assert numbers(label, rome(when, minutes)) == [*range(first, last + 1)]


@pytest.mark.parametrize(
    ("when", "label", "cause"),
    [
        (USUAL, "0", "numbered from 1 to 24"),
        (SHORT, "24", "numbered from 1 to 23"),
        (SHORT, "02:00", "no period of the day starts"),
        (LONG, "02:00", "comes twice"),
        (USUAL, "10-11", "ambiguous"),
        (USUAL, "Q3", "shorter than a period"),
        (USUAL, "08:30", "no period of the day starts"),
        (USUAL, "20:00-08:00", "no period of the day ends"),
        (USUAL, "18/06/2026 08:00", "no period of the day starts"),
        (USUAL, "peak", "is no period"),
    ],
)
def test_a_label_that_is_not_clear_is_refused_in_its_cell(when, label, cause):
    with pytest.raises(InputError, match=rf"cell F2 \(period\): .*{cause}"):
        numbers(label, rome(when))


def grid(headings, delimiter="\t"):
    head = ["id", "side", "node", "price", *headings]
    row = ["a", "sell", "A", 5, *range(1, len(headings) + 1)]
    return "\n".join(delimiter.join(map(str, each)) for each in (head, row))


def test_the_long_days_grid_may_repeat_a_heading():
    hours = [f"{hour:02}:00" for hour in (0, 1, 2, *range(2, 24))]
    day, orders = rome(LONG), read(grid(hours), rome(LONG))
    assert [(o.period, o.quantity) for o in orders.values()] == [
        *zip(day.names, range(1, 26), strict=True)
    ]
    assert OrderTable(grid(hours), "own", participant="me").periods.names[2:5] == (
        "02:00",
        "02:00B",
        "03:00",
    )
    for other in (USUAL, SHORT):
        with pytest.raises(InputError, match="no period of the day starts"):
            read(grid(hours), rome(other))
    with pytest.raises(InputError, match="already a column"):
        read(grid([1, 2, 2]), day)


@pytest.mark.parametrize("headings", [range(1, 25), [f"{hour}:00" for hour in range(24)]])
def test_hours_do_not_pass_for_quarters(headings):
    with pytest.raises(InputError, match="look like hours"):
        read(grid(headings), rome(minutes=15))
    assert len(read(grid([f"H{n}" for n in range(1, 25)]), rome(minutes=15))["a@93"].periods) == 4
    assert numbers(2, rome(minutes=15), "hour") == [5, 6, 7, 8]


WIDE = """id,type,side,node,price,parent,fixed_cost,capacity,charge_limit,discharge_limit,1,2,25
sun,,sell,A,0,,,,,,3,4,0
base,block,sell,A,30,,,,,,10,20,
top,,sell,A,25,base,,,,,,5,
coal,complex,sell,A,20,,100,,,,7,7,
coal,,,,40,,,,,,,2,
cell,storage,,A,,,,8,2,2,,,
"""
LONG_FORM = """\
Id;Type;Side;Node;Price;Quantity (MW);Period;Parent;Fixed cost;Capacity;Charge limit;Discharge limit
sun;;sell;A;0;3;00:00;;;;;
sun;;sell;A;0;4;01:00;;;;;
base;Block;sell;A;30;10;00:00;;;;;
base;Block;sell;A;30;20;01:00;;;;;
top;Block;sell;A;25;5;01:00-02:00;base;;;;
coal;Complex order;sell;A;20;7,0;00:00-02:00;;100;;;
coal;Complex order;sell;A;40;2;01:00;;100;;;
cell;;;A;;;;;;8;2;2
"""


def test_rows_and_columns_give_the_same_orders(tmp_path):
    day = rome()
    orders, (first, second) = read(WIDE, day), day.names[:2]
    assert orders == read(LONG_FORM, day)
    assert [type(orders[name]) for name in ("top", "coal", "cell")] == [
        Block,
        ComplexOrder,
        Storage,
    ]
    assert (orders["sun@2"].period, orders["sun@2"].quantity) == (second, 4)
    assert orders["base"].profile == {first: 10, second: 20}
    assert [(step.price, step.quantity) for step in orders["coal"].steps] == [
        (20, 7),
        (20, 7),
        (40, 2),
    ]
    book = openpyxl.Workbook()
    for row in (line.split(",") for line in WIDE.splitlines()):
        book.active.append(row[:10] + ([time(0), time(1)] if row[0] == "id" else row[10:12]))
    book.save(tmp_path / "day.xlsx")
    assert {
        o.id: o for o in load_orders(tmp_path / "day.xlsx", participant="me", day=day)
    } == orders


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("base,block,sell,A,31,,,,,,,,", "it needs MW and their period"),
        ("top,block,sell,A,26,,,,,,1,,", r"cell E8 \(price\): the same order has 25.0 above"),
        ("base,block,sell,A,30,,,,,,1,,", "already has MW in period 1"),
        ("sun,,sell,A,1,,,,,,1,,", "'sun@1' is already used in row 2"),
        ("x,,sell,A,1,,,,,,1,1,1", "cell M8: there is no period '25'"),
        ("x,,sell,A,1,,,,,,1,one,", "cell L8: 'one' is not a number"),
        ("x,,sell,A,1,,,,,,1", "even a period without MW needs its cell"),
        ("x,storage,,A,,,,8,2,2,1,,", "takes no period"),
        ("x,block,sell,A,1,,5,,,,1,,", r"\(fixed_cost\): does not go with this kind"),
        ("x,block,sell,A,,,,,,,1,,", r"cell E8 \(price\): is required"),
    ],
)
def test_a_bad_row_names_its_place(row, cause):
    with pytest.raises(InputError, match=cause):
        read(WIDE + row, rome())


def clear_table(tmp_path, capsys, text, *options, status=0):
    (tmp_path / "net.json").write_text('{"nodes": [{"id": "A"}]}')
    (tmp_path / "day.csv").write_text(text)
    files = ["--network", str(tmp_path / "net.json"), "--orders", str(tmp_path / "day.csv")]
    assert main(["clear", *files, "--json", *options]) == status
    printed = capsys.readouterr()
    return printed.err if status else json.loads(printed.out)


@pytest.mark.parametrize("design", ["standard", "jetra"])
@pytest.mark.parametrize(("labels", "hours"), [("9,10", 1), ("23:30,23:45", 0.25)])
def test_a_table_clears_as_a_day(tmp_path, capsys, design, labels, hours):
    text = f"""id,participant,type,side,node,price,{labels}
demand,town,,buy,A,100,50,80
peak,gas,,sell,A,60,99,99
base,coal,block,sell,A,30,40,40"""
    result = clear_table(tmp_path, capsys, text, "--design", design)
    assert (list(result["periods"]), result["blocks"]["base"]["ratio"]) == (labels.split(","), 1)
    assert float(result["payments"]["town"]) == -130 * 60 * hours


def test_more_periods_than_hours_need_their_length(tmp_path, capsys):
    text = grid(range(1, 97)).replace("id", "participant\tid", 1).replace("\na", "\nme\ta")
    assert "give --minutes" in clear_table(tmp_path, capsys, text, status=2)
    assert len(clear_table(tmp_path, capsys, text, "--minutes", "15")["periods"]) == 96


def test_a_case_may_be_gzipped_but_no_bomb(tmp_path):
    plain, packed = CASES / "day" / "paradox.json", tmp_path / "case.json.gz"
    packed.write_bytes(whole := gzip.compress(plain.read_bytes()))
    assert load_case(packed) == load_case(plain)
    for content, code in ((whole[:-20], "bad_archive"), (gzip.compress(bytes(2**25)), "too_large")):
        packed.write_bytes(content)
        with pytest.raises(InputError, match=code):
            load_case(packed)


def test_a_spreadsheet_error_for_a_heading_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "side", "node", "price", 1, "#REF!"])
    book.active.append(["a", "buy", "A", 5, 1, 1])
    book.save(tmp_path / "day.xlsx")
    with pytest.raises(InputError, match="cell F1: holds the spreadsheet error #REF!"):
        load_orders(tmp_path / "day.xlsx", participant="me", day=rome())
