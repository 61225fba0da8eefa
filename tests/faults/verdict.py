"""Nothing lost, nothing twice: judged from the topics, against what the scripts say was sent."""

from collections import Counter, defaultdict

from flows.billing.closing import replay_billing
from flows.log import ORDERS, RESULTS
from flows.market.journal import entries
from flows.market.replay import cleared, replay
from schemas.billing import Billed, Invoice
from schemas.book import by_kind
from schemas.events import AUDIT, CONTROL, GATES, PRICES, decode
from schemas.outputs import Alert, Audited, Awards, Gate, Prices, Receipt
from tests.faults.script import PARTICIPANTS, undisturbed


def judge(trial):
    log = trial.rig.log
    # The last late order may still be on its way to a receipt.
    inputs = len(_inputs(log))
    trial.rig.await_that(lambda: len(_outputs(log)[Receipt]) >= inputs, "the last receipts")
    judge_log(log, trial.scripts, {"result_delayed", "outage"})


def judge_log(log, scripts, alerts_allowed):
    outputs = _outputs(log)
    answered = [(receipt.topic, receipt.offset) for receipt in outputs[Receipt]]
    assert sorted(answered) == sorted(_inputs(log)), "an input has no receipt, or two"
    assert {alert.code for alert in outputs[Alert]} <= alerts_allowed
    _judge_gates(scripts, outputs[Gate])
    scripts = [script for script in scripts if not script.is_cancelled]
    expected = undisturbed(scripts)
    _judge_receipts(scripts, outputs[Receipt])
    _judge_publications(scripts, expected, outputs)
    books = {script.terms.id: script.book() for script in scripts}
    journalled = list(cleared(log))
    assert sorted(case.terms.id for case, _ in journalled) == sorted(books)
    for case, result in journalled:
        book = by_kind(books[case.terms.id])
        assert by_kind([*case.orders, *case.linked]) == book, f"the book of {case.terms.id} differs"
        assert result.to_json() == expected[case.terms.id].to_json()
    differences = [each.difference for each in replay(log)]
    assert differences == [None] * len(scripts), f"replay found {set(differences)}"


def judge_billing(log):
    """After the last billing period has been closed."""
    outputs, periods = _outputs(log), list(entries(log, Billed))
    invoices = outputs[Invoice]
    issued = Counter((each.first_day, each.participant) for each in invoices)
    due = Counter((each.first_day, name) for each in periods for name in PARTICIPANTS)
    assert issued == due and set(due.values()) == {1}, "Invoice not issued exactly once"
    assert sorted(each.number for each in invoices) == list(range(1, len(invoices) + 1))
    for name in PARTICIPANTS:
        stated = sum(each.payment for each in outputs[Awards] if each.participant == name)
        own = (each for each in invoices if each.participant == name)
        assert sum(sum(each.days.values()) for each in own) == stated, f"{name} was misbilled"
    for period in periods:
        totals = (each.total for each in invoices if each.first_day == period.first_day)
        assert sum(totals) + period.account.total == 0
    assert [how for _, how in replay_billing(log)] == [None] * len(periods)


def _inputs(log):
    topics = (CONTROL, *(ORDERS + name for name in PARTICIPANTS))
    return [(topic, record.offset) for topic in topics for record in log.read(topic)]


def _outputs(log):
    by_kind = defaultdict(list)
    for topic in (GATES, PRICES, AUDIT, *(RESULTS + name for name in PARTICIPANTS)):
        for record in log.read(topic):
            data = decode(record.value).data
            by_kind[type(data)].append(data)
    return by_kind


def _judge_gates(scripts, gates):
    states = Counter((gate.auction, gate.state) for gate in gates)
    assert {auction for auction, _ in states} == {script.terms.id for script in scripts}
    for script in scripts:
        found = [states[script.terms.id, state] for state in ("open", "closed", "cancelled")]
        sound = ([1, 0, 1], [1, 1, 1]) if script.is_cancelled else ([1, 1, 0],)
        assert found in sound, f"{script.terms.id} opened, closed and was cancelled {found} times"


def _judge_receipts(scripts, receipts):
    taken = Counter(
        each.event for each in receipts if each.status == "accepted" and not each.resent
    )
    too_late = {
        each.event for each in receipts for why in each.refusals if why.code == "gate_closed"
    }
    for script in scripts:
        for at in (*range(len(script.events)), "late"):
            event = f"{script.terms.id} {at}"
            if at in script.on_time:
                assert taken[event] == 1, f"event {event!r} was taken {taken[event]} times"
            elif at not in script.doubtful:
                assert event in too_late and not taken[event], f"{event!r} was not refused as late"


def _judge_publications(scripts, expected, outputs):
    """A day has prices and awards for each of its periods."""
    audited = Counter(each.auction for each in outputs[Audited])
    assert audited == Counter(list(expected)), "Audited not published exactly once"
    parts = {
        (script.terms.id, (period,)): (result.periods or {period: result})[period]
        for script, result in ((script, expected[script.terms.id]) for script in scripts)
        for period in script.terms.periods
    }
    priced = Counter((each.auction, each.periods) for each in outputs[Prices])
    assert priced == Counter(list(parts)), "Prices not published exactly once"
    for prices in outputs[Prices]:
        result = parts[prices.auction, prices.periods]
        assert (prices.prices, prices.uniform_price) == (result.prices, result.uniform_price)
    told = Counter((each.auction, each.periods, each.participant) for each in outputs[Awards])
    paid = defaultdict(int)
    for awards in outputs[Awards]:
        paid[awards.auction, awards.participant] += awards.payment
    due = {
        (name, who): pay for name, each in expected.items() for who, pay in each.payments.items()
    }
    assert set(told.values()) <= {1} and due.keys() <= paid.keys(), "Awards not published once"
    assert paid == dict.fromkeys(paid, 0) | due, "the awards do not add up to the payments"
