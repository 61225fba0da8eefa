"""The trader's desk without a browser: its form is read and sent as a browser would."""

import base64
import random
from html.parser import HTMLParser
from io import BytesIO

import pytest
from openpyxl import Workbook

from gateclose.files.periods import Periods
from gateclose.web.desk.grid import Grid
from gateclose.web.desk.pasting import paste
from schemas import InputError
from schemas.inputs import CloseGate, Orders, Register, Suspend
from tests.flows.blocks import block
from tests.flows.floor import CONGESTED, bid, listing, offer, period, right
from tests.gateclose.web.test_console import text
from tests.gateclose.web.test_results import FIRST, LONG_DAY
from tests.gateclose.web.venue import admitted

SELL = {"0.id": "sun", "0.side": "sell", "0.node": "A", "0.price": "20"}


class Desk(HTMLParser):
    def __init__(self, venue, name="gen", auction="day"):
        super().__init__()
        self.client, self.path = venue.console(name), f"/trade?auction={auction}"
        self._read(self.client.get(self.path))

    def press(self, act, fields=None, **more):
        self.sent = self.fields | {"act": act} | (fields or {}) | more
        return self._read(self.client.post(self.path, data=self.sent))

    def send(self):
        assert "changes" in self.fields, self.text
        assert "Accepted:" in self.press("send").text

    def upload(self, content, name="day.csv"):
        return self.press("upload", file=base64.b64encode(content).decode(), file_name=name)

    def _read(self, answer):
        self.status, self.fields, self.faults, self._fault = answer.status_code, {}, {}, None
        assert self.status < 500
        self.feed(answer.text)
        answer.status_code = 200
        self.page, self.text = answer, text(answer)
        return self

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "input" and "name" in given and given.get("type") != "checkbox":
            self.fields[given["name"]] = given.get("value", "")
        self._select = given["name"] if tag == "select" else getattr(self, "_select", None)
        if tag == "option" and "selected" in given:
            self.fields[self._select] = given["value"]
        if given.get("class") == "fault" and "id" in given:
            self._fault = given["id"][1:].replace("-", ".")

    def handle_data(self, data):
        if self._fault:
            self.faults[self._fault], self._fault = data, None


def book(venue, auction="day"):
    with venue.floor as floor:
        return {name: order for (_, name), order in floor.book(auction).items()}


def opened(venue, periods=range(4), name="day"):
    with venue.floor as floor:
        floor.do(listing(name, periods=periods))
    return venue


def test_a_day_is_pasted_amended_and_cancelled(venue):
    desk = Desk(opened(venue))
    desk.press("paste:0.mw1", SELL, pasted="10\t5\r\n1,5\t5\r\n\t5\r\n0\t\r\n")
    desk.press("check", {"1.type": "block", "1.price": "30"})
    assert "3 new sun, sell-1" in desk.text and book(venue) == {}
    desk.send()
    orders = book(venue)
    assert {name: orders[name].quantity for name in ("sun@1", "sun@2")} == {
        "sun@1": 10,
        "sun@2": 1.5,
    }
    assert orders["sell-1"].profile == dict.fromkeys(map(period, range(3)), 5)
    [receipt] = venue.api("gen").get("receipts").json()["items"]
    assert (receipt["topic"], receipt["event"]) == ("orders.gen", desk.sent["event"])

    # An order that came by the API meanwhile is not in the grid, and stays.
    venue.api("gen").post("orders", json={"auction": "day", "submit": [block("api")]})
    assert desk.fields["1.id"] == "sun"
    desk.press("price:1").press("check", {"1.mw1": "", "1.price2": "-0", "1.mw3": "7"})
    assert "1 new sun 1 changed sun 1 cancelled sun" in desk.text
    desk.send()
    assert {n: o.price for n, o in book(venue).items() if "@" in n} == {"sun@2": 0, "sun@3": 20}
    assert "api" in book(venue)
    desk.press("drop:0").send()
    assert "api" not in book(venue)
    desk.press("clear").send()
    assert book(venue) == {}


