import csv
import io
import random
import re
import zipfile
from datetime import datetime

import pytest
from openpyxl import Workbook

from gateclose.files.cases import load_network
from gateclose.files.orders import load_orders
from gateclose.files.tables.numbers import readings
from schemas import InputError
from tests.support import ROOT

SAMPLES = ROOT / "tests/gateclose/files/samples"
TEXT = (SAMPLES / "orders.csv").read_text("utf-8")
HEADER = "id;participant;side;node;quantity;price\n"
ITALIAN = """Ordini per domani;;;;;;
;;;;;;
ID;Participant;SIDE;Node;Quantity (MW);Price [€/MWh];Priority
s1;Società Idroelettrica;Sell;North;1.250,5;12,25 €;1

s2 ; Müller Kraft ;SELL;South;800;61,5;2
s3;Éole Sud;sell;South;40,125;5,5;3
b1;Rossi, Bianchi & Co;Buy;South;1.100;3\u00a0000,00;4
b2;Città di Nord;buy;North;300,75;95,4;5
;;;;;;
"""


@pytest.fixture
def saved(tmp_path):
    def save(content, name="orders.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("alike", ["\u00c9ole\u00a0Sud", "E\u0301ole Sud"])
def test_a_spelling_that_looks_the_same_makes_no_second_participant(saved, alike):
    orders = load_orders(saved(HEADER + f"a;\u00c9ole Sud;sell;N;1;2\nb;{alike};sell;N;1;2"))
    assert {order.participant for order in orders} == {"\u00c9ole Sud"}


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(content, pattern, replacement, within="sheet1"):
    """The workbook with its sheet's XML changed, as programs other than openpyxl write it."""
    source, result = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            part, count = re.subn(pattern, replacement, source.read(name))
            assert count or within not in name
            target.writestr(name, part if within in name else source.read(name))
    return result.getvalue()


def faults(path, **options):
    with pytest.raises(InputError) as caught:
        load_orders(path, **options)
    return caught.value.message


def test_the_sample_has_its_values():
    orders = load_orders(SAMPLES / "orders.csv")
    assert [(o.quantity, o.price, o.priority) for o in orders[:3]] == [
        (1250.5, 12.25, 1),
        (800, 61.5, 2),
        (40.125, 5.5, 3),
    ]
    assert orders[3].participant == "Rossi, Bianchi & Co"


@pytest.mark.parametrize(
    "content",
    [
        ITALIAN.encode("utf-8-sig"),
        ITALIAN.replace("\n", "\r\n").encode("cp1252"),
        ITALIAN.replace(";", "\t").encode("utf-16"),
        ("sep=;\n" + ITALIAN).replace("\n", "\r").encode("utf-16-le"),
        TEXT.replace("1250.5", '"1,250.5"').replace("1100", '"1,100"').encode(),
        TEXT.replace("\n", ",\n").encode(),
        (TEXT + "# checked on Monday\n" + TEXT.splitlines()[0]).encode(),
        "".join(f"{n or ''},{line}\n" for n, line in enumerate(TEXT.splitlines())).encode(),
        workbook(Cover=[["Our orders"]], Book=[["Title"], [], *csv.reader(io.StringIO(TEXT))]),
    ],
    ids=["bom", "cp1252", "utf16", "sep", "thousands", "trailing", "remark", "index", "xlsx"],
)
def test_the_way_it_was_saved_changes_nothing(saved, content):
    assert load_orders(saved(content)) == load_orders(SAMPLES / "orders.csv")


def test_a_guessed_code_page_is_said_and_can_be_named(saved):
    path, notes = saved((HEADER + "a;Łódź;buy;N;1;2").encode("cp1250")), []
    load_orders(path, note=notes.append)
    assert "read as Windows-1252" in notes[0]
    assert load_orders(path, encoding="cp1250")[0].participant == "Łódź"
    assert "not a known encoding" in faults(path, encoding="cp9")


def test_a_stray_byte_does_not_garble_the_rest(saved):
    content = TEXT.encode().replace("Città".encode(), "Città".encode("cp1252"))
    assert "line 6 is not utf-8 text" in faults(saved(content))


@pytest.mark.parametrize(("text", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_an_ambiguous_number_is_refused_until_the_mark_is_stated(saved, text, point, comma):
    path = saved(f"Title\n{HEADER}a;P;buy;N;{text};40\n")
    assert f"cell E3 (quantity): '{text}' is ambiguous" in faults(path)
    assert load_orders(path, decimal=".")[0].quantity == point
    assert load_orders(path, decimal=",")[0].quantity == comma


def test_a_table_with_both_marks_settles_nothing(saved):
    path = saved(HEADER + "a;P;buy;N;1,5;40.5\nb;P;buy;N;1.250;40\n")
    assert "cell E3 (quantity): '1.250' is ambiguous" in faults(path)
    assert "'1,5' does not have the decimal mark '.'" in faults(path, decimal=".")


def test_between_commas_a_point_is_decimal_but_a_quoted_comma_is_ambiguous(saved):
    header = HEADER.replace(";", ",")
    assert load_orders(saved(header + "a,P,buy,N,1.250,40"))[0].quantity == 1.25
    assert "is ambiguous" in faults(saved(header + 'a,P,buy,N,"1,250",40'))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,125", {0.125}),
        ("1234.567", {1234.567}),
        ("1.234.567", {1234567}),
        ("12,34,567.5", {1234567.5}),
        ("1'234.5", {1234.5}),
        ("\u22125", {-5}),
        ("(5.5)", {-5.5}),
        ("5,5-", {-5.5}),
        ("$-1,200.00", {-1200}),
        ("1,5E+03", {1500}),
        (".5", {0.5}),
        *((text, set()) for text in ("nan", "inf", "1_0", "1.2.3", "12 5", "5%", "--5", ".", "-")),
    ],
)
def test_a_number_has_only_its_true_readings(text, values):
    assert set(readings(text).values()) == values


def test_any_number_written_in_a_convention_reads_back_in_it():
    draw = random.Random(8)
    for _ in range(2000):
        value = round(draw.uniform(-1, 1) * 10 ** draw.randint(0, 7), places := draw.randint(0, 4))
        mark, thousands = draw.choice([".,", ",.", ", ", ".'", ",\u202f"])
        text = f"{value:{draw.choice(['', ','])}.{places}f}"
        assert readings(text.translate({ord(","): thousands, ord("."): mark}))[mark] == value


def test_every_bad_row_is_reported_at_once(saved):
    rows = "a;P;buy;N;ten;1\nb;P;bid;N;-1;1\nc;P;buy;N;1;1\nc;;buy;N;1;1\nd;P;buy;;1;1\ne;P;buy;N;1"
    assert [line.strip() for line in faults(saved(HEADER + rows)).splitlines()[1:]] == [
        "cell E2 (quantity): 'ten' is not a number",
        "cell C3 (side): must be 'buy' or 'sell', but is 'bid'",
        "cell E3 (quantity): must be greater than or equal to 0, but is -1.0",
        "cell A5 (id): 'c' is already used in row 4",
        "cell B5 (participant): is required but missing",
        "row 6: type 'energy' is placed by node, but this has nothing",
        "row 7: has 5 cells, but the header has 6: even a blank price needs its cell",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("price", "prcie", "cell F1: 'prcie' is not a field of an order (did you mean 'price'?)"),
        ("quantity", "quantity (kW)", "the unit must be MW, not 'kW'"),
        ("price", "price (ct/kWh)", "the unit must be money per MWh"),
        ("priority", "Price", "there is already a column 'price'"),
        ("side,", "note,", "the header has no column 'side'"),
        ("61.5", "61,5", "row 3: has 8 cells, but the header has 7"),
        (",5\n", ',"5\nb3,P,buy,North,1,1,6\n', "row 6: a quote is left open"),
        (",5\n", ",5.5\n", "cell G6 (priority): '5.5' is not a whole number"),
        (TEXT, "", "no header row"),
    ],
    ids=lambda value: value[:20],
)
def test_what_could_be_misread_is_refused(saved, old, new, cause):
    assert cause in faults(saved(TEXT.replace(old, new)))


