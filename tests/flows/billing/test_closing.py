import csv
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from clearing.sequence import clear
from flows.billing import closing
from flows.billing.closing import close_periods, invoices_of, replay_billing
from flows.billing.invoices import shared_out
from flows.log import RESULTS, FencedError, LogSettings, Message, open_log
from flows.market.acts import alerts
from flows.market.copying import copy_market
from flows.market.journal import entries
from flows.market.outbox import Outbox
from flows.market.replay import cleared
from gateclose.files.export import csv_bytes
from gateclose.files.invoices import invoice_sheet
from schemas import GatecloseError
from schemas.billing import Billed
from schemas.events import JOURNAL
from schemas.inputs import CancelAuction, CloseGate, Resume
from schemas.market import Billing
from tests.flows.billing.month import FIELDS, NAMES, hold_rights, trade_hour, trade_month
from tests.flows.floor import CONGESTED, bid, listing, market, offer, period, right

FEBRUARY, MARCH, APRIL = (datetime(2040, month, 1, tzinfo=UTC) for month in (2, 3, 4))
HOURS_OF_JANUARY = 31 * 24


@pytest.fixture
def open_month(open_floor):
    return lambda **fields: open_floor(participants=[{"name": n} for n in NAMES], **FIELDS | fields)


def added(invoice):
    return {line.kind: line.amount for line in invoice.lines if line.stage is None}


def rows_of(log, invoice):
    return list(
        csv.DictReader(csv_bytes(invoice_sheet(log, invoice)).decode("utf-8-sig").splitlines())
    )


def differences(log):
    return [how for _, how in replay_billing(log)]


def test_a_month_that_was_short_of_rent(open_month):
    floor = open_month()
    trade_month(floor)
    invoices = floor.bill()
    assert [(each.number, each.participant) for each in invoices.values()] == [*enumerate(NAMES, 1)]
    # The 600 left in hour 0 make good half of what was cut.
    trader, fund, load = invoices["trader"], invoices["fund"], invoices["load"]
    assert added(trader) == {"made_good": 450, "fixed_fee": -100}
    assert trader.funding.model_dump() == {
        "target": 3600,
        "prorated": 900,
        "made_good": 450,
        "ratio": 0.875,
    }
    assert (trader.net, trader.tax, trader.total) == (3050, -22, 3028)
    assert (fund.tax, fund.total) == (0, 1200 - 300 + 150 - 100)
    # 300 MWh at 50, and a fee of 13.50 on them. The tax is 22% of 113.50.
    assert [(line.mwh, line.amount) for line in load.lines] == [
        (-300, -15000),
        (300, -13.5),
        (None, -100),
    ]
    assert (str(load.tax), str(load.total), load.funding) == ("-24.97", "-15138.47", None)
    assert (load.issued, load.due) == (date(2040, 2, 1), date(2040, 2, 15))
    billed = floor.state.billed
    assert billed.account.model_dump(mode="json") == {
        "surplus": "600.00",
        "made_good": "-600.00",
        "owner_surplus": "0.00",
        "fees": "427.00",
        "tax": "71.94",
        "total": "498.94",
    }
    assert sum(each.total for each in invoices.values()) == Decimal("-498.94")
    assert billed.funding.ratio == 0.875
    assert differences(floor.log) == [None]


def test_what_is_left_after_making_good_goes_to_the_owners(open_month):
    floor = open_month()
    trade_month(floor, (100, 70, 100))  # 600 left twice, and 300 cut
    invoices = floor.bill()
    assert (added(invoices["trader"])["made_good"], invoices["trader"].funding.ratio) == (225, 1)
    assert added(invoices["grid"]) == {"owner_surplus": 600}
    assert added(invoices["gen"])["owner_surplus"] == 300


@pytest.mark.parametrize(
    ("rule", "ratio", "surplus"), [("prorate", 0.75, 600), ("operator", 1, -600)]
)
def test_the_other_rules_leave_the_surplus_with_the_operator(open_month, rule, ratio, surplus):
    floor = open_month(rules=FIELDS["rules"] | {"shortfall": rule}, billing=None)
    trade_month(floor)
    invoices = floor.bill()
    assert not any(map(added, invoices.values()))
    assert (invoices["fund"].funding.ratio, floor.state.billed.account.total) == (ratio, surplus)