def test_each_refusal_stands_at_its_cell(open_venue):
    venue = opened(open_venue(lot_size=0.5, price_tick=0.01))
    with venue.floor as floor:
        floor.do(Register(participant=admitted("gen", credit_limit="1000.00")))
    rows = [
        "Name\ta\tb\tc\td\te\tf\tg",
        "Type\tenergy\tenergy\tenergy\tblock\tblock\tenergy\tblock",
        "Side\tsell\tsell\tBuy\tsell\tsell\t\tsell",
        "Node\tA\tZ\tA\tA\tA\tA\tA",
        "Price\t20\t20\t100\t20\t20\t4000\t20",
        "Parent\t\t\t\t\tnone\t\t",
        "00:00\tten\t1\t10\t1\t1\t1\t1",
        "01:00\t-1\t1\t10\t-1\t1\t\t1.2",
        "02:00\t0.3\t\t\t\t\t\t",
    ]
    desk = Desk(venue).press("paste:0.id", pasted="\n".join(rows))
    expected = {
        "0.mw1": "'ten' is not a number",
        "0.mw2": "greater than or equal to 0",
        "0.mw3": "lot size",
        "1.node": "no node 'Z'",
        "2.mw2": "it needs 1,000.00 of credit, and 0.00 is left",
        "3.mw2": "greater than or equal to 0",
        "4.parent": "none",
        "5.side": "required",
        "6.mw2": "lot size",
    }
    assert desk.faults.keys() == expected.keys()
    assert all(words in desk.faults[cell] for cell, words in expected.items()), desk.faults
    assert desk.status == 422 and "changes" not in desk.fields
    assert "3000" in desk.press("check", {"5.side": "sell"}).faults["5.price"].replace(",", "")
    assert "another column" in desk.press("check", {"5.id": "b", "5.price": "1"}).faults["5.id"]


def test_the_credit_shown_is_that_taken_and_a_late_refusal_takes_nothing(venue):
    with opened(venue).floor as floor:
        floor.do(Register(participant=admitted("gen", credit_limit="1000.00")))
    desk = Desk(venue).press("check", SELL | {"0.side": "buy", "0.mw1": "10", "0.mw2": "30"})
    assert "in use 0.00 These changes need 800.00 Left afterwards 200.00" in desk.text
    with venue.floor as floor:
        floor.submit("day", bid("first", "gen", 5, period=period(0)))
    desk.press("send")
    assert (desk.status, [*desk.faults], [*book(venue)]) == (409, ["0.mw2"], ["first"])
    desk.press("check", {"0.mw2": "15"}).send()
    assert "Credit used 1,000.00 Credit left 0.00" in text(desk.client.get("/participant?name=gen"))
    assert "gen active issued 1,000.00 1,000.00 0.00" in text(venue.console().get("/participants"))


def test_sending_needs_its_own_form_and_happens_once_as_checked(venue):
    desk = Desk(opened(venue)).press("check", SELL | {"0.mw1": "10"})
    form = desk.fields | {"act": "send"}
    for fields, headers in [
        ({"csrf": ""}, {}),
        ({"csrf": Desk(venue).fields["csrf"]}, {}),
        ({}, {"Origin": "http://127.0.0.1:1"}),
        ({}, {"Sec-Fetch-Site": "cross-site"}),
    ]:
        assert desk.client.post(desk.path, data=form | fields, headers=headers).status_code == 403
    assert venue.console().get(desk.path).status_code == 403
    assert "had changed since" in desk.press("send", {"0.mw1": "11"}).text and not book(venue)
    for _ in range(2):
        assert "Accepted:" in text(desk.client.post(desk.path, data=form))
    receipts = venue.api("gen").get("receipts").json()["items"]
    assert [each["resent"] for each in receipts] == [False, True]

    with venue.floor as floor:
        floor.do(Suspend(participant="gen"))
    assert "suspended" in desk.press("check").text and "changes" not in desk.fields
    assert "is suspended" in desk.client.post(desk.path, data=form).text
    with venue.floor as floor:
        floor.do(CloseGate(auction="day"))
    assert "gate has closed" in desk.press("check").text and desk.status == 409
    assert book(venue)["sun@1"].quantity == 10


def random_book(chance):
    names = [*map(period, range(4))]

    def figure():
        return chance.choice([5, 1.125, round(chance.uniform(1, 999), 3)])

    for n in range(chance.randint(1, 6)):
        for at in chance.sample(range(4), 3):
            name = chance.choice([f"a{n}@{at + 1}", f"b{n}, 0{at}:00", f"{n}{at}", f"#c {n}é{at}x"])
            yield offer(name, quantity=figure(), price=figure(), period=names[at])
    yield offer("hourly", periods=chance.sample(names, 2), price=1, price_end=figure())
    yield block("parent", mw=figure(), min_ratio=0.5, group="g")
    yield block("child", parent="parent")
    steps = [{"period": p, "price": figure(), "quantity": 9} for p in [*names[1:], *names[:2]]]
    linked = {"participant": "gen", "node": "A"}
    yield linked | {"id": "plant", "side": "sell", "steps": steps, "minimum": {names[1]: 2}}
    yield linked | {"id": "cell", "capacity": figure(), "charge_limit": 1, "discharge_limit": 2}