def test_a_blank_price_is_any_price_and_is_pointed_out(saved):
    notes = []
    (order,) = load_orders(saved(HEADER + "a;P;buy;N;1;"), note=notes.append)
    assert order.price is None
    assert "trade at any price: ['a']" in notes[0]


def test_hubs_portfolios_and_flags_fit_in_cells(saved):
    text = """id;side;type;source;sink;portfolio;node;Virtual;quantity;price;Min Quantity
h;buy;Obligation;"north=0,6; South=0,4";south;;;;5;1;2
j;buy;option;"{""North"": 1}";South;;;;5;1;
p;buy;flowgate;;;north-south=-0,5;;;5;1;
v;buy;;;;;NORTH;TRUE;5;1;
"""
    network = load_network(SAMPLES / "network.json")
    hub, written, portfolio, virtual = load_orders(saved(text), participant="P", network=network)
    assert (hub.source, hub.sink, hub.min_quantity) == ({"North": 0.6, "South": 0.4}, "South", 2)
    assert written.source == {"North": 1}
    (part,) = portfolio.portfolio
    assert (part.element, part.direction, part.weight) == ("North-South", "reverse", 0.5)
    assert (virtual.node, virtual.virtual, virtual.participant) == ("North", True, "P")


def test_json_orders_take_the_participant_too(saved):
    path = saved('[{"id": "a", "side": "buy", "node": "N", "quantity": 1}]', "orders.json")
    assert load_orders(path, participant="P")[0].participant == "P"