def test_a_case_has_no_month_so_it_prorates(open_month):
    floor = open_month()
    trade_month(floor)
    case, result = list(cleared(floor.log))[-1]
    prorating = case.model_copy(
        update={"rules": case.rules.model_copy(update={"shortfall": "prorate"})}
    )
    assert result.proration == 0.5 and clear(case) == clear(prorating)


def test_the_monthly_rule_needs_monthly_invoices():
    for billing in (None, {"period": "week"}):
        with pytest.raises(ValueError, match="needs a table"):
            market(rules={"shortfall": "monthly"}, billing=billing)


def test_a_renewed_schedule_pays_no_second_fee_and_tax_may_fall_on_everything(open_month):
    floor = open_month(
        billing={"energy_fee": 1, "rights_fee": 0.5, "tax_percent": 10, "tax_on": "all"}
    )
    floor.trade(listing("rights", "forward", (0, 1)), [right("r", 50)])
    floor.trade(listing("ahead"), CONGESTED)
    floor.trade(listing("now", "real_time"), [*CONGESTED[:2], bid("demand", quantity=160)])
    invoices = floor.bill()
    assert added(invoices["trader"]) == {"rights_fee": -50}
    load = invoices["load"]
    assert (added(load), load.tax, load.total) == ({"energy_fee": -160}, -816, -8976)


def test_nothing_is_closed_early_or_twice(open_month):
    floor = open_month(time_zone="America/New_York", billing={"starts": "2040-01-01"})
    trade_hour(floor, 4)  # 23:00 on New Year's Eve there
    trade_hour(floor, HOURS_OF_JANUARY + 4)
    end = FEBRUARY + timedelta(hours=5)
    assert floor.bill(end - timedelta(seconds=1)) == {}
    assert close_periods(floor.log, end, wait=timedelta(hours=1)) == []
    assert floor.bill(end)["load"].days == {date(2040, 1, 31): -7500}
    floor.restart()
    assert floor.bill(end) == {} and len(list(invoices_of(floor.log, "load"))) == 1


def test_a_second_run_fences_the_first(open_month, monkeypatch):
    floor, messages = open_month(), closing._messages
    trade_month(floor)

    def overtaken(*arguments):
        monkeypatch.undo()
        assert floor.bill()
        return messages(*arguments)

    monkeypatch.setattr(closing, "_messages", overtaken)
    with pytest.raises(FencedError):
        floor.bill()
    assert [each.number for name in NAMES for each in invoices_of(floor.log, name)] == [1, 2, 3, 4]


def test_late_and_early_results_are_each_invoiced_once(open_month, log_settings):
    floor = open_month(settings=log_settings)
    trade_hour(floor, 2 * HOURS_OF_JANUARY)  # for March
    trade_hour(floor, 0)
    floor.do(listing("late", periods=[30], final=True))
    for order in CONGESTED:
        floor.submit("late", order)
    floor.do(CloseGate(auction="late"))
    january = floor.bill(FEBRUARY)["load"]
    assert floor.state.billed.pending == ("late",)
    assert [each.code for each in alerts(floor.log)] == ["billed_without_result"]
    floor.clear("late")
    february, march = (floor.bill(now)["load"] for now in (MARCH, APRIL))
    assert [list(each.days) for each in (january, february, march)] == [
        [date(2040, 1, 1)],
        [date(2040, 1, 2)],
        [date(2040, 3, 3)],
    ]
    assert rows_of(floor.log, february)[0]["delivery_start"] == "2040-01-02T06:00+00:00"
    assert floor.bill(APRIL + timedelta(days=30))["load"].total == 0
    assert differences(floor.log) == [None] * 4


