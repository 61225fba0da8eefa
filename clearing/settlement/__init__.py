"""Positions and money: section IV and table I of O'Neill et al."""

from clearing.settlement.holdings import across_periods, holdings_after, in_period
from clearing.settlement.nesting import nesting, previous_after
from clearing.settlement.opening import check_option_sales, opening_book, with_bids_entered
from clearing.settlement.payments import with_money
from clearing.settlement.statement import stage_statements

__all__ = [
    "across_periods",
    "check_option_sales",
    "holdings_after",
    "in_period",
    "nesting",
    "opening_book",
    "previous_after",
    "stage_statements",
    "with_bids_entered",
    "with_money",
]