def book_with(**cells):
    row = {"id": 7, "participant": "P", "side": "buy", "node": 12, "quantity": 1.25, "price": 40}
    return workbook(Book=[list(row), list((row | cells).values())])


def test_a_worksheets_numbers_are_never_ambiguous_and_may_be_names(saved):
    (order,) = load_orders(saved(book_with()))
    assert (order.id, order.node, order.quantity) == ("7", "12", 1.25)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"price": "=20*2"}, "cell F2 (price): is a formula with no saved value"),
        ({"price": "#N/A"}, "cell F2 (price): holds the spreadsheet error #N/A"),
        ({"price": True}, "cell F2 (price): True is not a number"),
        ({"node": datetime.fromisoformat("2026-01-02")}, "the spreadsheet made it a date"),
        ({"id": 1234567890123456789}, "keeps only 15 digits"),
    ],
)
def test_what_a_spreadsheet_spoilt_is_refused(saved, cells, cause):
    assert cause in faults(saved(book_with(**cells)))


def test_a_formula_gives_its_saved_value(saved):
    content = edited(book_with(price="=20*2"), rb"<v ?/>|<v></v>", b"<v>40</v>")
    assert load_orders(saved(content))[0].price == 40


@pytest.mark.parametrize("flag", [b'fullCalcOnLoad="1"', b'calcMode="manual" calcOnSave="0"', b""])
def test_a_formula_saved_as_zero_counts_only_if_it_was_calculated(saved, flag):
    content = edited(book_with(price="=80*1.1"), rb"<v ?/>|<v></v>", b"<v>0</v>")
    path = saved(edited(content, b'fullCalcOnLoad="1"', flag, within="xl/workbook.xml"))
    if flag:
        assert "cell F2 (price): is a formula that was never calculated" in faults(path)
    else:
        assert load_orders(path)[0].price == 0


def test_a_wrong_stated_range_loses_no_row(saved):
    assert len(load_orders(saved(edited(book_with(), rb'ref="A1:F2"', b'ref="A1:A1"')))) == 1


def test_a_price_merged_over_rows_holds_for_each(saved):
    rows = [HEADER.strip().split(";"), ["a", "P", "buy", "N", 1, 40], ["b", "P", "buy", "N", 2]]
    merge = b'</sheetData><mergeCells><mergeCell ref="F2:F3"/></mergeCells>'
    content = edited(workbook(Book=rows), b"</sheetData>", merge)
    assert [order.price for order in load_orders(saved(content))] == [40, 40]


def test_two_sheets_of_orders_need_a_choice(saved):
    rows = list(csv.reader(io.StringIO(TEXT)))
    path = saved(workbook(Monday=rows, Tuesday=rows[:2]))
    assert "choose one with --sheet" in faults(path)
    assert len(load_orders(path, sheet="tuesday")) == 1
    assert "there is no sheet 'Friday'" in faults(path, sheet="Friday")


def test_damaged_and_swollen_workbooks_are_refused(saved):
    assert "damaged or cut short" in faults(saved(book_with()[:-200]))
    assert "not a readable workbook" in faults(saved(edited(book_with(), b"</row>", b"")))
    swollen = edited(book_with(), b"<sheetData>", b"<sheetData>" + b" " * 2**25)
    assert "zip bomb" in faults(saved(swollen))
    entity = edited(book_with(), b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet')
    assert "EntitiesForbidden" in faults(saved(entity))