def test_a_statement_that_is_not_the_journals_stops_the_closing_and_fails_the_replay(open_month):
    floor = open_month()
    trade_month(floor)
    floor.bill()
    issued = floor.log.last(RESULTS + "gen")
    floor.log.append([Message(issued.topic, issued.value)])
    assert differences(floor.log) == ["these differ: invoice 2"]
    trade_hour(floor, HOURS_OF_JANUARY)
    again = floor.log.last(RESULTS + "load")
    floor.log.append([Message(again.topic, again.value, again.key)])
    with pytest.raises(GatecloseError, match="statements of 'load' add up to -15000"):
        floor.bill(MARCH)
    assert len(list(entries(floor.log, Billed))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_every_cent_of_random_days_is_invoiced_once(open_month, seed):
    chance = random.Random(seed)
    terms = {"period": "day", "energy_fee": "0.0333", "tax_percent": "7.7", "tax_on": "all"}
    floor = open_month(rules={}, billing=terms | {"starts": "2040-01-01"}, time_zone="Europe/Rome")
    hours = chance.sample(range(0, 90, 3), 8)
    hold_rights(floor, hours)
    for turn, hour in enumerate(hours):
        periods = [hour, hour + 1][: chance.randint(1, 2)]
        names = list(map(period, periods))
        orders = [
            side(
                f"{name} {at}",
                chance.choice(NAMES),
                chance.uniform(1, 200),
                chance.uniform(low, low + 50),
                node,
                period=name,
            )
            for name in names
            for at, (side, low, node) in enumerate(
                [(offer, 0, "A"), (offer, 30, "B"), (bid, 50, "B")]
            )
        ]
        floor.trade(
            listing(f"a{hour}", periods=periods, terms={"periods": names}, final=True), orders
        )
        floor.do(listing(f"dropped {hour}", periods=[hour + 2]))
        floor.bill(datetime(2040, 1, 1, tzinfo=UTC) + timedelta(hours=12 * turn))
        floor.do(CancelAuction(auction=f"dropped {hour}"))
    floor.bill(datetime(2040, 1, 7, tzinfo=UTC))
    issued = [each for name in NAMES for each in invoices_of(floor.log, name)]
    assert sorted(each.number for each in issued) == list(range(1, 6 * len(NAMES) + 1))
    for name in NAMES:
        lines = [line for each in issued if each.participant == name for line in each.lines]
        stated = sum(each.payment for each in floor.awards(name))
        assert sum(line.amount for line in lines if line.stage) == stated
    for each in issued:
        assert sum(Decimal(row["amount"]) for row in rows_of(floor.log, each)) == each.total
    for billed in entries(floor.log, Billed):
        own = [each.total for each in issued if each.first_day == billed.first_day]
        assert sum(own) + billed.account.total == 0
    assert differences(floor.log) == [None] * 6


def test_a_kind_of_line_that_billing_has_never_heard_of(open_month, monkeypatch):
    floor = open_month(billing={"energy_fee": 1})
    read = floor.log.read

    def renamed(*place):
        return (r._replace(value=r.value.replace(b'"trade"', b'"inertia"')) for r in read(*place))

    trade_hour(floor, 0)
    monkeypatch.setattr(floor.log, "read", renamed)
    [line] = floor.bill()["load"].lines
    assert (line.kind, line.amount) == ("inertia", -7500)


def test_shares_add_up_and_are_within_a_cent():
    chance = random.Random(1)
    for _ in range(300):
        weights = {str(at): chance.randint(0, 50) for at in range(6)} | {"one": 1}
        whole = chance.randint(0, sum(weights.values()))
        shares = shared_out(whole, weights)
        assert sum(shares.values()) == whole
        for name, share in shares.items():
            assert abs(share - Fraction(whole * weights[name], sum(weights.values()))) < 1
            assert share <= weights[name]


def test_a_restored_log_with_other_offsets_goes_on_and_replays(open_month, tmp_path):
    floor = open_month()
    floor.log.mark([RESULTS + "load"] * 7)  # gaps, such as Kafka's transactions leave
    unfinished = Outbox("test")  # A copy leaves this out, so the journal's offsets move too.
    unfinished.add(JOURNAL, Resume(participant="gen"))
    floor.log.append(unfinished.messages)
    trade_hour(floor, HOURS_OF_JANUARY)
    trade_month(floor)
    january = floor.bill()["load"]
    with open_log(LogSettings(data_dir=tmp_path / "copy")) as copy:
        copy_market(floor.log, copy)
        assert rows_of(copy, january) == rows_of(floor.log, january)
        [(_, invoices)] = close_periods(copy, MARCH)
        assert [each.days for each in invoices if each.participant == "load"] == [
            {date(2040, 2, 1): -7500}
        ]
        assert differences(copy) == [None, None]


def test_a_later_start_skips_the_months_between(open_month):
    floor = open_month()
    trade_month(floor)
    floor.bill()
    floor.market = floor.market.model_copy(update={"billing": Billing(starts=date(2040, 3, 1))})
    floor.restart()
    floor.sequencer.drain()
    floor.bill(APRIL)
    assert [each.first_day.month for each in invoices_of(floor.log, "load")] == [1, 3]
    assert differences(floor.log) == [None, None]
