"""A few seeds of faults on a Kafka broker of the suite's own."""

import random

import pytest

from tests.faults.faults import PARTITIONS, draw
from tests.faults.network import NEEDS
from tests.faults.trial import live_market
from tests.faults.verdict import judge
from tests.support import missing

SEEDS = {
    5: ["sequencer killed", "run killed", "broker killed"],
    6: ["run killed", "sequencer frozen", "worker killed"],
}


@pytest.fixture(scope="module")
def trial(tmp_path_factory, java):
    with live_market(tmp_path_factory.mktemp("faults"), brokers=1) as trial:
        yield trial


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_is_lost_and_nothing_comes_twice(trial, seed):
    chance = random.Random(seed)
    faults = [draw(chance, kind) for kind in SEEDS[seed]]
    assert list(trial.periods_with(chance, faults)) == faults
    judge(trial)


def test_a_sequencer_cut_off_from_its_broker_is_replaced_and_then_stands_by(trial):
    if not trial.rig.network:
        missing("a network namespace", NEEDS)
    chance, steps = random.Random(8), ("batch journalled", "gate closed")
    faults = [draw(chance, kind, step) for kind, step in zip(PARTITIONS, steps, strict=True)]
    assert list(trial.periods_with(chance, faults)) == faults
    judge(trial)


def test_gates_missed_while_the_market_was_down_close_by_append_time(trial):
    first, _ = trial.outage(random.Random(7), periods=2)
    assert first.on_time == list(range(len(first.events)))
    judge(trial)
