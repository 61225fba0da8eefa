"""Positions and money: section IV and table I of O'Neill et al."""

from clearing.settlement.day import holdings_after, period_cases
from clearing.settlement.holdings import Standing, across_periods, in_period, standings
from clearing.settlement.nesting import nesting, previous_after
from clearing.settlement.opening import check_option_sales, opening_book, with_bids_entered
from clearing.settlement.payments import with_money
from clearing.settlement.statement import day_lines, stage_statements
from clearing.settlement.unit_states import state_after

__all__ = [
    "Standing",
    "across_periods",
    "check_option_sales",
    "day_lines",
    "holdings_after",
    "in_period",
    "nesting",
    "opening_book",
    "period_cases",
    "previous_after",
    "stage_statements",
    "standings",
    "state_after",
    "with_bids_entered",
    "with_money",
]