def test_any_book_comes_back_from_the_grid_unchanged_and_is_copied_whole(venue):
    for seed in range(5):
        today, tomorrow = range(48 * seed, 48 * seed + 4), range(48 * seed + 24, 48 * seed + 28)
        with opened(venue, today, f"a{seed}").floor as floor:
            written = Orders(auction=f"a{seed}", submit=[*random_book(random.Random(seed))])
            floor.do(moved(written, range(4), today), "gen")
        desk = Desk(venue, auction=f"a{seed}").press("check")
        assert "no change to send" in desk.text and not desk.faults
        Desk(opened(venue, tomorrow, f"b{seed}"), auction=f"b{seed}").press("copy").send()
        expected = {each.id: each for each in moved(written, range(4), tomorrow).submit}
        assert in_order(book(venue, f"b{seed}")) == in_order(expected)


def moved(event, old, new):
    written = event.model_dump_json()
    for before, after in zip(old, new, strict=True):
        written = written.replace(period(before), period(after))
    return Orders.model_validate_json(written)


def in_order(orders):
    dumped = {name: order.model_dump() for name, order in orders.items()}
    dumped["plant"]["steps"] = sorted(tuple(step.values()) for step in dumped["plant"]["steps"])
    dumped["hourly"]["periods"] = sorted(dumped["hourly"]["periods"])
    return dumped


def test_a_copy_goes_by_the_clock_when_the_clocks_change(open_venue):
    venue = open_venue(time_zone="Europe/Rome")
    days = {
        "eve": range(FIRST - 24, FIRST),
        "long": LONG_DAY,
        "next": range(FIRST + 25, FIRST + 49),
    }
    for name, periods in days.items():
        opened(venue, periods, name)
    desk = Desk(venue, auction="eve")
    assert "no order in this auction of the day before" in desk.press("copy").text
    desk.press("paste:0.mw1", SELL, pasted="\t".join(str(10 + n) for n in range(24))).send()
    for name, expected in (("long", [10, 11, 12, *range(12, 34)]), ("next", [*range(10, 34)])):
        Desk(venue, auction=name).press("copy").send()
        orders = sorted(book(venue, name).values(), key=lambda order: order.period)
        assert [order.quantity for order in orders] == expected


@pytest.mark.parametrize(
    ("pasted", "expected"),
    [
        ("1\n2", [1] * 4 + [2] * 4),
        ("1\t5\n2\t6", [5] * 4 + [6] * 4),
        ("Hour\tMW\n00-01\t5\n01-02\t6", [5] * 4 + [6] * 4),
        ("00:15\t5\n01:45\t6", [None, 5, *[None] * 5, 6]),
        ("1\n2\n3", [1, 2, 3, *[None] * 5]),
        ("1\n" * 9, "has 9 rows, and the grid has 8"),
        ("00:00\t1\n03:00\t2", "no period of the day starts at '03:00'"),
    ],
)
def test_what_is_pasted_finds_its_periods(pasted, expected):
    day = Periods.of_auction(
        [f"2040-01-01T0{n // 4}:{n % 4 * 15:02}Z" for n in range(8)], 15, "UTC"
    )
    grid = Grid(8, "energy", [{"type": "energy"}])
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            paste(grid, day, (0, "mw1"), pasted)
        assert grid.columns == [{"type": "energy"}]
    else:
        paste(grid, day, (0, "mw1"), pasted)
        assert [grid.columns[0].get(f"mw{n + 1}") for n in range(8)] == [
            e and str(e) for e in expected
        ]


def test_a_file_fills_the_grid_or_shows_its_bad_cells(venue):
    desk = Desk(opened(venue))
    header = ["id", "type", "side", "node", "price", "00:00", "01:00"]
    desk.upload(
        f"{';'.join(header)}\nsun;;sell;A;1,5;-1;-2\nok;;sell;A;1;1;1\nb;block;sell;A;1;1;-3".encode()
    )
    shown = text(desk.page, "file")
    assert "2 sun sell A 1,5 -1 must be" in shown and "-2 must be" in shown and "ok" not in shown
    assert "4 b block sell A 1 1 -3 must be" in shown and desk.fields["0.id"] == ""
    assert "no header row" in desk.upload(b"\x89PNG").text
    assert "the limit is" in desk.upload(b"x" * (2 * 2**20 + 1)).text
    assert "did not arrive whole" in desk.press("upload", file="é").text
    foreign = "id,participant,side,node,price,00:00\nx,load,buy,A,1,1"
    assert "cannot act for" in desk.press("table", pasted=foreign).faults["0.participant"]

    workbook, content = Workbook(), BytesIO()
    for row in (
        header,
        ["x", None, "Sell", "a", 1.125, 1, 2],
        ["b", "block", "sell", "A", 9, 3, 4],
    ):
        workbook.active.append(row)
    workbook.save(content)
    desk.upload(content.getvalue(), "day.xlsx").send()
    assert {n: o.price for n, o in book(venue).items()} == {"x@1": 1.125, "x@2": 1.125, "b": 9}


