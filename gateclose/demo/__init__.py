"""A made-up market day: its market file, its orders, its course and its summary."""

from pathlib import Path

MARKET_FILE = Path(__file__).with_name("market.toml")
