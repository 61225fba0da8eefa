"""A replay notices a journal or a topic that is not what the orders give."""

import pytest

from flows.log import LogSettings, Message, open_log
from flows.market.replay import replay
from tests.flows.floor import CONGESTED, listing, right


@pytest.mark.parametrize(
    ("key", "old", "new", "words"),
    [
        ("gateclose.journal.decided.v1 da", b'"price":50.0', b'"price":51.0', "book_mismatch"),
        ("gateclose.journal.cleared.v1 da", b'"B":50.0', b'"B":51.0', "differs in prices"),
        ("gateclose.journal.published.v1 da", b'"7500.00"', b'"1.00"', "holdings or debts"),
        ("gateclose.journal.closed.v1 da", b'"limit":100.0', b'"limit":90.0', "awards"),
        ("da", b'"B":50.0', b'"B":51.0', "the prices topic"),
    ],
)
def test_a_changed_record_is_found(floor, tmp_path, key, old, new, words):
    floor.trade(listing("rights", "forward"), [right("r")])
    floor.trade(listing("da"), CONGESTED)
    assert [each.difference for each in replay(floor.log)] == [None, None]
    with open_log(LogSettings(data_dir=tmp_path / "copy")) as copy:
        for topic in ("journal", "prices"):
            copy.append(
                [
                    Message(topic, r.value.replace(old, new) if r.key == key else r.value, r.key)
                    for r in floor.log.read(topic)
                ]
            )
        rights, changed = replay(copy)
    assert rights.difference is None
    assert words in changed.difference