def test_orders_that_the_grid_does_not_show_are_left_alone(venue, monkeypatch):
    monkeypatch.setattr("gateclose.web.desk.grid.COLUMNS_MAX", 3)
    monkeypatch.setattr("gateclose.web.console.trade.NAMES_SHOWN", 1)
    with venue.floor as floor:
        floor.do(listing("day", periods=(0, 1)))
        floor.submit("day", block("z"), *(offer(f"k{n}", period=period(0)) for n in (1, 2, 10, 11)))
    desk = Desk(venue)
    assert "2 orders do not fit" in desk.text
    desk.press("drop:0").press("drop:0").send()
    assert book(venue).keys() == {"k10", "k11", "z"}


def test_odd_forms_are_refused_or_ignored(venue):
    desk = Desk(opened(venue))
    for act in ("drop:99", "price:x", "paste:0.nothing", "paste:7.mw1", "", "send", "drop:²"):
        assert (
            desk.press(act, {"0.mw999": "1", "0.x": "1", "period": "x"}, pasted="1\n2").status < 500
        )
    assert (
        "1 new x"
        in desk.press("clear").press("check", SELL | {"0.id": "\ufeffx", "0.mw1": "1"}).text
    )
    assert desk.press("check", {"0.node": "A" * 200_000}).status == 422
    assert desk.press("check", {"9999.id": "x"}).status == 413
    assert desk.client.get("/trade?auction=none").status_code == 404


def test_rights_are_entered_and_show_what_each_has_paid(venue):
    """50 MW for three hours at 5 cost 750. Two of the hours have paid 50 x 30 each."""
    with venue.floor as floor:
        floor.do(listing("fw", "forward", periods=(23, 24, 25)))
        floor.submit("fw", right("rest", 100, participant="load"))
    fields = {"0.side": "buy", "0.source": "A", "0.sink": "B", "0.price": "9", "0.quantity": "50"}
    desk = Desk(venue, "trader", "fw")
    desk.press("check", fields).send()
    with venue.floor as floor:
        floor.do(CloseGate(auction="fw"))
        floor.clear("fw")
        for hour in (23, 24):
            floor.trade(listing(f"da{hour}", periods=[hour]), CONGESTED)
    for day in ("2040-01-01", "2040-01-02"):
        shown = text(desk.client.get(f"/participant?name=trader&date={day}"), "rights")
        assert (
            "A to B 1 Jan 23:00\u20132 Jan 02:00 50.00 1,500.00 3,000.00 -750.00 2,250.00" in shown
        )
    shown = text(desk.client.get("/participant?name=trader&date=2040-01-01"), "periods")
    assert "23:00 1,500.00 Strips -750.00" in shown


def test_mw_and_money_are_shown_through_all_stages(venue):
    """It buys 150 MW at 50 the day ahead, and 20 more at 60 in real time."""
    real_time = [offer("cheap"), offer("dear", price=60, node="B"), bid("demand", quantity=170)]
    with venue.floor as floor:
        floor.trade(listing("da"), CONGESTED)
        floor.trade(listing("rt", "real_time"), real_time)
        floor.do(listing("next", periods=[1]))
        floor.submit("next", bid("k10"), bid("k2"))
    page = venue.console("load").get("/participant?name=load")
    assert "00:00 -170.00 -8,700.00 -150.00 -7,500.00 -20.00 -1,200.00" in text(page, "periods")
    assert "Day-ahead 1 Jan 01:00\u201302:00 next" in text(page, "gates")
    assert text(page, "orders").index("k2") < text(page, "orders").index("k10")


def test_a_large_book_is_loaded_only_to_explain_an_order(venue, monkeypatch):
    monkeypatch.setattr("gateclose.web.console.participant.EXPLAINED_BOOK_MAX", 2)
    with venue.floor as floor:
        floor.trade(listing("da"), CONGESTED)
    console, path = venue.console("gen"), "/participant/result?name=gen&auction=da"
    with monkeypatch.context() as patch:
        patch.delattr("gateclose.web.books.Books.outcome")
        assert "4,500.00" in text(console.get("/participant?name=gen"))
        assert "dear sell energy at B 200.00 50.00 50.00 50.00 Why?" in text(console.get(path))
    assert "50.00 50.00 cut" in text(console.get(f"{path}&find=dear"), "orders")
