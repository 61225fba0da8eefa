"""What changes and capacity shares do to emergency limits and forced flows."""

import pytest

from flows.market.network import TimedChange, changed, scaled
from schemas import Network
from schemas.envelope import period_start
from schemas.inputs import Change
from tests.clearing.tiny import line

PERIODS = ["2040-01-01T00:00Z", "2040-01-01T01:00Z"]


def network(limit, **more):
    return Network(nodes=[{"id": "A"}, {"id": "B"}], lines=[line("AB", limit, **more)])


@pytest.mark.parametrize(
    ("change", "before", "after", "after_in_the_strip"),
    [
        ({}, (100, 100), (130, 130), (130, 130)),
        ({"emergency_limit": 150}, (100, 100), (150, 150), (130, 130)),
        ({"limit": 50}, (50, 50), (50, 50), (50, 50)),
        ({"limit": 50, "emergency_limit": 60}, (50, 50), (60, 60), (60, 60)),
        ({"limit": -30, "emergency_limit": 110}, (-30, 100), (110, 110), (110, 110)),
    ],
)
def test_a_change_sets_the_limits_before_and_after_outages(
    change, before, after, after_in_the_strip
):
    base = network(100, emergency_limit=130)
    changes = [TimedChange(Change(element="AB", **change), period_start(PERIODS[1]), None)]
    (hour,), (strip,) = (changed(base, changes, each, 60).lines for each in (PERIODS[1:], PERIODS))
    assert (hour.limits_mw, hour.emergency_limits_mw) == (before, after)
    assert strip.emergency_limits_mw == after_in_the_strip


def test_a_capacity_share_scales_the_emergency_limit_and_leaves_room_for_a_forced_flow():
    (plain,) = scaled(network(100, emergency_limit=130), 0.2).lines
    (forced,) = scaled(network(-30, reverse_limit=100), 0.2).lines
    assert (plain.limit, plain.emergency_limit, forced.limits_mw) == (20, 26, (-30, 30))
